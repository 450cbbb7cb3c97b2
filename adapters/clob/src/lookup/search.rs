//! Finding a lost order where ids are the engine's own: by its fingerprint, among the orders that
//! are open and those that have traded.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::time::Duration;

use ordermux_core::clock::{Monotonic, monotonic, whole_millis};
use ordermux_core::{Finding, Lane, Placed, Report, Search, Side};
use serde_json::Value;

use super::evidence::{
    CLOCK_SLACK_MS, Evidence, MAX_MARKETS_A_ROUND, SETTLED_AFTER_EXPIRY_MS, TradeLists,
    has_long_expired,
};
use crate::client::Clob;
use crate::fingerprint::Fingerprint;
use crate::reads::{CLOCK_MARGIN_MS, Read, Reads};
use crate::records;
use crate::trades::Fill;

/// An equal order created later than this after ours was sent is someone else's.
const LATEST_ARRIVAL_MS: i64 = 600_000;
/// How long after a 425 or 503 the venue's records are still not relied on.
const STALE_AFTER_A_FAULT: Duration = Duration::from_secs(2);
const MAX_SUSPECTS: usize = 1000;

/// One round's reads.
struct Pool {
    began: Monotonic,
    /// `began` on the venue's clock.
    asked_at: i64,
    reads: Reads,
    /// The tokens whose open orders were listed to the end.
    listed: HashSet<String>,
    trades: TradeLists,
}

enum Likeness {
    /// It has the fingerprint, and was created in time.
    Candidate,
    /// It cannot be told from the order, and cannot be taken for it either.
    Suspect,
    Other,
}

impl Clob {
    pub(super) async fn find_by_fingerprint(&self, orders: &[&Placed], lane: Lane) -> Vec<Finding> {
        if orders.is_empty() {
            return Vec::new();
        }
        let pool = self.read_pool(orders, lane).await;
        // Equal orders share a key, so all are judged before any search is noted.
        let findings = orders
            .iter()
            .map(|order| self.judge(order, &pool))
            .collect();
        let mut memory = self.memory.lock();
        for order in orders {
            memory.searches.insert(&search_key(order), pool.began);
        }
        findings
    }

    async fn read_pool(&self, orders: &[&Placed], lane: Lane) -> Pool {
        let began = monotonic();
        let asked_at = self.clock.now_ms();
        let mut reads = Reads::new();
        let mut listed = HashSet::new();
        let tokens: HashSet<&str> = orders.iter().map(|order| order.market.as_str()).collect();
        for token in tokens.into_iter().take(MAX_MARKETS_A_ROUND) {
            let each = |id, row: &Value| {
                reads.insert(id, Read::Listed(row.clone()));
            };
            let filter = format!("asset_id={token}");
            if self.read_open_orders(&filter, lane, each).await.is_ok() {
                listed.insert(token.to_owned());
            }
        }
        let trades = self.read_trades_of(orders, lane).await;
        let hints = orders
            .iter()
            .filter_map(|order| order.unconfirmed_venue_id.as_deref());
        let traded = orders.iter().flat_map(|order| traded_ids(order, &trades));
        let mut seen = HashSet::new();
        let mut ids: Vec<&str> = hints.chain(traded).collect();
        ids.retain(|id| !reads.contains_key(*id) && seen.insert(*id));
        reads.extend(self.read_orders(&ids, lane).await);
        Pool {
            began,
            asked_at,
            reads,
            listed,
            trades,
        }
    }

