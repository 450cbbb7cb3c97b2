//! Keeping a fresh price for every market in which a position is open, and noticing when a
//! prediction market has resolved.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::Decimal;

use super::io::{BestPrices, Effect};
use super::log::{Key, Urgency};
use super::marks::{MarketsRead, Subject, Watched};
use super::policy::VenuePolicy;
use super::position_table::MarketKey;
use super::state::{Engine, Job};

/// An older price is no mark.
pub const MARK_LASTS: Duration = Duration::from_secs(15);
const MARK_EVERY: Duration = Duration::from_secs(2);
/// The waits double up to this while a market has no price.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// While a market has a price. Each miss of one asks at once.
const PAYOUT_EVERY: Duration = Duration::from_secs(600);
/// The last price before midnight starts the next day, so it must survive a restart.
const RECORD_EVERY: Duration = Duration::from_secs(60);
const MARKETS_A_READ: usize = 16;

/// The middle of the book, or its only side.
fn mark_of(best: BestPrices) -> Option<Decimal> {
    match (best.bid, best.ask) {
        (Some(bid), Some(ask)) => Some((bid.saturating_add(ask) / Decimal::TWO).normalize()),
        (bid, ask) => bid.or(ask),
    }
}

impl Engine {
    pub(super) fn start_marking(&mut self, market: MarketKey) {
        let now = self.now.monotonic;
        self.marks.markets.entry(market).or_insert(Watched {
            mark: None,
            misses: 0,
            price_due: now,
            payout_due: now + PAYOUT_EVERY,
            recorded_at: now,
        });
    }

    pub(super) fn fresh_mark(&self, market: &MarketKey) -> Option<Decimal> {
        let (price, at) = self.marks.markets.get(market)?.mark?;
        (self.now.monotonic.since(at) < MARK_LASTS).then_some(price)
    }

    pub(super) fn awaits_first_mark(&self, market: &MarketKey) -> bool {
        let watched = self.marks.markets.get(market);
        watched.is_some_and(|watched| watched.mark.is_none() && watched.misses == 0)
    }

    pub(super) fn start_marks(&mut self) {
        let positions = &self.positions;
        let is_held = |key: &MarketKey| positions.in_market(key).any(|own| !own.size.is_zero());
        self.marks.markets.retain(|key, _| is_held(key));
        let policy = self.policy.clone();
        for venue in policy.venues.values() {
            self.read_markets(venue, Subject::Price);
            if venue.capabilities.settles_on_chain {
                self.read_markets(venue, Subject::Payout);
            }
        }
    }

    /// Reads the markets that are longest overdue, unless such a read is under way.
    fn read_markets(&mut self, venue: &Arc<VenuePolicy>, subject: Subject) {
        let now = self.now.monotonic;
        let mut due = Vec::new();
        for (key, watched) in &self.marks.markets {
            let due_at = match subject {
                Subject::Price => watched.price_due,
                Subject::Payout => watched.payout_due,
            };
            if key.account == venue.account && due_at <= now {
                due.push((due_at, key.market.clone()));
            }
        }
        if due.is_empty() || !self.marks.reading.insert((venue.account.clone(), subject)) {
            return;
        }
        due.sort();
        due.truncate(MARKETS_A_READ);
        let markets: Vec<_> = due.into_iter().map(|(_, market)| market).collect();
        let job = self.start_job(Job::Markets(MarketsRead {
            account: venue.account.clone(),
            markets: markets.clone(),
            started_at: now,
        }));
        self.effects.push(match subject {
            Subject::Price => Effect::ReadPrices(job, venue.clone(), markets),
            Subject::Payout => Effect::ReadPayouts(job, venue.clone(), markets),
        });
    }

    pub(super) fn take_prices(&mut self, read: &MarketsRead, prices: Vec<BestPrices>) {
        let now = self.now.monotonic;
        let reading = (read.account.clone(), Subject::Price);
        self.marks.reading.remove(&reading);
        let mut prices = prices.into_iter();
        for key in read.keys() {
            let price = prices.next().and_then(mark_of);
            let Some(watched) = self.marks.markets.get_mut(&key) else {
                continue;
            };
            let Some(price) = price else {
                watched.price_due =
                    now + LONGEST_WAIT.min(MARK_EVERY * (1 << watched.misses.min(4)));
                watched.misses = watched.misses.saturating_add(1);
                // A market that resolves loses its book.
                watched.payout_due = now;
                continue;
            };
            watched.mark = Some((price, read.started_at));
            watched.misses = 0;
            watched.price_due = now + MARK_EVERY;
            let is_record_due = now >= watched.recorded_at + RECORD_EVERY;
            if is_record_due {
                watched.recorded_at = now;
            }
            self.mark_positions(&key, price, is_record_due);
        }
    }

    fn mark_positions(&mut self, market: &MarketKey, price: Decimal, is_record_due: bool) {
        let open = self
            .positions
            .in_market(market)
            .filter(|own| !own.size.is_zero());
        let keys: Vec<_> = open.map(|position| position.key.clone()).collect();
        for key in keys {
            let Some(position) = self.positions.get_mut(&key) else {
                continue;
            };
            if position.mark(price, self.now.wall_ms) || is_record_due {
                self.log.mark(Key::Position(key), Urgency::Lazy);
            }
        }
    }

    pub(super) fn take_payouts(&mut self, read: &MarketsRead, payouts: Vec<Option<Decimal>>) {
        let reading = (read.account.clone(), Subject::Payout);
        self.marks.reading.remove(&reading);
        let mut payouts = payouts.into_iter();
        for key in read.keys() {
            if let Some(watched) = self.marks.markets.get_mut(&key) {
                watched.payout_due = self.now.monotonic + PAYOUT_EVERY;
            }
            if let Some(payout) = payouts.next().flatten() {
                self.pay_out(&key, payout);
            }
        }
    }
}
