//! Reading a spreadsheet's CSV into orders. It places nothing.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::caller::{Caller, TRADE};
use super::problem::{Answer, Failure, Json};
use super::{parse, schemas};
use crate::basket::{self, Basket, Fault};
use crate::order::NewOrder;

#[derive(Serialize, ToSchema)]
pub struct ParsedBasket {
    /// As `POST /v1/orders` takes them, 1,000 at a time.
    #[schema(value_type = Vec<schemas::NewOrder>)]
    orders: Vec<NewOrder>,
    /// Each order's line in the file, counted from 1.
    rows: Vec<u64>,
}

/// Read a CSV file of orders, and place nothing
#[utoipa::path(
    post,
    path = "/v1/baskets/parse",
    tag = "orders",
    request_body(content = String, content_type = "text/csv", description = "The file's bytes"),
    responses(
        (status = 200, description = "Every order of the file. A doubtful file gets 422, with `faults`", body = ParsedBasket),
        Failure,
    )
)]
pub async fn parse_basket(caller: Caller<TRADE>) -> Answer<ParsedBasket> {
    // A large file would hold up the orders and cancels that share this thread.
    let read = tokio::task::spawn_blocking(move || read_basket(&caller.body)).await;
    let read = read.map_err(|_| Failure::unavailable("the file could not be read; try again"))?;
    let Basket { orders, rows } = read.map_err(Failure::of_basket)?;
    Ok(Json(ParsedBasket { orders, rows }))
}

/// Holds each row to the rules of `POST /v1/orders`.
pub fn read_basket(file: &[u8]) -> Result<Basket, Vec<Fault>> {
    basket::read(file, read_order)
}

fn read_order(order: &Value) -> Result<NewOrder, String> {
    let order = serde_json::value::to_raw_value(order).map_err(|error| error.to_string())?;
    parse::order(&order).map_err(|unreadable| unreadable.problem.message)
}
