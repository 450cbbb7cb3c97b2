//! An order in memory, with when it is next looked up and next asked to be cancelled.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock::{Monotonic, Now, whole_millis};
use ordermux_core::{Lane, Placed, Problem};

use super::io::RequestId;
use crate::order::{Delivery, Order, Stage};

/// Even a stream that is up can miss something.
pub const SWEEP: Duration = Duration::from_secs(60);
const SECOND: Duration = Duration::from_secs(1);
/// Evidence tends to come within this time, or hardly ever.
const YOUNG: Duration = Duration::from_secs(60);
pub const ABSENCE_IS_WATCHED: Duration = Duration::from_secs(300);
const PRESUMPTION_IS_WATCHED: Duration = Duration::from_secs(24 * 3600);
const SETTLEMENT_IS_AWAITED: Duration = Duration::from_secs(3600);
/// An order that the venue never mentions again is retired after this many lookups.
const FRUITLESS_LOOKUPS: u8 = 20;

/// Each duty has its own requests, so that slow ones of one kind hold up no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Duty {
    Cancel,
    /// Read what a cancel did.
    Confirm,
    /// Look for an order that got no answer.
    Find,
    /// Read an order that is working.
    Poll,
    /// Read the last figures of an order that has ended.
    Settle,
}

impl Duty {
    pub const ALL: [Self; 5] = [
        Self::Cancel,
        Self::Confirm,
        Self::Find,
        Self::Poll,
        Self::Settle,
    ];

