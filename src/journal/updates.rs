//! Moving stored orders. Each write is tried from the caller's copy, and made again from the
//! stored one if that has moved on.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use ordermux_core::{Outcome, Report};
use ulid::Ulid;

use super::db::{Cell, Cells, Result, cells};
use super::orders::{self, Filter};
use super::{Tx, Update};
use crate::order::{Change, Fate, Order, Snapshot, Stage};

pub(super) const UPDATE: &str = "UPDATE orders SET version = ?3, stage = ?4, status = ?5, updated_at = ?6, state = ?7 \
    WHERE id = ?1 AND version = ?2";
pub(super) const CLAIM: &str = "INSERT INTO claims VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING";
/// Far more orders than can be in doubt at one venue while it is still sent any.
const MAX_PEERS: usize = 20_000;

/// An order that never left is erased, which frees its id.
pub fn is_withdrawal((order, change): &Update) -> bool {
    matches!(change, Change::Answered(Outcome::NotSent(_)))
        && order.stage() == Stage::Sending
        && order.state.legs.is_empty()
}

pub(super) fn row<'a>(before: &Order, after: &Order, at: i64, state: Cell<'a>) -> Cells<'a> {
    cells![
        after.id,
        before.version,
        after.version,
        after.stage() as i64,
        after.status().name(),
        at,
        state
    ]
}

/// Only on-chain books have ids that equal orders could confuse, and a digest is no such id.
pub(super) fn claim(before: &Order, after: &Order) -> Option<Cells<'static>> {
    let id = after
        .state
        .venue_order_id
        .as_ref()
        .filter(|id| **id != after.intent.handle.key)?;
    (before.state.venue_order_id.is_none() && after.intent.settles_on_chain)
        .then(|| cells![after.intent.account.to_string(), id.clone(), after.id])
}

struct Draft {
    before: Arc<Order>,
    /// `None` to erase it.
    after: Option<Arc<Order>>,
    snapshots: Vec<Snapshot>,
}

impl Draft {
    fn new<'a>(before: Arc<Order>, changes: impl Iterator<Item = &'a Change>, now: i64) -> Self {
        let (mut order, mut snapshots) = (before.clone(), Vec::new());
        for change in changes {
            if matches!(change, Change::Answered(Outcome::NotSent(_)))
                && is_withdrawal(&(order.clone(), change.clone()))
            {
                return Self {
                    before,
                    after: None,
                    snapshots,
                };
            }
            if let Some(changed) = order.changed(change, now) {
                let latest = changed.state.history.last();
                snapshots.extend(
                    latest
                        .filter(|_| latest != order.state.history.last())
                        .cloned(),
                );
                order = Arc::new(changed);
            }
        }
        Self {
            before,
            after: Some(order),
            snapshots,
        }
    }
}

