//! Looking orders up: by id once it is known, and by digest or fingerprint after a lost reply.

mod digest;
mod ending;
mod evidence;
mod known;
mod search;

use ordermux_core::{Finding, Lane, Placed, Report, Venue};

use crate::client::Clob;
use crate::payer::Payer;

impl Clob {
    pub(crate) async fn find(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        let has_id = |order: &&Placed| order.venue_order_id.is_some();
        let (known, lost): (Vec<_>, Vec<_>) = orders.iter().partition(has_id);
        for order in &known {
            self.note_payer(order, order.venue_order_id.as_deref().unwrap_or_default());
        }
        let mut known = self.find_by_id(&known, lane).await.into_iter();
        let mut lost = if self.dialect.routes.ids_are_digests {
            self.find_by_digest(&lost, lane).await.into_iter()
        } else {
            self.find_by_fingerprint(&lost, lane).await.into_iter()
        };
        let mut findings = Vec::with_capacity(orders.len());
        for order in orders {
            let source = if has_id(&order) {
                &mut known
            } else {
                &mut lost
            };
            let mut finding = source.next().unwrap_or_default();
            let rests_on_a_search = matches!(
                finding,
                Finding::Silent | Finding::Absent | Finding::Candidates(_)
            );
            if rests_on_a_search && self.may_be_hidden(order) {
                finding = Finding::Hidden;
            }
            match &finding {
                Finding::Seen(report) => self.note_fees(order, report),
                Finding::Candidates(search) => {
                    for report in &search.candidates {
                        self.note_fees(order, report);
                    }
                }
                _ => {}
            }
            findings.push(finding);
        }
        findings
    }

    fn note_payer(&self, order: &Placed, id: &str) {
        self.memory.lock().payers.insert(id, Payer::of(order));
    }

    /// Lets the stream price the order's fills, and has the next lookup add any fee that is missing.
    fn note_fees(&self, order: &Placed, report: &Report) {
        let id = &report.venue_order_id;
        let mut memory = self.memory.lock();
        // A candidate may be another order, whose own builder is known.
        if memory.payers.get(id).is_none() {
            memory.payers.insert(id, Payer::of(order));
        }
        if report.trades.iter().any(|trade| trade.fees.is_empty()) {
            memory.owed_fees.insert(id, ());
        } else if !report.trades.is_empty() {
            memory.owed_fees.remove(id);
        }
    }
}