    pub fn lane(self) -> Lane {
        match self {
            Self::Cancel => Lane::Cancel,
            Self::Confirm => Lane::Confirm,
            Self::Find | Self::Poll => Lane::Background,
            Self::Settle => Lane::Settlement,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Timer {
    pub due: Option<(Duty, Monotonic)>,
    pub tries: u8,
    /// Its request is under way.
    pub is_running: bool,
}

/// The venue's latest answer to a cancel.
pub struct CancelResult {
    pub at: Monotonic,
    pub failure: Option<Problem>,
}

pub struct Tracked {
    pub order: Arc<Order>,
    pub stage: Stage,
    /// The commit that holds its latest change.
    pub commit: i64,
    /// When anything that callers see last changed.
    pub changed_at: Monotonic,
    /// `None` until this engine has sent it.
    pub sent_at: Option<Monotonic>,
    /// The stream connection, by its start, that has covered the order since it was last read.
    pub covered_by: Option<Monotonic>,
    /// For a lost order: since when every lookup has been clean and whole.
    pub searched_since: Option<Monotonic>,
    pub lookup: Timer,
    pub cancel: Timer,
    pub cancel_result: Option<Box<CancelResult>>,
    /// The requests to wake when it changes. It stays in memory while one of them is open.
    pub watchers: Vec<RequestId>,
}

/// Zero for the first try, and then twice as long each time.
fn back_off(tries: u8, first: Duration, longest: Duration) -> Duration {
    match tries.checked_sub(1) {
        Some(doublings) => (first * (1 << doublings.min(12))).min(longest),
        None => Duration::ZERO,
    }
}

impl Tracked {
    pub fn new(order: Arc<Order>, now: Now) -> Self {
        let quiet_ms = now.wall_ms.saturating_sub(order.updated_at()).max(0);
        Self {
            stage: order.stage(),
            commit: 0,
            changed_at: now.monotonic - Duration::from_millis(quiet_ms.unsigned_abs()),
            sent_at: None,
            covered_by: None,
            searched_since: None,
            lookup: Timer::default(),
            cancel: Timer::default(),
            cancel_result: None,
            watchers: Vec::new(),
            order,
        }
    }

    pub fn timer(&mut self, duty: Duty) -> &mut Timer {
        match duty {
            Duty::Cancel => &mut self.cancel,
            _ => &mut self.lookup,
        }
    }

    pub fn cancel_failure(&self) -> Option<&Problem> {
        self.cancel_result.as_ref()?.failure.as_ref()
    }

    /// The venue has taken a cancel, and the order has not been seen to end.
    fn is_being_cancelled(&self) -> bool {
        let is_acknowledged = self.cancel_result.is_some() && self.cancel_failure().is_none();
        self.stage == Stage::Working && is_acknowledged
    }

    pub fn lookup_duty(&self) -> Duty {
        if self.order.state.venue_order_id.is_none() {
            Duty::Find
        } else if self.stage > Stage::Working {
            Duty::Settle
        } else if self.is_being_cancelled() && self.lookup.tries < 3 {
            Duty::Confirm
        } else {
            Duty::Poll
        }
    }

    /// How long until the next lookup. `poll` is how often a resting order is read.
    pub fn lookup_delay(&self, is_streamed: bool, poll: Duration, now: Monotonic) -> Duration {
        let order = &self.order;
        let is_young = now.since(self.changed_at) < YOUNG;
        let longest = if is_young { SECOND } else { 30 * SECOND };
        let retry = |longest| back_off(self.lookup.tries, SECOND / 5, longest);
        let period = match self.stage {
            Stage::Lost => return retry(longest),
            _ if order.is_presumed() && is_young => 2 * SECOND,
            _ if order.is_presumed() && now.since(self.changed_at) > 60 * YOUNG => 5 * SWEEP,
            _ if order.state.delivery == Delivery::NotPlaced => SWEEP / 2,
            _ if self.is_being_cancelled() => return retry(poll.min(5 * SECOND)),
            _ if !order.state.awaits_figures(&order.intent) => poll,
            // Only settlement is missing.
            _ if order.is_accounted_for() && is_streamed => 10 * SECOND,
            _ if order.is_accounted_for() => longest,
            Stage::Working if is_streamed => longest,
            Stage::Working => return retry(longest.min(poll)),
            _ => return retry(longest),
        };
        // On a common beat, so that one request reads many orders.
        let beat = whole_millis(period).max(1);
        let to_next_beat = beat - now.millis().rem_euclid(beat);
        let to_next_beat = Duration::from_millis(to_next_beat.unsigned_abs());
        if is_streamed && period != poll {
            to_next_beat + period
        } else {
            to_next_beat
        }
    }

    /// How long after one cancel the next is sent. Fills have no say in it.
    pub fn cancel_delay(&self) -> Duration {
        let tries = self.cancel.tries;
        if self.stage == Stage::Settling {
            back_off(tries, SECOND, 5 * SWEEP)
        } else if self.cancel_failure().is_some() {
            back_off(tries, SECOND / 5, 2 * SECOND)
        } else if self.stage == Stage::Working {
            back_off(tries, SECOND, 5 * SECOND)
        } else {
            back_off(tries, SECOND, 30 * SECOND)
        }
    }

    /// Whether an order that has ended has been waited on long enough.
    pub fn is_stale(&self, was_just_seen: bool, now: Monotonic) -> bool {
        let quiet = now.since(self.changed_at);
        if self.stage != Stage::Settling {
            return false;
        }
        if self.order.is_presumed() {
            return quiet > PRESUMPTION_IS_WATCHED;
        }
        if self.order.state.delivery == Delivery::NotPlaced {
            return quiet > ABSENCE_IS_WATCHED;
        }
        let has_been_read = was_just_seen || self.lookup.tries >= FRUITLESS_LOOKUPS;
        has_been_read && quiet > SETTLEMENT_IS_AWAITED
    }

    /// The order as adapters see it. `None` for a parent.
    pub fn placed(&self, now: Monotonic) -> Option<Placed> {
        let destination = self.order.destination()?;
        let intent = &self.order.intent;
        let state = &self.order.state;
        Some(Placed {
            market: destination.market.to_string(),
            native_id: destination.native_id.to_string(),
            side: intent.side,
            price: intent.price,
            size: intent.size,
            notional: intent.notional,
            time_in_force: intent.time_in_force,
            builder: intent.options.get("builder").cloned(),
            handle: destination.handle.clone(),
            venue_order_id: state.venue_order_id.as_deref().map(str::to_owned),
            unconfirmed_venue_id: state.unconfirmed_venue_id.as_deref().map(str::to_owned),
            filled: state.matched().unwrap_or_default(),
            settled: state.settled(intent),
            cancel_requested: state.cancel_requested,
            ended: self.order.status().is_final(),
            fills_are_final: state.fills_are_final,
            quiet_ms: whole_millis(now.since(self.changed_at)),
            is_inherited: self.sent_at.is_none(),
        })
    }
}
