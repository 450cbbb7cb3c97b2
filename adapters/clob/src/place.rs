//! One request's worth of orders, from stamp to outcomes.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use futures_util::future::join_all;
use http::Method;
use ordermux_core::transport::{Call, Reply};
use ordermux_core::wallet::{Signatures, random_u64};
use ordermux_core::{Handle, Lane, Market, Outcome, Problem, Shaped, Staged};
use tokio::time::timeout;

use crate::client::Clob;
use crate::credentials::Credentials;
use crate::entry::Seal;
use crate::explain::LONGEST_READ;
use crate::fingerprint::Fingerprint;
use crate::item::{ItemReader, Sent};
use crate::payer::Payer;
use crate::reply;
use crate::sign::{Hashes, Stamp};
use crate::terms::Terms;

/// Larger salts are refused, since the venue reads them as JavaScript numbers.
const SALT_MASK: u64 = (1 << 53) - 1;

struct Entry {
    /// Its place in the request, and so among the signatures.
    index: usize,
    terms: Terms,
    market: Arc<Market>,
    stamp: Stamp,
    hashes: Hashes,
    sent: Sent,
    /// Only where ids are not digests.
    fingerprint: Option<Fingerprint>,
    json: OnceLock<String>,
}

impl Entry {
    fn new(clob: &Clob, index: usize, shaped: &Shaped, stamp: Stamp) -> Result<Self, Problem> {
        let Shaped { order, market, .. } = shaped;
        let terms = clob.terms(order, market)?;
        let hashes = clob
            .signer
            .hash(&clob.account.parties, &terms, market.neg_risk, stamp);
        let mut fingerprint = None;
        if !clob.dialect.routes.ids_are_digests {
            let price = order.price.unwrap_or_default();
            fingerprint = Some(Fingerprint::new(&market.name, &terms, price));
        }
        Ok(Self {
            index,
            sent: Sent {
                digest: hashes.digest.to_string(),
                buys: terms.buys,
                immediate: order.time_in_force.is_immediate(),
                shares: terms.shares(),
                budget: order.notional,
            },
            fingerprint,
            market: market.clone(),
            terms,
            stamp,
            hashes,
            json: OnceLock::new(),
        })
    }

    fn payer(&self) -> Payer {
        Payer {
            token: self.market.name.clone(),
            condition: self.market.native_id.clone(),
            buys: self.terms.buys,
            builder: self.terms.builder,
        }
    }

    fn handle(&self, stamped_at: i64, credentials: &Credentials) -> Handle {
        let key = match &self.fingerprint {
            Some(fingerprint) => fingerprint.to_string(),
            None => self.sent.digest.clone(),
        };
        let end = i64::try_from(self.terms.expiration).unwrap_or_default();
        Handle {
            key,
            stamped_at,
            deadline: (end > 0).then(|| end.saturating_mul(1000)),
            placed_by: Some(credentials.tag),
        }
    }
}

/// The orders for one market, and where each stands in the request.
#[derive(Default)]
struct MarketEntries<'a> {
    positions: Vec<usize>,
    entries: Vec<&'a Entry>,
}

pub struct Batch {
    clob: Arc<Clob>,
    credentials: Arc<Credentials>,
    entries: Vec<Entry>,
    signatures: Signatures,
    stamped_at: i64,
}

impl Batch {
    pub fn new(clob: Arc<Clob>, orders: &[&Shaped]) -> Result<Self, Problem> {
        let stamped_at = clob.clock.now_ms();
        let mut salt = random_u64()?;
        let mut entries = Vec::with_capacity(orders.len());
        for order in orders {
            salt = salt.wrapping_add(1) & SALT_MASK;
            let stamp = Stamp {
                salt,
                now_ms: stamped_at.unsigned_abs(),
            };
            entries.push(Entry::new(&clob, entries.len(), order, stamp)?);
        }
        let to_sign = |entry: &Entry| clob.signer.digest_to_sign(&clob.account, &entry.hashes);
        Ok(Self {
            signatures: Signatures::new(&clob.account.key, entries.iter().map(to_sign)),
            credentials: clob.credentials()?,
            clob,
            entries,
            stamped_at,
        })
    }

