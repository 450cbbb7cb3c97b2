//! Who gets what is left: cancels, then orders with clients taking turns, then background reads.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use ordermux_core::budget::Limit;
use ordermux_core::{Cost, Lane};

use super::meter::Meter;
use crate::journal::Tx;
use crate::journal::db::{Db, Result, Row, cells};

#[derive(Debug)]
pub struct Ask {
    pub account: String,
    pub lane: Lane,
    /// Empty for ordermux's own requests.
    pub client: String,
    pub cost: Cost,
    pub weights: Vec<u32>,
}

impl Ask {
    pub fn limits(&self) -> impl Iterator<Item = &Arc<Limit>> {
        self.cost.per_request.iter().chain(&self.cost.per_weight)
    }

    /// What the first `granted` items cost at each limit.
    pub fn charges(&self, granted: usize) -> impl Iterator<Item = (&Arc<Limit>, i64)> {
        let weight = self
            .weights
            .iter()
            .take(granted)
            .map(|weight| i64::from(*weight))
            .sum();
        self.cost.per_request.iter().map(|limit| (limit, 1)).chain(
            self.cost
                .per_weight
                .iter()
                .map(move |limit| (limit, weight)),
        )
    }
}

#[derive(Clone, Debug, Default)]
pub struct Meters(pub HashMap<String, Meter>);

impl Meters {
    pub fn load<'a>(db: &mut dyn Db, limits: impl Iterator<Item = &'a Arc<Limit>>) -> Result<Self> {
        let keys: HashSet<&str> = limits.map(|limit| limit.key.as_str()).collect();
        let sets: Vec<_> = keys.into_iter().map(|key| cells![key]).collect();
        Self::decode(&db.query_each("SELECT name, meter FROM budgets WHERE name = ?1", &sets)?)
    }

    pub fn load_all(db: &mut dyn Db) -> Result<Self> {
        Self::decode(&db.query("SELECT name, meter FROM budgets", cells![])?)
    }

    fn decode(rows: &[Row]) -> Result<Self> {
        rows.iter()
            .map(|row| Ok((row.text(0).to_owned(), row.json(1)?)))
            .collect::<Result<_>>()
            .map(Self)
    }

    /// The names and JSON of these meters.
    pub fn encode<'a>(
        &self,
        keys: impl Iterator<Item = &'a String>,
    ) -> Result<Vec<(String, String)>> {
        let meters = keys.filter_map(|key| self.0.get_key_value(key));
        meters
            .map(|(key, meter)| Ok((key.clone(), serde_json::to_string(meter)?)))
            .collect()
    }

    pub fn save(&self, tx: &mut Tx) -> Result<()> {
        tx.save_meters(
            self.encode(self.0.keys())?
                .iter()
                .map(|(key, meter)| (key.as_str(), meter.as_str())),
        )
    }

    pub fn of(&mut self, limit: &Limit) -> &mut Meter {
        self.0.entry(limit.key.clone()).or_default()
    }

    pub fn room(&mut self, limit: &Limit, lane: Lane, now: i64) -> i64 {
        self.of(limit).left(limit, now)
            - if lane < Lane::Order {
                0
            } else {
                i64::from(limit.reserve)
            }
    }

    /// How many items each may send now. `asks` are in order of precedence.
    pub fn allot(&mut self, asks: &[Arc<Ask>], now: i64) -> Vec<usize> {
        let mut rivals: HashMap<&str, HashSet<&str>> = HashMap::new();
        for ask in asks.iter().filter(|ask| !ask.client.is_empty()) {
            rivals.entry(&ask.account).or_default().insert(&ask.client);
        }
        let contested: HashSet<&str> = rivals
            .iter()
            .filter(|(_, clients)| clients.len() > 1)
            .map(|(account, _)| *account)
            .collect();
        // Whoever is waiting for a limit keeps those behind, cancels apart, from taking what trickles in.
        let mut awaited: HashSet<&str> = HashSet::new();
        let mut grants = Vec::with_capacity(asks.len());
        for ask in asks {
            let mut shares = 1;
            if let Some(clients) = rivals
                .get_mut(ask.account.as_str())
                .filter(|_| !ask.client.is_empty() && contested.contains(ask.account.as_str()))
            {
                shares = clients.len();
                if !clients.remove(ask.client.as_str()) {
                    grants.push(0);
                    continue;
                }
            }
            let mut granted = ask.weights.len();
            for (limit, by_weight) in ask
                .cost
                .per_request
                .iter()
                .map(|limit| (limit, false))
                .chain(ask.cost.per_weight.iter().map(|limit| (limit, true)))
            {
                let room = if ask.lane != Lane::Cancel && awaited.contains(limit.key.as_str()) {
                    0
                } else {
                    self.room(limit, ask.lane, now)
                };
                let first = if by_weight {
                    ask.weights.first().map_or(1, |weight| i64::from(*weight))
                } else {
                    1
                };
                if room < first {
                    granted = 0;
                    // One that can never fit must not hold up the rest.
                    awaited.extend(
                        (first <= i64::from(limit.capacity - limit.reserve))
                            .then_some(limit.key.as_str()),
                    );
                } else if by_weight {
                    let mut left = (room / shares as i64).max(first);
                    let fits = |weight: &&u32| {
                        left -= i64::from(**weight);
                        left >= 0
                    };
                    granted = granted.min(ask.weights.iter().take_while(fits).count());
                }
            }
            ask.charges(granted)
                .filter(|_| granted > 0)
                .for_each(|(limit, amount)| self.of(limit).hold(amount, now));
            grants.push(granted);
        }
        grants
    }
}

#[cfg(test)]
mod tests {
    use ordermux_core::budget::Refill;

    use super::*;

    fn ask(lane: Lane, client: &str, weights: &[u32]) -> Arc<Ask> {
        let limit = Limit {
            name: "all",
            key: "all".into(),
            capacity: 100,
            refill: Refill::Window { millis: 10_000 },
            reserve: 10,
        };
        let cost = Cost::new(&[], &[&[Arc::new(limit)]]);
        Arc::new(Ask {
            account: "a".into(),
            lane,
            client: client.into(),
            cost,
            weights: weights.to_vec(),
        })
    }

    #[test]
    fn orders_leave_the_reserve_to_cancels() {
        let mut meters = Meters::default();
        assert_eq!(
            meters.allot(
                &[
                    ask(Lane::Order, "a", &[1; 50]),
                    ask(Lane::Order, "a", &[1; 50])
                ],
                0
            ),
            [50, 40]
        );
        assert_eq!(
            meters.allot(
                &[ask(Lane::Cancel, "", &[1; 50]), ask(Lane::Order, "a", &[1])],
                1
            ),
            [10, 0]
        );
    }

    #[test]
    fn waiting_clients_share_what_is_left() {
        let asks = [
            ask(Lane::Order, "a", &[1; 90]),
            ask(Lane::Order, "a", &[1; 90]),
            ask(Lane::Order, "b", &[1; 90]),
        ];
        assert_eq!(Meters::default().allot(&asks, 0), [45, 0, 45]);
    }

    #[test]
    fn a_heavy_order_is_not_overtaken_by_background_reads() {
        let asks = [
            ask(Lane::Order, "a", &[20; 5]),
            ask(Lane::Order, "a", &[20]),
            ask(Lane::Background, "", &[1]),
        ];
        assert_eq!(Meters::default().allot(&asks, 0), [4, 0, 0]);
    }
}
