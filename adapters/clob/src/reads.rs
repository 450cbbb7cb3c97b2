//! The REST reads of orders and trades, with their paging and their several ways to say "none".

use std::collections::HashMap;

use futures_util::{StreamExt, stream};
use http::Method;
use ordermux_core::json::Fields;
use ordermux_core::{Cost, Lane, Problem, Trade};
use serde_json::{Value, json};

use crate::client::Clob;
use crate::records;

const MAX_PAGES: usize = 250;
const IDS_PER_BULK_READ: usize = 500;
/// Where each id needs a request of its own, the rest wait for the next round.
const MAX_SINGLE_READS: usize = 100;
pub const SIDE_BY_SIDE: usize = 16;
/// Trades are asked for from this long before an order's stamp.
const TRADE_MARGIN_SECONDS: i64 = 60;

impl Clob {
    /// `Ok(None)` is the venue's word that it has no such order now.
    pub(crate) async fn record(&self, id: &str, lane: Lane) -> Result<Option<Value>, Problem> {
        let target = format!("/data/order/{id}");
        let reply = self
            .request(
                lane,
                &self.costs.orders,
                Method::GET,
                &target,
                String::new(),
            )
            .await?;
        let is_empty = matches!(reply.body.trim_ascii(), b"" | b"null");
        if (reply.status == 404 && reply.json().is_object()) || (reply.is_success() && is_empty) {
            return Ok(None);
        }
        let body = reply.json();
        let record = body.get("order").unwrap_or(&body);
        match reply.is_success() && records::id(record, &["id"]).as_deref() == Some(id) {
            true => Ok(Some(record.clone())),
            false => Err(reply.failure()),
        }
    }

    /// The records that could be read. One that is missing proves nothing.
    pub(crate) async fn records_by_id(&self, ids: &[&str], lane: Lane) -> HashMap<String, Value> {
        let mut found = Vec::new();
        if self.dialect.routes.ids_are_digests {
            let reads: Vec<_> = ids
                .iter()
                .take(MAX_SINGLE_READS)
                .map(|id| self.record(id, lane))
                .collect();
            let answers: Vec<_> = stream::iter(reads)
                .buffer_unordered(SIDE_BY_SIDE)
                .collect()
                .await;
            found.extend(answers.into_iter().flatten().flatten());
        } else {
            for ids in ids.chunks(IDS_PER_BULK_READ) {
                let body =
                    Value::from_iter(ids.iter().map(|id| json!({"orderId": id}))).to_string();
                let reply = self
                    .request(lane, &self.costs.orders, Method::POST, "/data/orders", body)
                    .await;
                let Ok(Value::Array(items)) = reply.map(|reply| reply.json()) else {
                    break;
                };
                found.extend(items.iter().map(|item| item.at("order").clone()));
            }
        }
        found
            .into_iter()
            .filter_map(|record| Some((records::id(&record, &["id"])?, record)))
            .collect()
    }

    /// Hands each row to `each`. An error means that the list was not read to its end.
    async fn pages(
        &self,
        route: &str,
        filter: &str,
        (lane, cost): (Lane, &Cost),
        mut each: impl FnMut(&Value) + Send,
    ) -> Result<(), Problem> {
        let mut cursor = String::new();
        for _ in 0..MAX_PAGES {
            let paging = (!cursor.is_empty()).then_some(("next_cursor", &cursor));
            let query = url::form_urlencoded::Serializer::for_suffix(filter.to_owned(), 0)
                .extend_pairs(paging)
                .finish();
            let target = if query.is_empty() {
                route.to_owned()
            } else {
                format!("{route}?{query}")
            };
            let reply = self
                .request(lane, cost, Method::GET, &target, String::new())
                .await?;
            let body = reply.json();
            let rows = body.as_array().map(Vec::as_slice).or(body.list(&["data"]));
            rows.filter(|_| reply.is_success())
                .ok_or_else(|| reply.failure())?
                .iter()
                .for_each(&mut each);
            match body.text(&["next_cursor"]) {
                next if next.is_empty() || next == "LTE=" || next == cursor => return Ok(()),
                next => cursor = next.chars().take(256).collect(),
            }
        }
        Err(Problem::unreadable("list, which has too many pages,"))
    }

    pub(crate) async fn open_orders(
        &self,
        filter: &str,
        lane: Lane,
        each: impl FnMut(&Value) + Send,
    ) -> Result<(), Problem> {
        self.pages("/data/orders", filter, (lane, &self.costs.orders), each)
            .await
    }

    /// Our trades in one market, by order id.
    pub(crate) async fn trades(
        &self,
        condition: &str,
        since_ms: i64,
        lane: Lane,
    ) -> Result<HashMap<String, Vec<Trade>>, Problem> {
        let filter = match self.dialect.routes.full {
            true => format!(
                "market={condition}&after={}",
                since_ms / 1000 - TRADE_MARGIN_SECONDS
            ),
            false => String::new(),
        };
        let mut trades: HashMap<String, Vec<Trade>> = HashMap::new();
        let each = |row: &Value| {
            for (order_id, trade) in records::trades(row, &self.account.maker_text) {
                trades.entry(order_id).or_default().push(trade);
            }
        };
        self.pages("/data/trades", &filter, (lane, &self.costs.trades), each)
            .await?;
        Ok(trades)
    }
}
