//! Finding a lost order where its id is its digest, which was known before it was sent.

use ordermux_core::json::Fields;
use ordermux_core::{Decimal, Finding, Lane, Placed, Side, money};
use serde_json::Value;

use super::evidence::{CLOCK_SLACK_MS, Evidence, TradeLists, has_long_expired};
use crate::client::Clob;
use crate::reads::{Read, Reads};
use crate::records;

/// An id that came with an unclear answer and is not our digest, as after a wrong signing domain.
fn other_id(order: &Placed) -> Option<&str> {
    let id = order.unconfirmed_venue_id.as_deref()?;
    (id != order.handle.key).then_some(id)
}

impl Clob {
    pub(super) async fn find_by_digest(&self, orders: &[&Placed], lane: Lane) -> Vec<Finding> {
        let asked_at = self.clock.now_ms();
        let mut ids = Vec::new();
        for order in orders {
            ids.push(order.handle.key.as_str());
            ids.extend(other_id(order));
        }
        let reads = self.read_orders(&ids, lane).await;
        let trades = self.read_trades_of(orders, lane).await;
        let judge = |order: &&Placed| match self.judge_digest(order, &reads, &trades) {
            Finding::Silent if has_long_expired(order, asked_at) => Finding::Absent,
            finding => finding,
        };
        orders.iter().map(judge).collect()
    }

    fn judge_digest(&self, order: &Placed, reads: &Reads, trades: &TradeLists) -> Finding {
        let evidence_of =
            |id| Evidence::new(order, id, reads.get(id), self.dialect.words).with_trades(trades);
        let own = evidence_of(order.handle.key.as_str());
        if let Some(report) = own.report() {
            return Finding::Seen(report);
        }
        if let Some(id) = other_id(order) {
            let other = evidence_of(id);
            let record = reads.get(id).and_then(Read::record);
            if record.is_some_and(|record| self.is_record_of(order, record)) {
                return other.report().map_or(Finding::Nothing, Finding::Seen);
            }
            // The venue named this id for the order, so it too must be denied.
            if !other.is_missing || !other.trades.is_empty() {
                return Finding::Nothing;
            }
        }
        if own.is_missing && own.has_all_trades {
            return Finding::Silent;
        }
        Finding::Nothing
    }

    fn is_record_of(&self, order: &Placed, record: &Value) -> bool {
        let is_near = |ours: Option<Decimal>, names, places| match ours.zip(record.amount(names)) {
            Some((ours, theirs)) => ours.saturating_sub(theirs).abs() < money::unit(places),
            None => true,
        };
        let earliest = order.handle.stamped_at.saturating_sub(CLOCK_SLACK_MS);
        record.text(records::TOKEN) == order.market
            && records::buys(record) == Some(order.side == Side::Buy)
            && is_near(order.price, &["price"], 4)
            && is_near(order.size, records::SIZE, 2)
            && records::is_made_by(record, &self.account.maker_text)
            && records::time_ms(record, &["created_at"]).is_some_and(|at| at >= earliest)
    }
}
