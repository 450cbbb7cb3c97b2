//! One request's worth of orders, from stamp to outcomes.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::join_all;
use http::Method;
use ordermux_core::wallet::random_u64;
use ordermux_core::{Handle, Lane, Market, Outcome, Problem, Shaped, Staged};

use crate::client::Clob;
use crate::credentials::Credentials;
use crate::entry::Seal;
use crate::fingerprint::Fingerprint;
use crate::records;
use crate::reply::{self, Decoded, Sent};
use crate::sign::{Hashes, Stamp};
use crate::terms::Terms;

/// Larger salts are refused, since the venue reads them as JavaScript numbers.
const SALT_MASK: u64 = (1 << 53) - 1;

struct Entry {
    terms: Terms,
    market: Arc<Market>,
    stamp: Stamp,
    hashes: Hashes,
    sent: Sent,
    /// Only where ids are not digests.
    fingerprint: Option<Fingerprint>,
    json: OnceLock<String>,
}

pub struct Batch {
    clob: Arc<Clob>,
    credentials: Arc<Credentials>,
    entries: Vec<Entry>,
    stamped_at: i64,
}

impl Batch {
    pub fn new(clob: Arc<Clob>, orders: &[&Shaped]) -> Result<Self, Problem> {
        let (stamped_at, first_salt) = (clob.clock.now_ms(), random_u64()?);
        let entry = |(Shaped { order, market, .. }, offset): (&Shaped, u64)| {
            let terms = clob.terms(order, market)?;
            let stamp = Stamp {
                salt: first_salt.wrapping_add(offset) & SALT_MASK,
                now_ms: stamped_at.unsigned_abs(),
            };
            let hashes = clob
                .signer
                .hash(&clob.account.parties, &terms, market.neg_risk, stamp);
            let immediate = order.time_in_force.is_immediate();
            Ok(Entry {
                sent: Sent {
                    digest: hashes.digest.to_string(),
                    buys: terms.buys,
                    immediate,
                    shares: terms.shares(),
                    budget: order.notional,
                },
                fingerprint: (!clob.dialect.routes.ids_are_digests).then(|| {
                    Fingerprint::new(&market.name, &terms, order.price.unwrap_or_default())
                }),
                market: market.clone(),
                terms,
                stamp,
                hashes,
                json: OnceLock::new(),
            })
        };
        let entries = orders
            .iter()
            .copied()
            .zip(0..)
            .map(entry)
            .collect::<Result<_, Problem>>()?;
        Ok(Self {
            credentials: clob.credentials()?,
            clob,
            entries,
            stamped_at,
        })
    }

