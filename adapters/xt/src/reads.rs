//! The signed reads. A list is an error unless all of it could be read.

use std::collections::HashSet;

use ordermux_core::json::Fields;
use ordermux_core::{Cost, Lane, Problem, Report};
use serde_json::Value;

use crate::Xt;
use crate::client::Request;
use crate::records::{Record, sum_trades};
use crate::refusal::{NO_SUCH_ORDER, has_code};

const MAX_PAGES: usize = 400;

type Query<'a> = [(&'a str, &'a str)];

/// A list that comes in pages, newest first.
struct Paged<'a> {
    route: &'a str,
    /// The key that `fromId` refers to.
    id_key: &'a str,
    cost: &'a Cost,
}

fn read_rows(rows: Option<&[Value]>) -> Result<Vec<Record>, Problem> {
    let records = rows.and_then(|rows| rows.iter().map(Record::read).collect());
    records.ok_or_else(|| Problem::unreadable("list of orders"))
}

impl Xt {
    /// `None` is the venue's word that it has no such order.
    pub(crate) async fn read_by_client_id(
        &self,
        client_id: &str,
        lane: Lane,
    ) -> Result<Option<Record>, Problem> {
        let query = [("clientOrderId", client_id)];
        let request = Request::get("/order", &query);
        let row = match self.request(lane, &self.costs.order, request).await {
            Ok(row) => row,
            Err(problem) if has_code(&problem, NO_SUCH_ORDER) => return Ok(None),
            Err(problem) => return Err(problem),
        };
        let mut record = Record::read(&row).ok_or_else(|| Problem::unreadable("order"))?;
        // The client id is not always echoed.
        record.report.handle.get_or_insert(client_id.to_owned());
        Ok(Some(record))
    }

    /// Whatever could be read. What the venue does with an id that it lacks is unverified.
    pub(crate) async fn read_by_ids(
        &self,
        ids: &[&str],
        lane: Lane,
    ) -> Result<Vec<Record>, Problem> {
        let ids = ids.join(",");
        let query = [("orderIds", ids.as_str())];
        let request = Request::get("/batch-order", &query);
        let rows = self.request(lane, &self.costs.orders, request).await?;
        let rows = rows.as_array().into_iter().flatten();
        Ok(rows.filter_map(Record::read).collect())
    }

    pub(crate) async fn read_open(
        &self,
        query: &Query<'_>,
        lane: Lane,
    ) -> Result<Vec<Record>, Problem> {
        let request = Request::get("/open-order", query);
        let rows = self.request(lane, &self.costs.open_orders, request).await?;
        read_rows(rows.as_array().map(Vec::as_slice))
    }

    pub(crate) async fn read_history(
        &self,
        query: &Query<'_>,
        lane: Lane,
    ) -> Result<Vec<Record>, Problem> {
        let list = Paged {
            route: "/history-order",
            id_key: "orderId",
            cost: &self.costs.history,
        };
        read_rows(Some(&self.read_pages(list, query, lane).await?))
    }

    /// The order's totals, by its trades.
    pub(crate) async fn read_trades(&self, order_id: &str, lane: Lane) -> Result<Report, Problem> {
        let list = Paged {
            route: "/trade",
            id_key: "tradeId",
            cost: &self.costs.trades,
        };
        let mut trades = self
            .read_pages(list, &[("orderId", order_id)], lane)
            .await?;
        trades.retain(|trade| trade.text(&["orderId"]) == order_id);
        // Pages may overlap.
        let mut seen = HashSet::new();
        trades.retain(|trade| seen.insert(trade.text(&["tradeId"]).to_owned()));
        trades.reverse();
        sum_trades(order_id, &trades).ok_or_else(|| Problem::unreadable("trades"))
    }

    async fn read_pages(
        &self,
        list: Paged<'_>,
        filter: &Query<'_>,
        lane: Lane,
    ) -> Result<Vec<Value>, Problem> {
        let mut rows = Vec::new();
        let mut from_id: Option<String> = None;
        for _ in 0..MAX_PAGES {
            let mut query = filter.to_vec();
            query.push(("limit", "100"));
            if let Some(from_id) = &from_id {
                query.extend([("direction", "NEXT"), ("fromId", from_id)]);
            }
            let request = Request::get(list.route, &query);
            let page = self.request(lane, list.cost, request).await?;
            let Some(items) = page.list(&["items"]) else {
                break;
            };
            rows.extend_from_slice(items);
            if page.flag(&["hasNext"]) == Some(false) {
                return Ok(rows);
            }
            let id = |item: &Value| item.text(&[list.id_key]).parse::<u128>().ok();
            let oldest = items.iter().filter_map(id).min().map(|id| id.to_string());
            if oldest.is_none() || oldest == from_id {
                break;
            }
            from_id = oldest;
        }
        Err(Problem::unreadable("history"))
    }
}
