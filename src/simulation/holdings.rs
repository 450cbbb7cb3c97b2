//! The venues' side of the background reads: prices, payouts and statements.

use std::sync::Arc;

use ordermux_core::Decimal;
use ordermux_core::holdings::{Holding, OpenOrder};

use super::dice::MS;
use super::placing::unavailable;
use super::process::Epoch;
use super::setup::MARKETS;
use super::world::{Event, World};
use crate::engine::{BestPrices, Input, JobId, Statement};
use crate::order::signed;

impl World {
    /// The price wanders, so that days are won and lost.
    pub fn read_prices(&mut self, epoch: Epoch, job: JobId, venue: usize, markets: &[Arc<str>]) {
        let mut prices = Vec::new();
        if self.venues[venue].down_until <= self.now {
            for _ in markets {
                let cents = self.dice.between(35, 45);
                prices.push(BestPrices {
                    bid: Some(Decimal::new(cents, 2)),
                    ask: Some(Decimal::new(cents + 1, 2)),
                });
            }
        }
        let answer = Event::Input(epoch, Input::Prices(job, prices));
        self.within(MS, 50 * MS, answer);
    }

    /// No market resolves.
    pub fn read_payouts(&mut self, epoch: Epoch, job: JobId) {
        let answer = Event::Input(epoch, Input::Payouts(job, Vec::new()));
        self.within(MS, 50 * MS, answer);
    }

    pub fn read_statement(&mut self, epoch: Epoch, job: JobId, venue: usize) {
        let mut statement = Statement {
            holdings: Err(unavailable()),
            open_orders: Err(unavailable()),
        };
        if self.venues[venue].down_until <= self.now {
            statement.holdings = Ok(self.holdings_at(venue));
            statement.open_orders = Ok(self.open_orders_at(venue));
        }
        let answer = Event::Input(epoch, Input::Statement(job, statement));
        self.within(MS, 50 * MS, answer);
    }

    fn holdings_at(&self, venue: usize) -> Vec<Holding> {
        let mut sizes = [Decimal::ZERO; MARKETS.len()];
        for booking in self.bookings.iter().filter(|own| own.venue == venue) {
            let sent = &self.placements[booking.placement];
            sizes[sent.market] += signed(sent.order.intent.side, booking.filled().into());
        }
        let holding = |(market, size): (&str, Decimal)| Holding {
            asset: market.to_ascii_uppercase(),
            size,
            tolerance: Decimal::ZERO,
        };
        MARKETS.into_iter().zip(sizes).map(holding).collect()
    }

    fn open_orders_at(&self, venue: usize) -> Vec<OpenOrder> {
        let mut orders = Vec::new();
        for booking in self.venues[venue]
            .resting
            .iter()
            .map(|at| &self.bookings[*at])
        {
            let sent = &self.placements[booking.placement];
            let remaining = booking.size - booking.matched();
            orders.push(OpenOrder {
                venue_order_id: booking.id.clone(),
                market: MARKETS[sent.market].to_owned(),
                price: sent.order.intent.price,
                remaining: signed(sent.order.intent.side, remaining.into()),
            });
        }
        orders
    }
}
