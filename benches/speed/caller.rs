//! A client of ordermux, which checks every outcome.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use ordermux_sandbox::{Venue, markets};

use crate::times;
use crate::venue::REFUSED_SIZE;
use crate::wire::Wire;

pub const BEARER: &str = "benchmark-token-0123456789";
pub const POLYMARKET: &[Venue] = &[Venue::Polymarket];
pub const RESTING_SIZE: &str = "20";

#[derive(serde::Deserialize)]
struct Answer<'a> {
    #[serde(borrow)]
    results: Vec<Verdict<'a>>,
}

#[derive(serde::Deserialize)]
struct Verdict<'a> {
    outcome: &'a str,
}

pub struct Caller {
    wire: Wire,
    has_random_ids: bool,
}

/// A buy that rests. `n` varies its price.
pub fn order(id: &str, venue: Venue, n: usize, size: &str) -> String {
    let (market, price) = match venue {
        Venue::Nado => ("BTC-PERP", format!("{},\"post_only\":true", 60_000 + n)),
        Venue::Xt => ("btc_usdt", (60_000 + n).to_string()),
        _ => (markets::POLYMARKET, format!("0.{}", 30 + n % 15)),
    };
    let venue = venue.name();
    format!(
        r#"{{"client_order_id":"{id}","venue":"{venue}","market":"{market}","side":"buy","price":{price},"size":{size}}}"#
    )
}

impl Caller {
    pub fn connect(address: &str) -> Self {
        Self {
            wire: Wire::connect(address),
            has_random_ids: false,
        }
    }

    /// Otherwise they count up. Random ones each touch a page of their own in the journal's index.
    pub fn with_random_ids(mut self) -> Self {
        self.has_random_ids = true;
        self
    }

    pub fn next_id(&self) -> String {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let id = if self.has_random_ids {
            fastrand::u128(..)
        } else {
            COUNT.fetch_add(1, Relaxed).into()
        };
        format!("{id:032x}")
    }

    pub fn get(&mut self, target: &str) -> String {
        self.wire.call("GET", target, BEARER, "")
    }

    pub fn post(&mut self, target: &str, body: &str) -> String {
        self.wire.post(target, BEARER, body)
    }

    pub fn post_orders(&mut self, target: &str, items: &[String]) -> String {
        let body = format!(r#"{{"orders":[{}]}}"#, items.join(","));
        self.post(target, &body)
    }

    /// From writing the body to having parsed the reply.
    pub fn batch(&mut self, venues: &[Venue], each: usize, size: &str) -> Duration {
        let started = times::now();
        let mut orders = Vec::with_capacity(venues.len() * each);
        for venue in venues {
            orders.extend((0..each).map(|n| order(&self.next_id(), *venue, n, size)));
        }
        let reply = self.post_orders("/v1/orders", &orders);
        let answer: Answer = serde_json::from_str(&reply).unwrap_or_else(|_| panic!("{reply}"));
        let elapsed = times::since(started);

        let expected = if size == REFUSED_SIZE {
            "rejected"
        } else {
            "accepted"
        };
        let as_expected = answer.results.iter().filter(|it| it.outcome == expected);
        assert!(as_expected.count() == orders.len(), "{reply:.900}");
        elapsed
    }

    /// `count` batches back to back, of `each` resting orders for each venue.
    pub fn turn(&mut self, count: usize, venues: &[Venue], each: usize) -> Vec<Duration> {
        let batch = |_| self.batch(venues, each, RESTING_SIZE);
        (0..count).map(batch).collect()
    }
}

/// Has all the callers send their batches of 15 at once, and returns the time until the last ends.
pub fn flood(callers: &mut [Caller], batches_each: usize) -> Duration {
    let started = times::now();
    std::thread::scope(|scope| {
        for caller in callers {
            scope.spawn(move || caller.turn(batches_each, POLYMARKET, 15));
        }
    });
    times::since(started)
}
