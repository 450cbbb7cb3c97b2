//! One account at an exchange: its orders by the venue's names for them, what is due, and its stream.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use ordermux_core::clock::Monotonic;
use ordermux_core::venue::FoundBy;
use ordermux_core::{Lane, Problem, Report};

use super::policy::VenuePolicy;
use super::tracked::{Duty, Timer};
use crate::order::{Order, OrderId, Stage, VenueOrderId};

const MAX_UNCLAIMED_REPORTS: usize = 8192;

/// The requests of one duty.
#[derive(Clone, Copy, Default)]
pub struct Rounds {
    pub running: usize,
    pub not_before: Option<Monotonic>,
}

#[derive(Default)]
pub struct Account {
    /// The venue whose adapter reaches the account. `None` if its orders are stranded.
    pub venue: Option<Arc<VenuePolicy>>,
    /// When it was last in the configuration or had work.
    pub needed_at: Monotonic,
    /// By the venue's id, or by the handle while there is none.
    pub names: BTreeMap<VenueOrderId, OrderId>,
    /// The orders that are in flight or lost.
    pub in_doubt: BTreeSet<OrderId>,
    /// The orders that are presumed absent, and still watched.
    pub presumed: BTreeSet<OrderId>,
    /// The orders of other credentials that are live, or whose fill is not final.
    pub hidden: BTreeSet<OrderId>,
    /// When presumed orders turned up, within the last hour.
    pub turned_up_at: Vec<Monotonic>,
    /// When one of its orders last changed.
    pub changed_at: Option<Monotonic>,
    pub live: i64,
    pub unfinished: i64,
    due: BTreeMap<Duty, BTreeSet<(Monotonic, OrderId)>>,
    pub rounds: BTreeMap<Duty, Rounds>,
    /// A read of an ended order's figures has just found no budget.
    pub settlement_is_starved: bool,
    pub stream_since: Option<Monotonic>,
    /// Not every venue acknowledges a subscription, so only a report shows that it works.
    pub stream_is_proven: bool,
    /// Kept apart from the circuit breaker, since no accepted order or probe may clear it.
    pub heartbeat_error: Option<Problem>,
    pub unclaimed: Unclaimed,
}

/// An order in flight has no name, so that what is pushed for it waits for the placement's answer.
fn name(order: &Order, stage: Stage) -> Option<VenueOrderId> {
    if stage == Stage::Sending {
        return None;
    }
    match &order.state.venue_order_id {
        Some(id) => Some(id.clone()),
        None => Some(order.destination()?.handle.key.as_str().into()),
    }
}

impl Account {
    /// Returns the reports that were waiting for the order.
    pub fn enter(&mut self, order: &Order, stage: Stage) -> Vec<Report> {
        self.live += i64::from(stage <= Stage::Working);
        self.unfinished += i64::from(stage < Stage::Done);
        if stage <= Stage::Lost {
            self.in_doubt.insert(order.id);
        }
        if stage == Stage::Settling && order.is_presumed() {
            self.presumed.insert(order.id);
        }
        let Some(name) = name(order, stage) else {
            return Vec::new();
        };
        self.names.insert(name.clone(), order.id);
        // The caller is told how the placement went. What else is known follows with the search.
        if stage == Stage::Lost {
            return Vec::new();
        }
        self.unclaimed.take(&name)
    }

    pub fn leave(&mut self, order: &Order, stage: Stage) {
        self.live -= i64::from(stage <= Stage::Working);
        self.unfinished -= i64::from(stage < Stage::Done);
        self.in_doubt.remove(&order.id);
        self.presumed.remove(&order.id);
        self.hidden.remove(&order.id);
        if let Some(name) = name(order, stage)
            && self.names.get(&name) == Some(&order.id)
        {
            self.names.remove(&name);
        }
    }

    pub fn owner_of(&self, report: &Report) -> Option<OrderId> {
        let by_id = self.names.get(report.venue_order_id.as_str());
        let by_handle = || self.names.get(report.handle.as_deref()?);
        by_id.or_else(by_handle).copied()
    }

    /// Whether an order's handle is its id at the venue, so that it can be cancelled unseen.
    pub fn knows_digests(&self) -> bool {
        let venue = self.venue.as_ref();
        venue.is_some_and(|venue| venue.capabilities.found_by == FoundBy::Digest)
    }

    pub fn set(&mut self, id: OrderId, timer: &mut Timer, due: Option<(Duty, Monotonic)>) {
        if timer.due == due {
            return;
        }
        if let Some((duty, at)) = timer.due {
            self.due.entry(duty).or_default().remove(&(at, id));
        }
        if let Some((duty, at)) = due {
            self.due.entry(duty).or_default().insert((at, id));
        }
        timer.due = due;
    }

    /// Other reads can use up settlement's share of a budget for good, and a fill would then stay
    /// unknown. So a round that found no budget is followed by one that ranks with those reads.
    pub fn take_lane(&mut self, duty: Duty) -> Lane {
        if duty == Duty::Settle && std::mem::take(&mut self.settlement_is_starved) {
            return Lane::Background;
        }
        duty.lane()
    }

    /// Soonest first.
    pub fn queue(&self, duty: Duty) -> impl Iterator<Item = (Monotonic, OrderId)> {
        self.due.get(&duty).into_iter().flatten().copied()
    }

    /// When the first order is due, if any has this duty.
    pub fn first_due(&self, duty: Duty) -> Option<Monotonic> {
        let (at, _) = self.due.get(&duty)?.first()?;
        Some(*at)
    }
}

/// Pushes for orders that are not in memory under that name: they may be in flight, finished, or
/// another program's.
#[derive(Default)]
pub struct Unclaimed {
    reports: BTreeMap<VenueOrderId, Vec<Report>>,
    by_age: VecDeque<VenueOrderId>,
    /// Those that tell of a fill, with their arrival. The journal is asked whether they are ours.
    with_fills: VecDeque<(Monotonic, VenueOrderId)>,
}

impl Unclaimed {
    pub fn add(&mut self, report: Report, now: Monotonic) {
        let id = VenueOrderId::from(report.venue_order_id.as_str());
        let has_fill = report.filled.is_some_and(|filled| !filled.is_zero());
        if has_fill || !report.trades.is_empty() {
            self.ask_later(id.clone(), now);
        }
        self.reports.entry(id.clone()).or_default().push(report);
        self.by_age.push_back(id);
        if self.by_age.len() > MAX_UNCLAIMED_REPORTS
            && let Some(oldest) = self.by_age.pop_front()
        {
            self.reports.remove(&oldest);
        }
    }

    pub fn take(&mut self, name: &str) -> Vec<Report> {
        self.reports.remove(name).unwrap_or_default()
    }

    pub fn ask_later(&mut self, id: VenueOrderId, now: Monotonic) {
        if self.with_fills.len() < MAX_UNCLAIMED_REPORTS {
            self.with_fills.push_back((now, id));
        }
    }

    /// The ids with fills that arrived by `latest` and are still unclaimed.
    pub fn take_fills(&mut self, latest: Monotonic) -> BTreeSet<VenueOrderId> {
        let mut ids = BTreeSet::new();
        while let Some((_, id)) = self.with_fills.pop_front_if(|(at, _)| *at <= latest) {
            if self.reports.contains_key(&id) {
                ids.insert(id);
            }
        }
        ids
    }
}
