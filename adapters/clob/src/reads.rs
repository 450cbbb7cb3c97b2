//! The REST reads of orders and trades, with their paging and their several ways to say "none".

use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::{StreamExt, stream};
use http::Method;
use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Cost, Lane, Problem};
use serde_json::{Value, json};

use crate::client::Clob;
use crate::records;
use crate::trades::{self, TradeList};
use crate::words::Denial;

const MAX_PAGES: usize = 250;
const MAX_CURSOR_BYTES: usize = 256;
const LAST_CURSOR: &str = "LTE=";
const IDS_PER_BULK_READ: usize = 500;
/// Where each id needs a request of its own, the rest wait for the next round.
const MAX_SINGLE_READS: usize = 100;
pub const SIDE_BY_SIDE: usize = 16;
/// Trades are asked for from this long before an order's stamp, in case the clocks disagree.
pub const CLOCK_MARGIN_MS: i64 = 60_000;

/// The venue's answer about one order.
#[derive(Clone, Debug)]
pub enum Read {
    /// Its row in the list of open orders.
    Listed(Value),
    Found(Value),
    /// The venue's word that it has no such order now.
    Missing,
}

impl Read {
    pub fn record(&self) -> Option<&Value> {
        match self {
            Self::Listed(record) | Self::Found(record) => Some(record),
            Self::Missing => None,
        }
    }
}

/// By order id. An order whose read failed or was put off has no entry.
pub type Reads = HashMap<String, Read>;

impl Clob {
    async fn get_signed(&self, lane: Lane, cost: &Cost, target: String) -> Result<Reply, Problem> {
        self.request(lane, cost, Method::GET, &target, String::new())
            .await
    }

    pub(crate) async fn read_orders(&self, ids: &[&str], lane: Lane) -> Reads {
        if self.bulk_reads.load(Relaxed) {
            let reads = self.read_in_bulk(ids, lane).await;
            if self.bulk_reads.load(Relaxed) {
                return reads;
            }
        }
        let ids = ids.iter().take(MAX_SINGLE_READS);
        let is_starved = AtomicBool::new(false);
        let singles: Vec<_> = ids.map(|id| self.read_one(id, lane, &is_starved)).collect();
        // Replacements wait for these. Only one round at a time goes all at once, which leaves
        // room on the connection for cancels and heartbeats.
        let is_urgent = lane == Lane::Confirm && singles.len() > SIDE_BY_SIDE;
        let turn = is_urgent.then(|| self.wide_read.try_lock());
        let width = match turn {
            Some(Ok(_)) => MAX_SINGLE_READS,
            _ => SIDE_BY_SIDE,
        };
        let answers = stream::iter(singles).buffer_unordered(width);
        let answers: Vec<_> = answers.collect().await;
        answers.into_iter().flatten().collect()
    }

    async fn read_one(
        &self,
        id: &str,
        lane: Lane,
        is_starved: &AtomicBool,
    ) -> Option<(String, Read)> {
        // A settlement round with no budget ends at once, since the next one ranks higher.
        if lane == Lane::Settlement && is_starved.load(Relaxed) {
            return None;
        }
        let target = format!("/data/order/{id}");
        let reply = match self.get_signed(lane, &self.costs.orders, target).await {
            Ok(reply) => reply,
            Err(problem) => {
                is_starved.fetch_or(problem.code == Code::RateLimited, Relaxed);
                return None;
            }
        };
        if self.denies_order(&reply) {
            return Some((id.to_owned(), Read::Missing));
        }
        let body = reply.json();
        let record = body.get("order").unwrap_or(&body);
        let is_its_record = reply.is_success() && records::id(record, &["id"])? == id;
        is_its_record.then(|| (id.to_owned(), Read::Found(record.clone())))
    }

    fn denies_order(&self, reply: &Reply) -> bool {
        if reply.is_success() {
            return matches!(reply.body.trim_ascii(), b"" | b"null");
        }
        // Polymarket answers 404 to any fault whose text has the words "not found".
        let denial = self.dialect.words.denial(reply.json().text(&["error"]));
        reply.status == 404 && denial == Some(Denial::NotFound)
    }

