//! Reading `/v1/orders`, for the commands that list orders or must know what is still live.

use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::{self, Client, Request};
use super::{order_table, report};

const MOST_READ: usize = 1000;
const MOST_PAGES: usize = 100;

#[derive(Clone, Copy, Default)]
pub struct Query<'a> {
    pub status: Option<&'a str>,
    pub venue: Option<&'a str>,
    pub market: Option<&'a str>,
    pub client: Option<&'a str>,
    pub client_order_id: Option<&'a str>,
    pub limit: Option<&'a str>,
    pub cursor: Option<&'a str>,
}

/// The newest of the orders that are, or may be, working at a venue.
pub struct Live {
    pub orders: Vec<Value>,
    pub has_more: bool,
}

impl Query<'_> {
    pub async fn page(self, client: &Client) -> Result<Value, String> {
        client.call(Request::get(&self.target(), "orders")).await
    }

    pub async fn live(self, client: &Client) -> Result<Live, String> {
        let mut orders = Vec::new();
        let mut cursor = None;
        // A page may be short, or empty, and still not be the last.
        for _ in 0..MOST_PAGES {
            let query = Query {
                status: Some("pending,unknown,open"),
                limit: Some("1000"),
                cursor: cursor.as_deref(),
                ..self
            };
            let page = query.page(client).await?;
            orders.extend_from_slice(page.list(&["orders"]).unwrap_or_default());
            cursor = page.id(&["next_cursor"]).map(str::to_owned);
            if cursor.is_none() || orders.len() >= MOST_READ {
                break;
            }
        }
        let has_more = cursor.is_some();
        Ok(Live { orders, has_more })
    }

    fn target(self) -> String {
        let parameters = [
            ("status", self.status),
            ("venue", self.venue),
            ("market", self.market),
            ("client", self.client),
            ("client_order_id", self.client_order_id),
            ("limit", self.limit),
            ("cursor", self.cursor),
        ];
        client::target("/v1/orders", &parameters)
    }
}

impl Live {
    pub fn is_empty(&self) -> bool {
        self.orders.is_empty() && !self.has_more
    }

    /// Such as "2 orders".
    pub fn count(&self) -> String {
        let count = report::orders(order_table::without_repeated_legs(&self.orders).len());
        if self.has_more {
            return format!("at least {count}");
        }
        count
    }
}
