//! A model venue's own records, which are the truth that the engine is checked against.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ordermux_core::outcome::Settlement;
use ordermux_core::venue::FoundBy;
use ordermux_core::{Cost, Decimal, End, Market, Progress, Report, Trade};

use super::checks::RateLog;
use super::dice::Time;
use super::world::World;
use crate::engine::VenuePolicy;
use crate::order::AccountId;

pub struct Venue {
    /// What the trace calls it, whatever the configuration does.
    pub kind: &'static str,
    /// As it is configured now.
    pub policy: Arc<VenuePolicy>,
    /// It refuses an order that comes too late, so an order can be proved absent.
    pub has_deadline: bool,
    pub cancel_cost: Cost,
    pub read_cost: Cost,
    pub markets: Vec<Arc<Market>>,
    pub rates: Vec<RateLog>,
    pub down_until: Time,
    /// Until then it wants no cancels, or has no budget for them.
    pub quiet_until: Time,
    /// The bookings that are live.
    pub resting: BTreeSet<usize>,
    /// The placements that have each fingerprint.
    pub by_fingerprint: BTreeMap<String, Vec<usize>>,
    /// What its stream has yet to send.
    pub pushes: Vec<Report>,
}

impl Venue {
    pub fn found_by(&self) -> FoundBy {
        self.policy.capabilities.found_by
    }

    pub fn market(&self, name: &str) -> Option<&Arc<Market>> {
        self.markets.iter().find(|market| market.name == name)
    }
}

/// An order that a venue took.
pub struct Booking {
    pub id: String,
    /// The handle, where the venue echoes it.
    pub handle: Option<String>,
    pub venue: usize,
    pub placement: usize,
    pub price: Decimal,
    pub size: i64,
    pub settles_on_chain: bool,
    pub created_at: Time,
    /// No lookup shows it until then.
    pub hidden_until: Time,
    pub end: Option<End>,
    pub matches: Vec<Match>,
}

pub struct Match {
    pub size: i64,
    pub settlement: Settlement,
    /// It failed on chain, whether or not it was confirmed after that.
    pub has_failed: bool,
    /// It was booked after the order's end.
    pub is_late: bool,
}

impl Booking {
    pub fn is_live(&self) -> bool {
        self.end.is_none()
    }

    pub fn size_of(&self, wanted: impl Fn(&Match) -> bool) -> i64 {
        let mut size = 0;
        for trade in &self.matches {
            if wanted(trade) {
                size += trade.size;
            }
        }
        size
    }

    pub fn matched(&self) -> i64 {
        self.size_of(|_| true)
    }

    pub fn filled(&self) -> i64 {
        self.size_of(|trade| trade.settlement != Settlement::Failed)
    }

    /// The least that any final figure for the order can have shown.
    pub fn surely_filled(&self) -> i64 {
        self.size_of(|trade| !trade.has_failed && !trade.is_late)
    }

    pub fn progress(&self) -> Progress {
        self.end.map_or(Progress::Resting, Progress::Ended)
    }

    /// A report with no figures.
    pub fn mention(&self, progress: Progress) -> Report {
        Report {
            handle: self.handle.clone(),
            ..Report::new(self.id.clone(), progress)
        }
    }

    /// A report with the running total, and no trades.
    pub fn summary(&self) -> Report {
        let filled = Decimal::from(self.matched());
        Report {
            filled: Some(filled),
            quote: (!self.settles_on_chain).then(|| filled * self.price),
            ..self.mention(self.progress())
        }
    }

    pub fn full_report(&self) -> Report {
        let mut report = self.summary();
        if self.settles_on_chain {
            report.trades = (0..self.matches.len()).map(|at| self.trade(at)).collect();
        }
        report
    }

    pub fn trade(&self, index: usize) -> Trade {
        let trade = &self.matches[index];
        let prefix = if trade.is_late { LATE_TRADE } else { "trade" };
        Trade {
            id: format!("{prefix} {index}"),
            size: trade.size.into(),
            price: self.price,
            settlement: trade.settlement,
            ..Trade::default()
        }
    }
}

/// How the id of a late trade starts.
pub const LATE_TRADE: &str = "late";

/// Handles and venue ids are a letter and an index.
pub fn index_in(id: &str) -> usize {
    id.get(1..).unwrap().parse().unwrap()
}

impl World {
    pub fn venue_of(&self, account: &AccountId) -> usize {
        let has_it = |venue: &Venue| venue.policy.account == *account;
        self.venues.iter().position(has_it).unwrap()
    }

    /// By the venue's id, or by a handle that is no fingerprint.
    pub fn find_booking(&self, id: &str) -> Option<usize> {
        if id.starts_with('v') {
            return Some(index_in(id));
        }
        self.placements[self.stamps[index_in(id)]?].booking
    }

    pub fn ticket_of(&self, booking: usize) -> usize {
        self.placements[self.bookings[booking].placement].ticket
    }
}