    async fn read_in_bulk(&self, ids: &[&str], lane: Lane) -> Reads {
        let mut reads = Reads::new();
        for ids in ids.chunks(IDS_PER_BULK_READ) {
            let body: Value = ids.iter().map(|id| json!({"orderId": id})).collect();
            let cost = &self.costs.orders;
            let request = self.request(lane, cost, Method::POST, "/data/orders", body.to_string());
            let Ok(reply) = request.await else {
                break;
            };
            if matches!(reply.status, 404 | 405) {
                self.bulk_reads.store(false, Relaxed);
            }
            match reply.json() {
                Value::Array(items) if reply.is_success() => {
                    reads.extend(items.iter().filter_map(read_bulk_item));
                }
                _ => break,
            }
        }
        reads
    }

    /// Hands each row to `each`. An error means that the list was not read to its end.
    pub(crate) async fn read_pages<F: Future<Output = Result<Reply, Problem>>>(
        &self,
        route: &str,
        filter: &str,
        get: impl Fn(String) -> F,
        mut each: impl FnMut(&Value) + Send,
    ) -> Result<(), Problem> {
        let mut cursor = String::new();
        for _ in 0..MAX_PAGES {
            let reply = get(page_target(route, filter, &cursor)).await?;
            let body = reply.json();
            let rows = body.as_array().map(Vec::as_slice).or(body.list(&["data"]));
            let Some(rows) = rows.filter(|_| reply.is_success()) else {
                return Err(reply.failure());
            };
            for row in rows {
                each(row);
            }
            let next = body.text(&["next_cursor"]);
            let cannot_go_on = next.is_empty() || next == cursor;
            if next == LAST_CURSOR || (cannot_go_on && !self.dialect.routes.marks_last_page) {
                return Ok(());
            }
            if cannot_go_on || next.len() > MAX_CURSOR_BYTES {
                return Err(Problem::unreadable("list, which breaks off,"));
            }
            cursor = next.to_owned();
        }
        Err(Problem::unreadable("list, which has too many pages,"))
    }

    /// Hands each open order to `each`, with its id. An error means that some may be left out.
    pub(crate) async fn read_open_orders(
        &self,
        filter: &str,
        lane: Lane,
        mut each: impl FnMut(String, &Value) + Send,
    ) -> Result<(), Problem> {
        let mut has_unreadable_row = false;
        let each = |row: &Value| match records::id(row, &["id"]) {
            Some(id) => each(id, row),
            None => has_unreadable_row = true,
        };
        let get = |target| self.get_signed(lane, &self.costs.orders, target);
        self.read_pages("/data/orders", filter, get, each).await?;
        if has_unreadable_row {
            return Err(Problem::unreadable("list of open orders"));
        }
        Ok(())
    }

    /// Our trades in one market, or in all where the venue has no filters.
    pub(crate) async fn read_trades(
        &self,
        condition: &str,
        stamped_at: i64,
        lane: Lane,
    ) -> Result<TradeList, Problem> {
        let mut list = TradeList::default();
        let mut filter = String::new();
        if self.dialect.routes.full {
            let after = stamped_at.saturating_sub(CLOCK_MARGIN_MS) / 1000;
            filter = format!("market={condition}&after={after}");
        } else {
            list.is_unpaged = true;
        }
        let each = |row: &Value| list.add(trades::read_row(row, &self.account.maker_text));
        let get = |target| self.get_signed(lane, &self.costs.trades, target);
        self.read_pages("/data/trades", &filter, get, each).await?;
        Ok(list)
    }
}

fn read_bulk_item(item: &Value) -> Option<(String, Read)> {
    if item.integer(&["status"]) == Some(404) {
        return Some((records::id(item, &["order_id", "orderId"])?, Read::Missing));
    }
    let record = item.at("order");
    Some((records::id(record, &["id"])?, Read::Found(record.clone())))
}

fn page_target(route: &str, filter: &str, cursor: &str) -> String {
    let mut query = url::form_urlencoded::Serializer::for_suffix(filter.to_owned(), 0);
    if !cursor.is_empty() {
        query.append_pair("next_cursor", cursor);
    }
    let query = query.finish();
    if query.is_empty() {
        return route.to_owned();
    }
    format!("{route}?{query}")
}
