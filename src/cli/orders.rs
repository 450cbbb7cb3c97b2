//! `ordermux orders`.

use std::process::ExitCode;

use clap::Args;
use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::{Client, Request};
use super::connection::Connection;
use super::listing::Query;
use super::report::warn;
use super::{Done, order_table, say};
use crate::order::OrderId;

#[derive(Args)]
pub struct Orders {
    /// Show this order in full, with its history
    #[arg(value_parser = parse_order_id, conflicts_with_all = [
        "status", "venue", "market", "client", "client_order_id", "limit", "cursor",
    ])]
    order_id: Option<OrderId>,
    /// One status, or several with commas
    #[arg(long)]
    status: Option<String>,
    /// Only this venue's
    #[arg(long)]
    venue: Option<String>,
    /// Only those in this market: a symbol, or a token id in full
    #[arg(long)]
    market: Option<String>,
    /// For admins: only this client's
    #[arg(long)]
    client: Option<String>,
    /// Only those with this id
    #[arg(long)]
    client_order_id: Option<String>,
    /// From 1 to 1000 [default: 100]
    #[arg(long)]
    limit: Option<String>,
    /// Go on from an earlier page
    #[arg(long)]
    cursor: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Orders {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        match self.order_id {
            Some(id) => self.show(&client, id).await?,
            None => self.list(&client).await?,
        }
        Ok(ExitCode::SUCCESS)
    }

    async fn show(&self, client: &Client, id: OrderId) -> Result<(), String> {
        let target = format!("/v1/orders/{id}");
        let order = client.call(Request::get(&target, "order_id")).await;
        let order = order.map_err(|why| format!("order {id}: {why}"))?;
        if self.connection.json {
            say!("{order}");
        } else {
            say!("{}", order_table::details(&order));
        }
        Ok(())
    }

    async fn list(&self, client: &Client) -> Result<(), String> {
        let query = Query {
            status: self.status.as_deref(),
            venue: self.venue.as_deref(),
            market: self.market.as_deref(),
            client: self.client.as_deref(),
            client_order_id: self.client_order_id.as_deref(),
            limit: self.limit.as_deref(),
            cursor: self.cursor.as_deref(),
        };
        let page = query.page(client).await?;
        if self.connection.json {
            say!("{page}");
            return Ok(());
        }
        let mut orders = page.list(&["orders"]).unwrap_or_default().to_vec();
        if let Some(cursor) = &self.cursor {
            drop_legs_of_earlier_pages(&mut orders, cursor);
        }
        say!("{}", order_table::list(&orders));
        if let Some(cursor) = page.id(&["next_cursor"]) {
            say!("More with --cursor {cursor}");
        }
        if orders.is_empty() {
            self.warn_of_unknown_names(client).await;
        }
        Ok(())
    }

    /// A misspelt name looks like one that has no orders. If the names cannot be read, as with a
    /// client's by one who is no admin, there is nothing to add.
    async fn warn_of_unknown_names(&self, client: &Client) {
        if let Some(name) = &self.venue
            && let Ok(answer) = client.call(Request::get("/v1/venues", "venues")).await
            && !has_name(answer.list(&["venues"]).unwrap_or_default(), name)
        {
            warn(&format!("this client has no venue named {name:?}"));
        }
        if let Some(name) = &self.client
            && let Ok(status) = client.call(Request::get("/v1/status", "exposure")).await
        {
            let is_it =
                |entry: &Value| entry.text(&["kind"]) == "client" && entry.text(&["name"]) == name;
            let exposures = status.list(&["exposure"]).unwrap_or_default();
            if !exposures.iter().any(is_it) {
                warn(&format!("no client is named {name:?}"));
            }
        }
    }
}

pub fn parse_order_id(text: &str) -> Result<OrderId, &'static str> {
    text.parse().map_err(|_| {
        "expected the id that ordermux gave the order; \
         `ordermux orders --client-order-id ID` finds it by your own"
    })
}

fn has_name(venues: &[Value], name: &str) -> bool {
    let is_it = |venue: &Value| venue.text(&["name"]).eq_ignore_ascii_case(name);
    venues.iter().any(is_it)
}

/// A page may end between a split's legs and their parent. Ids sort as their text does.
fn drop_legs_of_earlier_pages(orders: &mut [Value], cursor: &str) {
    for order in orders {
        if let Some(Value::Array(legs)) = order.get_mut("legs") {
            legs.retain(|leg| leg.text(&["order_id"]) < cursor);
        }
    }
}
