//! The room under the limits that a replacement takes over from its old order, and keeps until it
//! leaves.

use ordermux_core::Decimal;

use super::state::Engine;
use super::submission::SubmissionId;
use super::totals::Usage;
use crate::order::{Exposure, OrderId};

impl Engine {
    /// The room that the order gives back if it is cancelled now. What has filled stays used.
    pub(super) fn freed_by(&self, old: OrderId) -> Vec<Usage> {
        let mut usages = Vec::new();
        for order in self
            .with_legs(old)
            .into_iter()
            .filter_map(|id| self.order(id))
        {
            let Some(mut usage) = Usage::of(order) else {
                continue;
            };
            usage.exposure.day = usage.exposure.day.saturating_sub(order.dollars_filled());
            usage.exposure = usage.exposure.at_least_zero();
            usages.push(usage);
        }
        usages
    }

    /// The room that the replacement needs, as far as is known now.
    pub(super) fn needed_by(
        &self,
        id: SubmissionId,
        old: OrderId,
        deduct_filled: bool,
    ) -> Vec<Usage> {
        let mut usages = self.planned_usage(id);
        let size = self.submissions.get(&id).and_then(|own| own.order.size);
        if let (true, Some(size)) = (deduct_filled, size) {
            let left = size.saturating_sub(self.matched(old)).max(Decimal::ZERO);
            for usage in &mut usages {
                let dollars = usage.exposure.open;
                let part = dollars
                    .checked_mul(left)
                    .and_then(|whole| whole.checked_div(size));
                usage.exposure = Exposure::of_new(part.unwrap_or(dollars).round_dp(6));
                let unfilled = &mut usage.working.unfilled;
                unfilled.size = unfilled.size.min(left);
                unfilled.dollars = usage.exposure.open;
            }
        }
        usages
    }

    /// A match that failed on chain may still be confirmed, so it counts.
    pub(super) fn matched(&self, id: OrderId) -> Decimal {
        let matched = self.order(id).and_then(|order| order.state.matched());
        matched.unwrap_or_default()
    }

    /// Keeps the room that the replacement needs beyond what the old order still holds, so that no
    /// other order takes it between the cancel and the placement.
    pub(super) fn reserve_beyond(&mut self, id: SubmissionId, old: OrderId, deduct_filled: bool) {
        let mut usages = self.needed_by(id, old, deduct_filled);
        for freed in self.freed_by(old) {
            let is_same_scope = |usage: &&mut Usage| {
                usage.client == freed.client
                    && usage.account == freed.account
                    && usage.day == freed.day
            };
            if let Some(usage) = usages.iter_mut().find(is_same_scope) {
                usage.exposure = usage
                    .exposure
                    .plus(freed.exposure.negated())
                    .at_least_zero();
                let (own, old) = (&mut usage.working, &freed.working);
                if own.market == old.market && own.side == old.side {
                    own.unfilled = own.unfilled.plus(old.unfilled.negated()).at_least_zero();
                }
            }
        }
        self.reserve(id, usages);
    }

    pub(super) fn reserve(&mut self, id: SubmissionId, usages: Vec<Usage>) {
        self.free_reserved(id);
        if let Some(submission) = self.submissions.get_mut(&id) {
            for usage in &usages {
                self.reserved.add(usage);
            }
            submission.reserved = usages;
        }
    }
}
