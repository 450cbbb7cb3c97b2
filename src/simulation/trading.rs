//! What happens to an order at its venue, and what the venue's stream says of it.

use std::mem;

use ordermux_core::outcome::Settlement;
use ordermux_core::venue::FoundBy;
use ordermux_core::{End, Progress, Report, TimeInForce};

use super::counts::Count;
use super::dice::{MS, SECOND};
use super::placing::Fate;
use super::venue::{Booking, Match};
use super::world::{Event, World};
use crate::engine::Input;

/// An order of this size or more keeps filling a little, and faster once it is being cancelled.
pub const BUSY_SIZE: i64 = 200;

impl World {
    /// The venue takes the order.
    pub fn book(&mut self, placement: usize) -> usize {
        let booking = self.bookings.len();
        // Where lookups can prove an order absent, they cannot lag for long.
        let may_lag_long = !self.venues[self.placements[placement].venue].has_deadline;
        let lags_long = may_lag_long && self.has_fault(40);
        let lag = self
            .dice
            .between(0, if lags_long { 15 * SECOND } else { 200 * MS });
        let order = &mut self.placements[placement];
        order.fate = Fate::Booked;
        order.booking = Some(booking);
        let time_in_force = order.time_in_force;
        let size = order.size;
        let at = order.venue;
        let venue = &mut self.venues[at];
        let id = match venue.found_by() {
            FoundBy::Digest => order.handle.key.clone(),
            FoundBy::ClientId | FoundBy::Fingerprint => format!("v{booking:05}"),
        };
        let echoes_handle = venue.found_by() != FoundBy::Fingerprint;
        venue.resting.insert(booking);
        self.bookings.push(Booking {
            id,
            handle: echoes_handle.then(|| order.handle.key.clone()),
            venue: at,
            placement,
            price: order.price,
            size,
            settles_on_chain: venue.policy.capabilities.settles_on_chain,
            created_at: self.now,
            hidden_until: self.now + lag,
            end: None,
            matches: Vec::new(),
        });
        self.tell(booking, "books it");

        if time_in_force.is_immediate() {
            let part = self.dice.between(0, size);
            let mut filled = self.dice.pick(&[0, part, size]);
            if time_in_force == TimeInForce::Fok && filled < size {
                filled = 0;
            }
            self.fill(booking, filled);
            self.end(booking, End::Cancelled);
        } else {
            self.push_summary(booking);
            self.plan_trade(booking);
        }
        booking
    }

    fn plan_trade(&mut self, booking: usize) {
        let order = &self.bookings[booking];
        if order.size >= BUSY_SIZE {
            let is_unwanted = self.is_unwanted(order.placement);
            let pause = if is_unwanted { 150 * MS } else { SECOND / 2 };
            self.after(pause, Event::Trade(booking));
        } else {
            self.within(MS, 8 * SECOND, Event::Trade(booking));
        }
    }

    pub fn trade(&mut self, booking: usize) {
        let order = &self.bookings[booking];
        if !order.is_live() || !self.is_busy() {
            return;
        }
        let venue = order.venue;
        let left = order.size - order.matched();
        if order.size >= BUSY_SIZE {
            self.fill(booking, 1);
        } else if self.dice.percent(15) {
            // As when a market closes, or somebody cancels at the venue's own site.
            self.end(booking, End::Cancelled);
        } else {
            let part = self.dice.between(1, left);
            let size = self.dice.pick(&[part, left]);
            self.fill(booking, size);
        }
        self.plan_trade(booking);
        self.flush_pushes(venue);
    }

    fn fill(&mut self, booking: usize, size: i64) {
        if size == 0 {
            return;
        }
        self.counts.add(Count::Trades);
        let order = &mut self.bookings[booking];
        let trade = order.matches.len();
        let mut settlement = Settlement::Confirmed;
        if order.settles_on_chain {
            settlement = Settlement::Pending;
        }
        order.matches.push(Match {
            size,
            settlement,
            has_failed: false,
            is_late: !order.is_live(),
        });
        let is_complete = order.matched() == order.size;
        self.tell(booking, "matches it");
        self.recount(self.bookings[booking].placement);

        if settlement == Settlement::Pending {
            self.push_trade(booking, trade);
            self.pending_at_venues += 1;
            self.within(50 * MS, 2 * SECOND, Event::Settle { booking, trade });
        } else if !is_complete {
            self.push_summary(booking);
        }
        if is_complete {
            self.end(booking, End::Filled);
        }
    }

