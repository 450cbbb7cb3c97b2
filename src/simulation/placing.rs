//! The adapters' side of placing: rules, books, stamps, and the way to the venue and back.

use std::sync::Arc;

use ordermux_core::grid::{self, Minimums};
use ordermux_core::venue::{BatchMode, FoundBy};
use ordermux_core::{
    Book, Code, Decimal, End, Handle, Lane, Level, Outcome, Problem, Progress, Shaped, TimeInForce,
};
use serde_json::json;

use super::calls::Passage;
use super::checks::{Pursuit, SECRET, Usage};
use super::counts::Count;
use super::dice::{MS, Time, duration};
use super::process::Epoch;
use super::setup::VENUE_TIMEOUT;
use super::venue::index_in;
use super::world::{Event, World};
use crate::engine::{BestPrices, Input, JobId, Policy, Prepare, Prepared, Quote, VenuePolicy};
use crate::order::{Order, OrderId};

/// Where there is a deadline, a stamp is good for this long.
const STAMP_LASTS_MS: i64 = 4000;

pub struct Staging {
    pub venue: usize,
    /// What was in force when the orders passed the gate.
    pub policy: Arc<Policy>,
    pub orders: Vec<Shaped>,
    pub handles: Vec<Handle>,
    pub mode: BatchMode,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    /// It will reach the venue in time.
    OnTheWire,
    /// It will reach the venue too late, or never.
    Lost,
    /// The adapter said that it never left, or that the venue skipped it.
    NotSent,
    Refused,
    Booked,
}

/// An order that the engine sent.
pub struct Placement {
    /// As it was recorded before it left.
    pub order: Arc<Order>,
    pub ticket: usize,
    pub epoch: Epoch,
    /// When the last request that asked for it arrived.
    pub asked_at: Time,
    pub venue: usize,
    pub market: usize,
    pub price: Decimal,
    pub size: i64,
    pub time_in_force: TimeInForce,
    pub handle: Handle,
    /// It takes another's place in one step at the venue.
    pub is_native_replacement: bool,
    pub fate: Fate,
    pub booking: Option<usize>,
    pub was_presumed: bool,
    pub usage: Usage,
    pub pursuit: Pursuit,
}

impl Placement {
    /// The id that the caller knows: its parent's, if it is a leg.
    pub fn root(&self) -> OrderId {
        self.order.intent.parent.unwrap_or(self.order.id)
    }
}

/// One request's orders on their way.
pub struct Shipment {
    epoch: Epoch,
    sent_at: Time,
    job: JobId,
    venue: usize,
    placements: Vec<usize>,
    mode: BatchMode,
    is_answered: bool,
}

fn refusal(code: Code) -> Outcome {
    Outcome::Rejected(Problem::new(code, "the model venue refuses it"))
}

pub fn unavailable() -> Problem {
    Problem::new(Code::VenueUnavailable, "the model venue did not answer")
}

/// Below every ticket's price, so that an order is worth its price times its size.
fn level(cents: i64, size: i64) -> Level {
    Level {
        price: Decimal::new(cents, 2),
        size: size.into(),
    }
}

impl World {
    /// How long a read of rules or a book takes, most of which are cached.
    fn read_delay(&mut self) -> Time {
        if self.has_fault(30) {
            return self.dice.between(MS, 450 * MS);
        }
        self.dice.between(0, MS)
    }

    pub fn prepare(&mut self, epoch: Epoch, job: JobId, prepare: Prepare) {
        let fails = self.has_fault(5);
        let venue = &self.venues[self.venue_of(&prepare.venue.account)];
        let minimums = Minimums {
            size: true,
            notional: true,
        };
        let best_prices = BestPrices {
            bid: Some(level(30, 1).price),
            ask: Some(level(35, 1).price),
        };
        let mut results = Vec::new();
        for draft in &prepare.orders {
            if fails {
                results.push(Err(unavailable()));
                continue;
            }
            let market = venue.market(&draft.market).unwrap();
            let prepared = grid::fit(&draft.request, market, minimums).map(|order| Prepared {
                shaped: Shaped {
                    order,
                    market: market.clone(),
                    weight: 1,
                },
                best_prices: draft.needs_book.then_some(Ok(best_prices)),
                preview: prepare.with_preview.then(|| json!(SECRET)),
            });
            results.push(prepared);
        }
        let delay = self.read_delay();
        self.after(delay, Event::Input(epoch, Input::Prepared(job, results)));
    }