    fn json<'a>(&self, entry: &'a Entry) -> &'a str {
        entry.json.get_or_init(|| {
            let signature = self.clob.signer.sign(&self.clob.account, &entry.hashes);
            let seal = Seal {
                signature: &signature,
                api_key: self.credentials.key_json.expose(),
            };
            self.clob
                .write_entry(&entry.terms, &entry.market, entry.stamp, Some(seal))
        })
    }

    async fn post(&self, entries: &[&Entry]) -> Vec<Outcome> {
        let items: Vec<&str> = entries.iter().map(|entry| self.json(entry)).collect();
        let call = match self.clob.signed_call(
            Method::POST,
            "/orders",
            ["[", &items.join(","), "]"].concat(),
        ) {
            Ok(call) => call,
            Err(problem) => return vec![Outcome::NotSent(problem); entries.len()],
        };
        let reply = match self.clob.transport.send(Lane::Order, call).await {
            Ok(reply) => reply,
            Err(failure) => return vec![failure.outcome(); entries.len()],
        };
        self.clob.heed(&reply);
        let sent: Vec<&Sent> = entries.iter().map(|entry| &entry.sent).collect();
        let Decoded {
            outcomes,
            by_position,
        } = reply::decode(&reply, &sent, self.clob.dialect.routes.ids_are_digests);
        if by_position {
            self.check_positions(entries, outcomes).await
        } else {
            outcomes
        }
    }

    /// A reply whose ids were made in turn and that refuses nothing is in
    /// order. Any other is held against the venue's own records.
    async fn check_positions(&self, entries: &[&Entry], outcomes: Vec<Outcome>) -> Vec<Outcome> {
        let ids: Vec<&str> = outcomes.iter().filter_map(accepted_id).collect();
        let rising = ids.is_sorted_by(|a, b| was_made_before(a, b));
        let all_alike = entries.windows(2).all(|pair| {
            pair.first().map(|a| &a.fingerprint) == pair.last().map(|b| &b.fingerprint)
        });
        if all_alike || (rising && ids.len() == entries.len()) {
            return outcomes;
        }
        let mut found = HashMap::new();
        // Reads can lag behind the reply.
        for pause in [0, 100, 300] {
            if found.len() < ids.len() {
                tokio::time::sleep(Duration::from_millis(pause)).await;
                found.extend(self.clob.records_by_id(&ids, Lane::Order).await);
            }
        }
        let fits =
            |entry: &Entry, id: &str| Some(entry.fingerprint.as_ref()?.matches(found.get(id)?));
        let verdicts: Vec<Option<bool>> = entries
            .iter()
            .zip(&outcomes)
            .filter_map(|(entry, outcome)| Some(fits(entry, accepted_id(outcome)?)))
            .collect();
        if verdicts.iter().all(|fits| fits.unwrap_or(rising)) {
            return outcomes;
        }
        if !verdicts.contains(&Some(false)) {
            return outcomes
                .iter()
                .map(|outcome| {
                    reply::with_unconfirmed_id(Outcome::unmatched(), accepted_id(outcome))
                })
                .collect();
        }
        let mut unassigned = ids.clone();
        let mut take = |entry: &&Entry| {
            let id = unassigned.remove(
                unassigned
                    .iter()
                    .position(|id| fits(entry, id) == Some(true))?,
            );
            records::order(found.get(id)?).map(|record| Outcome::Accepted(record.report))
        };
        let assigned: Vec<Option<Outcome>> = entries.iter().map(&mut take).collect();
        let others: Vec<Outcome> = outcomes
            .iter()
            .filter(|outcome| accepted_id(outcome).is_none())
            .cloned()
            .collect();
        let rest = Outcome::shared_refusal(&others)
            .filter(|_| unassigned.is_empty())
            .unwrap_or_else(Outcome::unmatched);
        assigned
            .into_iter()
            .map(|outcome| outcome.unwrap_or_else(|| rest.clone()))
            .collect()
    }

    /// One paused market refuses a whole request, and that it then placed nothing is only
    /// inferred. So each market has a request of its own from the start, and none is sent again.
    async fn post_by_market(&self, entries: &[&Entry]) -> Vec<Outcome> {
        let mut markets: BTreeMap<&str, (Vec<usize>, Vec<&Entry>)> = BTreeMap::new();
        for (position, entry) in entries.iter().enumerate() {
            markets
                .entry(&entry.market.native_id)
                .or_default()
                .extend([(position, *entry)]);
        }
        let posts = markets.values().map(|(positions, entries)| async move {
            positions.iter().zip(self.post(entries).await)
        });
        let mut outcomes: Vec<_> = join_all(posts).await.into_iter().flatten().collect();
        outcomes.sort_by_key(|(position, _)| **position);
        outcomes.into_iter().map(|(_, outcome)| outcome).collect()
    }
}

/// A ULID is ten digits of time and then chance, so within a millisecond only ids that count up show anything.
fn was_made_before(a: &str, b: &str) -> bool {
    let shared = a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count();
    a < b && !(10..22).contains(&shared)
}

fn accepted_id(outcome: &Outcome) -> Option<&str> {
    match outcome {
        Outcome::Accepted(report) => Some(&report.venue_order_id),
        _ => None,
    }
}

#[async_trait]
impl Staged for Batch {
    fn handles(&self) -> Vec<Handle> {
        let handle = |entry: &Entry| Handle {
            key: entry
                .fingerprint
                .as_ref()
                .map_or_else(|| entry.sent.digest.clone(), Fingerprint::to_string),
            stamped_at: self.stamped_at,
            deadline: i64::try_from(entry.terms.expiration)
                .ok()
                .filter(|end| *end > 0)
                .map(|end| end.saturating_mul(1000)),
        };
        self.entries.iter().map(handle).collect()
    }

    fn sign(&self, index: usize) {
        if let Some(entry) = self.entries.get(index) {
            self.json(entry);
        }
    }

    fn signs_each_order(&self) -> bool {
        true
    }

    async fn send(&self, chosen: &[usize]) -> Vec<Outcome> {
        let entries: Vec<&Entry> = chosen
            .iter()
            .filter_map(|index| self.entries.get(*index))
            .collect();
        if self.clob.dialect.routes.ids_are_digests {
            self.post(&entries).await
        } else {
            self.post_by_market(&entries).await
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_that_rise_by_chance_show_no_order() {
        let first = "01MABX53BV601JTCBDHVBA5JYE";
        assert!(was_made_before(first, "01MABX53BW0000000000000000"));
        assert!(was_made_before(first, "01MABX53BV601JTCBDHVBA5JYF"));
        assert!(!was_made_before(first, "01MABX53BVQ4T0XT5N9WV9F66B"));
        assert!(!was_made_before(first, "01MABX53BTZZZZZZZZZZZZZZZZ"));
    }
}
