//! An order's fees, each in its own asset.

use ordermux_core::outcome::Settlement;
use ordermux_core::{Decimal, FeePaid, Report, Trade};
use serde::{Deserialize, Serialize};

use super::state::{Snapshot, State};

/// Keeps one entry for each asset. A sum with an estimate in it is an estimate.
pub fn add_fees(total: &mut Vec<FeePaid>, more: &[FeePaid]) {
    for fee in more {
        let Some(known) = total.iter_mut().find(|known| known.asset == fee.asset) else {
            total.push(fee.clone());
            continue;
        };
        known.amount = known.amount.saturating_add(fee.amount).normalize();
        known.estimated |= fee.estimated;
    }
}

pub fn subtract_fees(total: &mut Vec<FeePaid>, less: &[FeePaid]) {
    for fee in less {
        let negated = FeePaid {
            amount: -fee.amount,
            ..fee.clone()
        };
        add_fees(total, &[negated]);
    }
}

/// The fees that came with one running total.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CumulativeFees {
    size: Decimal,
    fees: Vec<FeePaid>,
}

impl CumulativeFees {
    pub(super) fn of(report: &Report) -> Option<Self> {
        let size = report.filled.filter(|filled| !filled.is_zero())?;
        let fees = report.fees.clone();
        (!fees.is_empty()).then_some(Self { size, fees })
    }

    /// For one total, the fuller list wins. The fees themselves only break ties, so that the order
    /// in which reports arrive does not matter.
    fn rank(&self) -> (Decimal, usize, &[FeePaid]) {
        (self.size, self.fees.len(), &self.fees)
    }
}

impl State {
    pub(super) fn add_fees(&mut self, new: Option<CumulativeFees>) {
        let known = self.cumulative_fees.as_ref();
        if new.as_ref().map(CumulativeFees::rank) > known.map(CumulativeFees::rank) {
            self.cumulative_fees = new;
        }
    }

    /// By the source that covers most of the order: a running total, or its trades.
    pub fn fees(&self) -> Vec<FeePaid> {
        let traded = self.standing(|trade| trade.size);
        let (single_size, single_fee) = self.single_fee.unzip();
        if let Some(total) = &self.cumulative_fees
            && total.size >= traded
            && Some(total.size) >= single_size
        {
            return total.fees.clone();
        }
        if single_size >= Some(traded) {
            return self.in_fee_asset(single_fee);
        }
        let mut fees = Vec::new();
        for trade in &self.trades {
            if trade.settlement != Settlement::Failed {
                add_fees(&mut fees, &self.fees_of(trade));
            }
        }
        fees
    }

    pub(super) fn fees_of(&self, trade: &Trade) -> Vec<FeePaid> {
        if trade.fees.is_empty() {
            return self.in_fee_asset(trade.fee);
        }
        trade.fees.clone()
    }

    /// The fees as they stood at one of this order's snapshots.
    pub fn fees_at(&self, snapshot: &Snapshot) -> Vec<FeePaid> {
        if snapshot.fees.is_empty() {
            return self.in_fee_asset(snapshot.single_fee);
        }
        snapshot.fees.clone()
    }

    fn in_fee_asset(&self, amount: Option<Decimal>) -> Vec<FeePaid> {
        let fee = amount.map(|amount| FeePaid::stated(amount, self.fee_asset.as_deref()));
        Vec::from_iter(fee)
    }
}