    fn judge(&self, order: &Placed, pool: &Pool) -> Finding {
        let Some(fingerprint) = Fingerprint::parse(&order.handle.key) else {
            return Finding::Nothing;
        };
        let mut candidates = BTreeMap::new();
        let mut suspects = BTreeSet::new();
        for (id, read) in &pool.reads {
            match read
                .record()
                .map(|record| self.likeness(order, &fingerprint, record))
            {
                Some(Likeness::Candidate) => {
                    candidates.extend(self.report(order, id, pool).map(|report| (id, report)));
                }
                Some(Likeness::Suspect) => {
                    suspects.insert(id.clone());
                }
                Some(Likeness::Other) | None => {}
            }
        }
        let hint = order.unconfirmed_venue_id.as_ref();
        let mut is_whole = self.are_lists_whole(order, pool);
        // An order that has traded, or that the venue named, exists even if it cannot be read.
        for id in traded_ids(order, &pool.trades).chain(hint.map(String::as_str)) {
            match pool.reads.get(id) {
                Some(Read::Missing) => {
                    suspects.insert(id.to_owned());
                }
                Some(_) => {}
                None => is_whole = false,
            }
        }
        if !candidates.is_empty() || !suspects.is_empty() {
            return Finding::Candidates(Search {
                candidates: candidates.into_values().collect(),
                is_whole: is_whole && suspects.len() <= MAX_SUSPECTS,
                suspects: suspects.into_iter().take(MAX_SUSPECTS).collect(),
            });
        }
        if !is_whole {
            return Finding::Nothing;
        }
        let healthy_ms = whole_millis(monotonic().since(self.memory.lock().unhealthy_at));
        if has_long_expired(order, pool.asked_at) && healthy_ms > SETTLED_AFTER_EXPIRY_MS {
            return Finding::Absent;
        }
        Finding::Silent
    }

    fn report(&self, order: &Placed, id: &str, pool: &Pool) -> Option<Report> {
        let evidence = Evidence::new(order, id, pool.reads.get(id), self.dialect.words);
        evidence.with_trades(&pool.trades).report()
    }

    /// Whether both lists were read to their ends, with no 425 or 503 since the search before.
    fn are_lists_whole(&self, order: &Placed, pool: &Pool) -> bool {
        let mut memory = self.memory.lock();
        let searched_at = memory.searches.get(&search_key(order)).copied();
        let stale_until = memory.unhealthy_at + STALE_AFTER_A_FAULT;
        let earliest = order.handle.stamped_at.saturating_sub(CLOCK_SLACK_MS);
        let trades = pool.trades.of(order);
        stale_until < searched_at.unwrap_or(pool.began)
            && pool.listed.contains(&order.market)
            && trades.is_some_and(|trades| trades.is_whole_since(earliest))
    }

    fn likeness(&self, order: &Placed, fingerprint: &Fingerprint, record: &Value) -> Likeness {
        if !records::is_made_by(record, &self.account.maker_text) {
            return Likeness::Other;
        }
        let created_at = records::time_ms(record, &["created_at", "createdAt"]);
        let delay = created_at.map(|at| at.saturating_sub(order.handle.stamped_at));
        let is_in_time =
            delay.is_some_and(|ms| (-CLOCK_SLACK_MS..=LATEST_ARRIVAL_MS).contains(&ms));
        if is_in_time && fingerprint.matches(record) {
            return Likeness::Candidate;
        }
        if delay.is_none_or(|ms| ms >= -CLOCK_MARGIN_MS) && fingerprint.resembles(record) {
            return Likeness::Suspect;
        }
        Likeness::Other
    }
}

fn search_key(order: &Placed) -> String {
    format!("{} {}", order.handle.key, order.handle.stamped_at)
}

/// The ids of the orders with a trade that this one could have made. An id may repeat.
fn traded_ids<'a>(order: &'a Placed, trades: &'a TradeLists) -> impl Iterator<Item = &'a str> {
    let fills = trades.of(order).into_iter().flat_map(|list| list.fills());
    let possible = fills.filter(|fill| could_have_made(order, fill));
    possible.map(|fill| fill.order_id.as_str())
}

fn could_have_made(order: &Placed, fill: &Fill) -> bool {
    let earliest = order.handle.stamped_at.saturating_sub(CLOCK_MARGIN_MS);
    fill.may_be_ours
        && fill
            .token
            .as_ref()
            .is_none_or(|token| *token == order.market)
        && fill
            .buys
            .is_none_or(|buys| buys == (order.side == Side::Buy))
        && fill.trade.at.is_none_or(|at| at >= earliest)
}