impl Tx<'_> {
    /// Returns, for each update, its order as it then stands.
    pub fn apply(&mut self, updates: &[Update]) -> Result<Vec<Arc<Order>>> {
        let mut changes: HashMap<Ulid, Vec<&Change>> = HashMap::with_capacity(updates.len());
        let mut copies = Vec::with_capacity(updates.len());
        for (order, change) in updates {
            let list = changes.entry(order.id).or_default();
            copies.extend(list.is_empty().then(|| order.clone()));
            list.push(change);
        }
        // A parent's state is not made of facts that only grow, so a copy of it proves nothing.
        let (mut copies, doubted): (Vec<_>, Vec<_>) = copies
            .into_iter()
            .partition(|order| order.version >= 0 && !order.intent.is_parent());
        copies.extend(orders::by_ids(
            self.db,
            doubted.iter().map(|order| order.id),
        )?);
        let (mut current, mut kin) = (HashMap::with_capacity(copies.len()), Vec::new());
        // No one else writes while we do, so a second round is the last.
        for _ in 0..2 {
            let draft = |order: Arc<Order>| {
                Draft::new(
                    order.clone(),
                    changes.get(&order.id).into_iter().flatten().copied(),
                    self.now,
                )
            };
            let drafts = copies.into_iter().map(draft).collect();
            let stale = self.store(drafts, &mut current, &mut kin)?;
            copies = orders::by_ids(self.db, stale)?;
        }
        if !kin.is_empty() {
            let relatives = orders::by_ids(self.db, kin.iter().map(|(id, _)| *id))?;
            let with_order = |(id, change)| {
                Some((
                    relatives.iter().find(|order| order.id == id)?.clone(),
                    change,
                ))
            };
            self.apply(&kin.into_iter().filter_map(with_order).collect::<Vec<_>>())?;
        }
        Ok(updates
            .iter()
            .map(|(order, _)| current.get(&order.id).unwrap_or(order).clone())
            .collect())
    }

    /// Returns the ids of the drafts that were made from a stale copy. What follows for parents and
    /// legs goes into `kin`.
    fn store(
        &mut self,
        drafts: Vec<Draft>,
        current: &mut HashMap<Ulid, Arc<Order>>,
        kin: &mut Vec<(Ulid, Change)>,
    ) -> Result<Vec<Ulid>> {
        let (mut writes, mut rows, mut erasures) = (Vec::new(), Vec::new(), Vec::new());
        for draft in drafts {
            match &draft.after {
                Some(after) if after.version == draft.before.version => {
                    drop(current.insert(after.id, after.clone()))
                }
                Some(after) => {
                    rows.push(row(
                        &draft.before,
                        after,
                        self.now,
                        serde_json::to_string(&after.state)?.into(),
                    ));
                    writes.push(draft);
                }
                None => erasures.push(draft),
            }
        }
        let mut counts = if rows.is_empty() {
            Vec::new()
        } else {
            self.db.execute_each(UPDATE, &rows)?
        };
        if !erasures.is_empty() {
            let rows: Vec<_> = erasures
                .iter()
                .map(|draft| cells![draft.before.id, draft.before.version])
                .collect();
            counts.extend(
                self.db
                    .execute_each("DELETE FROM orders WHERE id = ?1 AND version = ?2", &rows)?,
            );
        }
        let (mut stale, mut claims) = (Vec::new(), Vec::new());
        for (
            Draft {
                before,
                after,
                snapshots,
            },
            count,
        ) in writes.into_iter().chain(erasures).zip(counts)
        {
            if count == 0 {
                stale.push(before.id);
                continue;
            }
            self.usage.load(self.db, &before)?;
            self.usage.shift(Some(&before), after.as_deref());
            kin.extend(before.intent.parent.map(|parent| {
                (
                    parent,
                    Change::Leg(before.id, after.as_ref().map(|leg| leg.as_leg())),
                )
            }));
            let Some(after) = after else { continue };
            if after.state.cancel_requested && !before.state.cancel_requested {
                kin.extend(
                    after
                        .state
                        .legs
                        .iter()
                        .map(|(leg, _)| (*leg, Change::CancelRequested)),
                );
            }
            claims.extend(claim(&before, &after));
            self.changed
                .extend(snapshots.is_empty().then(|| (after.clone(), None)));
            self.changed.extend(
                snapshots
                    .into_iter()
                    .map(|snapshot| (after.clone(), Some(snapshot))),
            );
            current.insert(after.id, after);
        }
        if !claims.is_empty() {
            self.db.execute_each(CLAIM, &claims)?;
        }
        Ok(stale)
    }

    /// Which of these ids already belong to an order.
    pub fn claimed<'a>(
        &mut self,
        account: &str,
        ids: impl Iterator<Item = &'a str>,
    ) -> Result<HashSet<String>> {
        let sql = "SELECT venue_order_id FROM claims WHERE account = ?1 AND venue_order_id = ?2";
        let rows = self
            .db
            .query_each(sql, &ids.map(|id| cells![account, id]).collect::<Vec<_>>())?;
        Ok(rows.iter().map(|row| row.text(0).to_owned()).collect())
    }

    /// Gives lost orders the ids found under their fingerprint, oldest to oldest, but only where
    /// there is exactly one for each and a swap could not move a fill between clients.
    pub fn adopt(&mut self, account: &str, found: &[(Arc<Order>, Vec<Report>)]) -> Result<()> {
        let filter = Filter {
            account: Some(account.to_owned()),
            up_to: Some(Stage::Lost),
            ..Filter::default()
        };
        let unsettled = orders::page(self.db, &filter, None, MAX_PEERS)?;
        for (order, candidates) in found.iter().filter(|_| unsettled.next.is_none()) {
            let is_equal = |peer: &&Arc<Order>| peer.intent.handle.key == order.intent.handle.key;
            let peers: Vec<_> = unsettled.orders.iter().rev().filter(is_equal).collect();
            let is_alike = |peer: &&Arc<Order>| {
                peer.state.fate == Fate::Unknown && peer.intent.client == order.intent.client
            };
            // The oldest order's candidates include those of all the others.
            let oldest = peers
                .iter()
                .min_by_key(|peer| peer.intent.handle.stamped_at);
            if oldest.is_none_or(|oldest| oldest.id != order.id) || !peers.iter().all(is_alike) {
                continue;
            }
            let claimed = self.claimed(
                account,
                candidates
                    .iter()
                    .map(|report| report.venue_order_id.as_str()),
            )?;
            let free: Vec<_> = candidates
                .iter()
                .filter(|report| !claimed.contains(&report.venue_order_id))
                .collect();
            if free.len() == peers.len() {
                let adopt = |(peer, report): (&Arc<Order>, &Report)| {
                    (peer.clone(), Change::Seen(report.clone()))
                };
                self.apply(&peers.into_iter().zip(free).map(adopt).collect::<Vec<_>>())?;
            }
        }
        Ok(())
    }
}
