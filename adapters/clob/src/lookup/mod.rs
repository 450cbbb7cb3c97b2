//! Looking orders up: by id once it is known, and by digest or fingerprint after a lost reply.

mod digest;
mod ending;
mod evidence;
mod known;
mod search;

use ordermux_core::{Finding, Lane, Placed};

use crate::client::Clob;

impl Clob {
    pub(crate) async fn find(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        let has_id = |order: &&Placed| order.venue_order_id.is_some();
        let (known, lost): (Vec<_>, Vec<_>) = orders.iter().partition(has_id);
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
            findings.push(source.next().unwrap_or_default());
        }
        findings
    }
}
