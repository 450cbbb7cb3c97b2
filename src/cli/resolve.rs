//! `ordermux resolve`.

use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::client::{Request, body_without_nulls, is_unrecorded};
use super::connection::Connection;
use super::orders::parse_order_id;
use super::{Done, order_table, report, say};
use crate::order::OrderId;

#[derive(Args)]
pub struct Resolve {
    /// The id that ordermux gave the order
    #[arg(value_parser = parse_order_id)]
    order_id: OrderId,
    /// What the venue shows. This only records it, and cancels nothing
    #[arg(long, value_parser = ["not_placed", "open", "filled", "cancelled"], ignore_case = true)]
    status: String,
    /// The venue's id for the order; needed for open, except on Polymarket and Nado
    #[arg(long)]
    venue_order_id: Option<String>,
    /// Needed for cancelled; for filled it defaults to the order's size
    #[arg(long)]
    filled_size: Option<String>,
    /// The average price of the fills, if known
    #[arg(long)]
    average_price: Option<String>,
    /// What you saw, for the audit trail
    #[arg(long)]
    note: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Resolve {
    pub async fn run(self) -> Done {
        let id = self.order_id;
        let target = format!("/v1/orders/{id}/resolve");
        let if_in_doubt = format!("It may have been resolved; see `ordermux orders {id}`");
        let request = Request {
            method: Method::POST,
            target: &target,
            body: body_without_nulls(json!({
                "status": self.status,
                "venue_order_id": self.venue_order_id,
                "filled_size": self.filled_size,
                "average_price": self.average_price,
                "note": self.note,
            })),
            answer_has: "order_id",
            if_in_doubt: &if_in_doubt,
        };
        let answer = self.connection.open()?.call(request).await;
        let answer = answer.map_err(|why| format!("order {id}: {why}"))?;

        let is_recorded = !is_unrecorded(&answer);
        if self.connection.json {
            say!("{answer}");
        } else if is_recorded {
            say!("{}", order_table::list(std::slice::from_ref(&answer)));
        }
        if !is_recorded {
            report::warn_unrecorded("the resolution", &answer);
        }
        Ok(report::exit_code(is_recorded))
    }
}