    /// Returns whether the order was live.
    pub fn end(&mut self, booking: usize, end: End) -> bool {
        let order = &mut self.bookings[booking];
        if !order.is_live() {
            return false;
        }
        order.end = Some(end);
        let venue = order.venue;
        let may_fill_late = order.settles_on_chain && end == End::Cancelled;
        self.venues[venue].resting.remove(&booking);
        self.tell(booking, "ends it");
        self.recount(self.bookings[booking].placement);

        if !may_fill_late {
            self.push_summary(booking);
            return true;
        }
        // The adapters never take the figure in such a push for the last one.
        let report = self.bookings[booking].mention(Progress::Ended(end));
        self.venues[venue].pushes.push(report);
        if self.has_fault(20) {
            let delay = self.dice.pick(&[10 * MS, 300 * MS, 4 * SECOND]);
            self.pending_at_venues += 1;
            self.after(delay, Event::LateFill(booking));
        }
        true
    }

    /// A match that was under way when the order ended is booked only now.
    pub fn fill_late(&mut self, booking: usize) {
        self.pending_at_venues -= 1;
        self.counts.add(Count::LateFills);
        self.fill(booking, 1);
        // Only a stream that is down loses this push, since no lookup is owed for an ended order.
        let venue = self.bookings[booking].venue;
        let reports = mem::take(&mut self.venues[venue].pushes);
        for epoch in self.listeners(venue) {
            let input = Input::Pushed(self.venues[venue].policy.account.clone(), reports.clone());
            self.within(MS, 30 * MS, Event::Input(epoch, input));
        }
    }

    pub fn settle(&mut self, booking: usize, trade: usize) {
        self.pending_at_venues -= 1;
        let fails = self.has_fault(30);
        let own = &mut self.bookings[booking].matches[trade];
        if own.has_failed {
            own.settlement = Settlement::Confirmed;
            self.counts.add(Count::TradesRevived);
        } else if fails {
            own.settlement = Settlement::Failed;
            own.has_failed = true;
            self.counts.add(Count::TradesFailed);
            if !self.has_lasting_failures {
                self.pending_at_venues += 1;
                self.within(10 * MS, 10 * SECOND, Event::Settle { booking, trade });
            }
        } else {
            own.settlement = Settlement::Confirmed;
        }
        self.tell(booking, "settles or fails a trade");
        self.recount(self.bookings[booking].placement);
        self.push_trade(booking, trade);
        self.flush_pushes(self.bookings[booking].venue);
    }

    fn tell(&mut self, booking: usize, what: &str) {
        let order = &self.bookings[booking];
        note!(
            self,
            [self.ticket_of(booking)],
            "#{}: venue {} {what}: {} is {:?}, with {} of {} matched and {} standing",
            self.ticket_of(booking),
            self.venues[order.venue].kind,
            order.id,
            order.progress(),
            order.matched(),
            order.size,
            order.filled()
        );
    }

    fn push_summary(&mut self, booking: usize) {
        let order = &self.bookings[booking];
        self.venues[order.venue].pushes.push(order.summary());
    }

    fn push_trade(&mut self, booking: usize, trade: usize) {
        let order = &self.bookings[booking];
        self.venues[order.venue].pushes.push(Report {
            trades: vec![order.trade(trade)],
            ..order.mention(Progress::Taken)
        });
    }

    pub fn flush_pushes(&mut self, venue: usize) {
        let reports = mem::take(&mut self.venues[venue].pushes);
        if reports.is_empty() {
            return;
        }
        for epoch in self.listeners(venue) {
            let account = self.venues[venue].policy.account.clone();
            let push = || Event::Input(epoch, Input::Pushed(account.clone(), reports.clone()));
            if self.has_fault(15) {
                self.counts.add(Count::PushesLost);
            } else if self.has_fault(30) {
                self.counts.add(Count::PushesLate);
                self.within(100 * MS, 5 * SECOND, push());
            } else {
                self.within(MS, 30 * MS, push());
            }
            if self.has_fault(20) {
                self.counts.add(Count::PushesRepeated);
                self.within(MS, 5 * SECOND, push());
            }
        }
    }
}
