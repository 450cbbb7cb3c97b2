//! Deciding that an order has ended when no record says so.
//!
//! Empty reads prove nothing, since reads that lag look the same. An order that may rest has ended
//! only when a cancel by its id cannot find it, and clean reads before and after that agree.

use std::time::Duration;

use ordermux_core::clock::{Monotonic, whole_millis};
use ordermux_core::outcome::Settlement;

use super::evidence::{Evidence, RECORDS_ARE_AWAITED_MS};
use crate::memory::Miss;
use crate::words::{Denial, Status};

/// How long reads must keep missing an order before that is acted on.
pub const MISSES_ARE_PATIENT: Duration = Duration::from_secs(8);
/// Lets the trade that beat a cancel reach the reads.
const TRADES_FOLLOW_A_DENIAL: Duration = Duration::from_secs(2);
const BETWEEN_OWN_CANCELS: Duration = Duration::from_secs(5);
/// Until this age, an order that no read has shown may just be too new for the reads.
pub const YOUNG_MS: i64 = 60_000;
/// An order that has not matched has been known to do so a moment later.
const UNMATCHED_IS_FINAL_MS: i64 = 2000;
/// How long after its end the trades of an order with no record are taken to be readable. A stream
/// would still tell of a later one, and polling would not.
const TRADES_LAG_WITH_A_STREAM_MS: i64 = 500;
const TRADES_LAG_MS: i64 = 10_000;

/// One order's evidence, with what earlier rounds and cancels have shown.
pub struct Case<'a> {
    pub evidence: &'a Evidence<'a>,
    /// When this round's first read was sent.
    pub began: Monotonic,
    /// Present only if this round missed the order too.
    pub miss: Option<Miss>,
    /// Since the order's stamp.
    pub age_ms: i64,
    /// Whether a read has shown the order or a trade of it, or may have before a restart.
    pub was_readable: bool,
    /// How long the stream has been up, if it is.
    pub streaming_for: Option<Duration>,
}

impl Case<'_> {
    pub fn has_ended(&self) -> bool {
        if self.evidence.order.ended {
            return self.is_figure_final();
        }
        let Some(miss) = self.miss else {
            return false;
        };
        self.has_run_its_course(miss) || self.is_denied(miss)
    }

    /// The order was unlisted before its record was read, so the record has its last fill.
    fn is_missed_again(&self) -> bool {
        self.miss.is_some_and(|miss| miss.since <= self.began)
    }

    /// For an order whose end the venue has told, without its fill.
    fn is_figure_final(&self) -> bool {
        let quiet_ms = self.evidence.order.quiet_ms;
        if quiet_ms > RECORDS_ARE_AWAITED_MS {
            return true;
        }
        if !self.evidence.is_missing {
            return self.is_missed_again();
        }
        let needed_ms = self.age_ms.min(TRADES_LAG_MS);
        if self
            .streaming_for
            .is_some_and(|up| whole_millis(up) >= needed_ms)
        {
            return quiet_ms >= TRADES_LAG_WITH_A_STREAM_MS;
        }
        quiet_ms >= TRADES_LAG_MS
    }

    /// An immediate order cannot rest, so time alone ends it.
    fn has_run_its_course(&self, miss: Miss) -> bool {
        let order = self.evidence.order;
        if !order.time_in_force.is_immediate() {
            return false;
        }
        match self.evidence.status() {
            Some(Status::Undecided | Status::ProbablyEnded) => {
                self.is_missed_again() && order.quiet_ms > UNMATCHED_IS_FINAL_MS
            }
            _ => whole_millis(self.began.since(miss.since)) > RECORDS_ARE_AWAITED_MS,
        }
    }

    fn is_denied(&self, miss: Miss) -> bool {
        let Some((denial, denied_at)) = miss.denial.filter(|(_, at)| *at <= self.began) else {
            return false;
        };
        let status = self.evidence.status();
        if status == Some(Status::ProbablyEnded) {
            return true;
        }
        if self.may_hide_a_fill()
            || self.began.since(miss.since) < MISSES_ARE_PATIENT
            || self.began.since(denied_at) < TRADES_FOLLOW_A_DENIAL
        {
            return false;
        }
        match denial {
            Denial::NotFound => true,
            Denial::Traded => !self.evidence.filled().is_zero(),
            // An order that awaits the chain may be declined too, and then return to the book.
            Denial::Declined => status != Some(Status::Unfamiliar) && !self.may_await_the_chain(),
        }
    }

    /// Reads that have never shown a new order may not show its trades either.
    fn may_hide_a_fill(&self) -> bool {
        let was_streamed = self
            .streaming_for
            .is_some_and(|up| whole_millis(up) >= self.age_ms);
        let is_unseen = self.evidence.is_missing && !self.was_readable && !was_streamed;
        is_unseen && self.age_ms < YOUNG_MS
    }

    fn may_await_the_chain(&self) -> bool {
        let mut trades = self.evidence.trades.iter();
        !self.evidence.has_all_trades || trades.any(|trade| trade.settlement == Settlement::Pending)
    }

    /// Whether to settle the doubt by cancelling an order that nobody has asked to cancel. If it
    /// is live after all, losing it is safer than leaving it on the book where no read shows it.
    pub fn needs_own_cancel(&self) -> bool {
        let order = self.evidence.order;
        let Some(miss) = self.miss else {
            return false;
        };
        let is_settled_otherwise = order.ended || order.cancel_requested;
        if is_settled_otherwise || self.began.since(miss.cancelled_at) < BETWEEN_OWN_CANCELS {
            return false;
        }
        let is_immediate = order.time_in_force.is_immediate();
        if self.evidence.status() == Some(Status::ProbablyEnded) {
            return !is_immediate && self.is_missed_again() && self.age_ms > UNMATCHED_IS_FINAL_MS;
        }
        let may_be_too_new = self.age_ms < YOUNG_MS && !self.was_readable && !is_immediate;
        !may_be_too_new && self.began.since(miss.since) >= MISSES_ARE_PATIENT
    }
}