    pub fn quote(&mut self, epoch: Epoch, job: JobId, venue: &VenuePolicy, market: &str) {
        let mut asks = Vec::new();
        for cents in [self.dice.between(33, 35), self.dice.between(36, 38)] {
            asks.push(level(cents, self.dice.between(1, 12)));
        }
        let venue = &self.venues[self.venue_of(&venue.account)];
        let mut quote = Ok(Quote {
            market: venue.market(market).unwrap().clone(),
            book: Arc::new(Book::new(vec![level(30, 10)], asks)),
        });
        if self.has_fault(30) {
            quote = Err(unavailable());
        }
        let delay = self.read_delay();
        self.after(delay, Event::Input(epoch, Input::Quoted(job, quote)));
    }

    pub fn stage(
        &mut self,
        epoch: Epoch,
        job: JobId,
        venue: &VenuePolicy,
        orders: Vec<Shaped>,
        mode: BatchMode,
    ) {
        if self.has_fault(3) {
            let failure = Input::Staged(job, Err(unavailable()));
            self.after(0, Event::Input(epoch, failure));
            return;
        }
        let venue = self.venue_of(&venue.account);
        let handles: Vec<Handle> = orders.iter().map(|one| self.stamp(venue, one)).collect();
        let staged = Input::Staged(job, Ok(handles.clone()));
        self.after(0, Event::Input(epoch, staged));
        let (signed, latest) = if self.has_fault(5) {
            self.counts.add(Count::SignersFailed);
            let problem = Problem::new(Code::SignerUnavailable, "the model signer fails");
            (Err(problem), 2000 * MS)
        } else {
            (Ok(()), 3 * MS)
        };
        self.within(1, latest, Event::Input(epoch, Input::Signed(job, signed)));

        let process = self.process(epoch);
        let staging = Staging {
            venue,
            policy: process.policy.clone(),
            orders,
            handles,
            mode,
        };
        process.staged.insert(job, staging);
        self.strike_near_commit();
    }

    fn stamp(&mut self, venue: usize, shaped: &Shaped) -> Handle {
        let venue = &self.venues[venue];
        let order = &shaped.order;
        let key = if venue.found_by() == FoundBy::Fingerprint {
            let price = order.price.unwrap().normalize();
            let size = order.size.unwrap().normalize();
            let market = &shaped.market.name;
            let time_in_force = order.time_in_force;
            format!("{market} {:?} {size} {price} {time_in_force:?}", order.side)
        } else {
            self.stamps.push(None);
            format!("k{}", self.stamps.len() - 1)
        };
        let stamped_at = self.venue_ms();
        Handle {
            key,
            stamped_at,
            deadline: venue.has_deadline.then_some(stamped_at + STAMP_LASTS_MS),
            placed_by: None,
        }
    }

    pub fn send(&mut self, epoch: Epoch, job: JobId, chosen: &[usize], order_ids: &[OrderId]) {
        let Some(staging) = self.process(epoch).staged.remove(&job) else {
            return fail!(self, [], "{job:?} is sent twice, or was never staged");
        };
        let Some(placements) = self.admit_to_wire(epoch, &staging, chosen, order_ids) else {
            return;
        };
        let passage = self.passage(staging.venue);
        for &placement in &placements {
            self.depart(placement, &passage);
        }
        self.check_risk_limits(&staging, &placements);

        let count = placements.len();
        let answer = |outcome| Event::Input(epoch, Input::Answered(job, vec![outcome; count]));
        if !passage.connects {
            return self.after(MS, answer(Outcome::NotSent(unavailable())));
        }
        if !passage.is_answered {
            self.after(VENUE_TIMEOUT, answer(Outcome::unknown("", "timed out")));
        }
        if let Some(delay) = passage.arrives_after {
            let shipment = Shipment {
                epoch,
                sent_at: self.now,
                job,
                venue: staging.venue,
                placements,
                mode: staging.mode,
                is_answered: passage.is_answered,
            };
            self.pending_at_venues += 1;
            self.after(delay, Event::OrdersArrive(shipment));
        }
    }