    fn json<'a>(&self, entry: &'a Entry) -> Result<&'a str, Problem> {
        let clob = &self.clob;
        let signature = self.signatures.get(entry.index)?;
        let write = || {
            let seal = Seal {
                signature: &clob.signer.wrap(&clob.account, &entry.hashes, signature),
                api_key: self.credentials.key_json.expose(),
            };
            clob.write_entry(&entry.terms, &entry.market, entry.stamp, Some(seal))
        };
        Ok(entry.json.get_or_init(write))
    }

    fn call(&self, entries: &[&Entry]) -> Result<Call, Problem> {
        let items = entries.iter().map(|entry| self.json(entry));
        let items = items.collect::<Result<Vec<&str>, Problem>>()?;
        let body = ["[", &items.join(","), "]"].concat();
        self.clob.signed_call(Method::POST, "/orders", body)
    }

    async fn post(&self, entries: &[&Entry]) -> Vec<Outcome> {
        let clob = &self.clob;
        let offset = clob.clock_offset_ms();
        let call = match self.call(entries) {
            Ok(call) => call,
            Err(problem) => return vec![Outcome::NotSent(problem); entries.len()],
        };
        let reply = match clob.transport.send(Lane::Order, call).await {
            Ok(reply) => reply,
            Err(failure) => return vec![failure.outcome(); entries.len()],
        };
        clob.heed(&reply);
        let mut outcomes = self.read_reply(&reply, entries).await;
        // A read that takes too long leaves the refusals as they are.
        if reply.status == 401 {
            let _ = timeout(LONGEST_READ, clob.explain_by_clock(offset, &mut outcomes)).await;
        }
        self.note_payers(entries, &outcomes);
        outcomes
    }

    /// A pushed fill names only its order's id, and its fee depends on more.
    fn note_payers(&self, entries: &[&Entry], outcomes: &[Outcome]) {
        if !self.clob.profile.capabilities.stream {
            return;
        }
        let mut memory = self.clob.memory.lock();
        for (entry, outcome) in entries.iter().zip(outcomes) {
            let id = match outcome {
                Outcome::Accepted(report) => &report.venue_order_id,
                Outcome::Unknown { .. } => &entry.sent.digest,
                _ => continue,
            };
            memory.payers.insert(id, entry.payer());
        }
    }

    async fn read_reply(&self, reply: &Reply, entries: &[&Entry]) -> Vec<Outcome> {
        let dialect = &self.clob.dialect;
        let reader = ItemReader {
            words: dialect.words,
            ids_are_digests: dialect.routes.ids_are_digests,
        };
        let sent: Vec<&Sent> = entries.iter().map(|entry| &entry.sent).collect();
        let decoded = reply::decode(reply, &sent, reader);
        if !decoded.by_position {
            return decoded.outcomes;
        }
        let prints = entries
            .iter()
            .filter_map(|entry| entry.fingerprint.as_ref());
        let prints: Vec<&Fingerprint> = prints.collect();
        self.clob.check_positions(&prints, decoded.outcomes).await
    }

    /// One paused market refuses a whole request, and that it then placed nothing is only
    /// inferred. So each market has a request of its own from the start, and none is sent again.
    async fn post_by_market(&self, entries: &[&Entry]) -> Vec<Outcome> {
        let mut markets: BTreeMap<&str, MarketEntries> = BTreeMap::new();
        for (position, entry) in entries.iter().enumerate() {
            let market = markets.entry(&entry.market.native_id).or_default();
            market.positions.push(position);
            market.entries.push(entry);
        }
        let posts = markets.values().map(|market| self.post(&market.entries));
        let answers = join_all(posts).await;
        let mut by_position = BTreeMap::new();
        for (market, outcomes) in markets.values().zip(answers) {
            by_position.extend(market.positions.iter().zip(outcomes));
        }
        by_position.into_values().collect()
    }
}

#[async_trait]
impl Staged for Batch {
    fn handles(&self) -> Vec<Handle> {
        let handle = |entry: &Entry| entry.handle(self.stamped_at, &self.credentials);
        self.entries.iter().map(handle).collect()
    }

    fn sign(&self, index: usize) {
        if let Some(entry) = self.entries.get(index) {
            // `send` would meet the same failure.
            let _ = self.json(entry);
        }
    }

    fn signs_each_order(&self) -> bool {
        self.signatures.are_local()
    }

    async fn fetch_signatures(&self) -> Result<(), Problem> {
        self.signatures.fetch().await
    }

    async fn send(&self, chosen: &[usize]) -> Vec<Outcome> {
        let entries = chosen.iter().filter_map(|index| self.entries.get(*index));
        let entries: Vec<&Entry> = entries.collect();
        if self.clob.dialect.routes.ids_are_digests {
            self.post(&entries).await
        } else {
            self.post_by_market(&entries).await
        }
    }
}
