//! Fills add up to their orders, positions to the venues' trades, and no order goes past the limits
//! on them.

use std::collections::BTreeMap;

use ordermux_core::outcome::Settlement;
use ordermux_core::{Decimal, Side};

use crate::engine::Difference;
use crate::order::{Order, PositionKey, signed};
use crate::simulation::counts::Count;
use crate::simulation::placing::{Fate, Placement, Staging};
use crate::simulation::setup::CLIENTS;
use crate::simulation::world::{Phase, World};

/// No order trades lower, in cents.
const LOWEST_PRICE: i64 = 30;

/// A size, and the cash that trading it brought in.
type Traded = (Decimal, Decimal);

impl World {
    pub(super) fn check_fills_add_up(&mut self, order: &Order) {
        let filled = order.state.filled().unwrap_or_default();
        let by_fills: Decimal = order.fills().iter().map(|fill| fill.size).sum();
        if by_fills != filled && !order.intent.is_parent() {
            let tickets = self.ticket_behind(order);
            fail!(
                self,
                tickets.as_slice(),
                "{} has filled {filled}, and its fills add up to {by_fills}",
                order.id
            );
        }
    }

    /// At rest, the stored positions are exactly what the venues traded.
    pub(super) fn check_positions(&mut self) {
        let mut differences = self.traded_at_venues();
        for (key, position) in &self.journal.tables.positions {
            let (size, cash) = differences.entry(key.clone()).or_default();
            *size -= position.size;
            *cash -= position.cash;
        }
        for (key, difference) in differences {
            self.counts.add(Count::Positions);
            let position = self.journal.tables.positions.get(&key).cloned();
            let is_unsettled = position
                .as_ref()
                .is_some_and(|own| !own.unsettled_size.is_zero());
            if difference != Traded::default() || is_unsettled {
                fail!(
                    self,
                    [],
                    "the venue differs by {difference:?} from {position:?}"
                );
            }
        }
    }

    fn traded_at_venues(&self) -> BTreeMap<PositionKey, Traded> {
        let mut traded: BTreeMap<PositionKey, Traded> = BTreeMap::new();
        for (at, booking) in self.bookings.iter().enumerate() {
            let order = &self.placements[booking.placement].order;
            let mut filled = Decimal::from(booking.filled());
            // The exception for late fills that no leader heard of.
            let stored = self.journal.tables.orders[&order.id].state.filled();
            if stored != Some(filled) && !self.is_late_fill_owed(at) {
                let in_time =
                    booking.size_of(|one| !one.is_late && one.settlement != Settlement::Failed);
                filled = in_time.into();
            }
            let size = signed(order.intent.side, filled);
            let to = order.destination().unwrap();
            for key in PositionKey::both(&to.account, &to.market, &order.intent.client) {
                let (total, cash) = traded.entry(key).or_default();
                *total += size;
                *cash -= size * booking.price;
            }
        }
        traded
    }

    /// Nobody else trades on these accounts, so once the engine agrees with the venues about every
    /// order, only a late fill that no leader heard of can make a difference.
    pub fn check_difference(&mut self, difference: &Difference) {
        let has_late_fill = self
            .bookings
            .iter()
            .any(|own| own.size_of(|one| one.is_late) > 0);
        if self.phase == Phase::Closing && self.severity == 0 && !has_late_fill {
            fail!(self, [], "reconciliation finds {difference:?}");
        }
    }

    /// The least that the position can come to on the side of `sent`, if that side's orders fill.
    fn least_reach(&self, sent: &Placement, client: Option<usize>) -> i64 {
        let mut reach = 0;
        for (at, other) in self.placements.iter().enumerate() {
            let is_in_scope = client.is_none_or(|own| own == self.tickets[other.ticket].client);
            if (other.venue, other.market) != (sent.venue, sent.market) || !is_in_scope {
                continue;
            }
            let booking = self.booking_of(at);
            if other.order.intent.side != sent.order.intent.side {
                reach -= booking.map_or(0, |own| own.matched());
                continue;
            }
            reach += match booking {
                _ if other.was_presumed => 0,
                Some(own) if own.is_live() => own.surely_filled() + own.size - own.matched(),
                Some(own) => own.surely_filled(),
                None if other.fate == Fate::OnTheWire => other.size,
                None => 0,
            };
        }
        reach
    }

    pub(super) fn check_position_limits(&mut self, staging: &Staging, placement: usize) {
        let sent = &self.placements[placement];
        let number = sent.ticket;
        let client = self.tickets[number].client;
        let venue = staging
            .policy
            .successor(&self.venues[sent.venue].policy)
            .unwrap();
        let scopes = [
            (
                Some(client),
                &staging.policy.clients[CLIENTS[client]].limits,
            ),
            (None, &venue.limits),
        ];
        for (scope, limits) in scopes {
            let Some(max) = limits.max_position_notional else {
                continue;
            };
            let reach = self.least_reach(sent, scope);
            if Decimal::new(reach * LOWEST_PRICE, 2) > max && !sent.is_native_replacement {
                fail!(
                    self,
                    [number],
                    "#{number} can take a position to {reach}, past ${max}"
                );
            }
        }
        if venue.refuses_self_trades {
            self.check_self_trade(placement);
        }
    }

    fn check_self_trade(&mut self, placement: usize) {
        let sent = &self.placements[placement];
        let side = sent.order.intent.side;
        for booking in &self.venues[sent.venue].resting {
            let other = &self.placements[self.bookings[*booking].placement];
            let crosses = match side {
                Side::Buy => sent.price >= other.price,
                Side::Sell => sent.price <= other.price,
            };
            let faces = other.market == sent.market && other.order.intent.side != side;
            // Exception: an order that was presumed absent holds no place on the book.
            if faces && crosses && !other.was_presumed {
                let tickets = [sent.ticket, other.ticket];
                fail!(
                    self,
                    tickets,
                    "#{} is sent against #{}",
                    tickets[0],
                    tickets[1]
                );
            }
        }
    }
}