    fn depart(&mut self, placement: usize, passage: &Passage) {
        self.counts.add(Count::Sent);
        let arrival = passage
            .arrives_after
            .map(|delay| self.venue_ms() + delay / MS);
        let order = &mut self.placements[placement];
        let deadline = order.handle.deadline.unwrap_or(i64::MAX);
        if !passage.connects {
            order.fate = Fate::NotSent;
        } else if arrival.is_none_or(|arrival| arrival > deadline) {
            order.fate = Fate::Lost;
        }
        order.pursuit.waits_from = self.now + VENUE_TIMEOUT;

        let venue = &mut self.venues[order.venue];
        if venue.found_by() == FoundBy::Fingerprint {
            let equals = venue.by_fingerprint.entry(order.handle.key.clone());
            equals.or_default().push(placement);
        } else {
            self.stamps[index_in(&order.handle.key)] = Some(placement);
        }
        note!(
            self,
            [order.ticket],
            "#{}: engine {} sends {} at {} to {} as {}; {passage}",
            order.ticket,
            order.epoch,
            order.size,
            order.price,
            venue.kind,
            order.order.id
        );
        self.recount(placement);
    }

    pub fn orders_arrive(&mut self, shipment: &Shipment) {
        self.pending_at_venues -= 1;
        let Shipment { epoch, venue, .. } = *shipment;
        let cost = self.venues[venue].policy.order_cost.clone();
        let weight = shipment.placements.len();
        self.check_rate(epoch, shipment.sent_at, venue, Lane::Order, &cost, weight);

        let is_throttled = self.has_fault(3);
        let mut obstacle = None;
        if is_throttled {
            self.counts.add(Count::Throttled);
            obstacle = Some(refusal(Code::RateLimited));
        } else if let BatchMode::Replacing(old) = &shipment.mode {
            obstacle = self.cancel_for_replacement(old.venue_order_id.as_deref());
        }
        let mut outcomes = Vec::new();
        for &placement in &shipment.placements {
            let outcome = self.take_order(placement, obstacle.clone());
            let stops = matches!(shipment.mode, BatchMode::StopOnFailure);
            if stops && obstacle.is_none() && matches!(outcome, Outcome::Rejected(_)) {
                let skipped = Problem::new(Code::Skipped, "an earlier order was not accepted");
                obstacle = Some(Outcome::NotSent(skipped));
            }
            outcomes.push(outcome);
        }
        self.flush_pushes(venue);

        if !shipment.is_answered {
            return;
        }
        let delay = self.answer_delay();
        if is_throttled {
            let account = self.venues[venue].policy.account.clone();
            let pause = Input::Pause(account, Lane::Order, duration(700 * MS));
            self.after(delay, Event::Input(epoch, pause));
        }
        let answer = Input::Answered(shipment.job, outcomes);
        self.after(delay, Event::Input(epoch, answer));
    }

    /// The new order is dropped unless the old one is cancelled with nothing filled.
    fn cancel_for_replacement(&mut self, old_id: Option<&str>) -> Option<Outcome> {
        let Some(old) = old_id.and_then(|id| self.find_booking(id)) else {
            return Some(refusal(Code::VenueRefused));
        };
        let was_live = self.end(old, End::Cancelled);
        let is_untouched = was_live && self.bookings[old].matched() == 0;
        (!is_untouched).then(|| refusal(Code::VenueRefused))
    }

    fn take_order(&mut self, placement: usize, obstacle: Option<Outcome>) -> Outcome {
        let is_too_late = self.placements[placement].fate == Fate::Lost;
        let mut refused = obstacle;
        if refused.is_none() && (is_too_late || self.dice.percent(4)) {
            refused = Some(refusal(Code::InsufficientFunds));
        }
        if let Some(outcome) = refused {
            let order = &mut self.placements[placement];
            order.fate = match outcome {
                Outcome::NotSent(_) => Fate::NotSent,
                _ => Fate::Refused,
            };
            let ticket = order.ticket;
            note!(self, [ticket], "#{ticket}: at the venue, {:?}", order.fate);
            self.recount(placement);
            return outcome;
        }

        let booking = self.book(placement);
        self.recount(placement);
        let is_unclear = self.has_fault(5);
        let order = &self.bookings[booking];
        let stops_natively = self.venues[order.venue].policy.capabilities.native_replace;
        if is_unclear && !stops_natively {
            return Outcome::Unknown {
                problem: Problem::new(Code::NoAnswer, "the model venue's answer is unclear"),
                unconfirmed_venue_id: order.handle.is_none().then(|| order.id.clone()),
                was_answered: true,
            };
        }
        if self.dice.percent(30) {
            return Outcome::Accepted(order.mention(Progress::Taken));
        }
        Outcome::Accepted(order.summary())
    }
}
