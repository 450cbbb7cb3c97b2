//! The inbox and the tables take turns. A write that touches orders closes the inbox, folds all of
//! it first, and opens it again when it has committed. Whatever the inbox declines goes that way.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Inbox, Pending, ring};
use crate::journal::Tx;
use crate::journal::db::{Result, Survives, cells};
use crate::journal::writer::Reach;
use crate::order::Order;

const RETRY_AFTER: Duration = Duration::from_millis(200);
/// The tables are synced once this much of the ring is waiting to be reused, or a change is this old.
const SYNC_AFTER_BYTES: u64 = ring::SIZE / 4;
const SYNC_AFTER: Duration = Duration::from_millis(900);

/// One transaction's share in the inbox.
pub struct Turn {
    entries: Vec<Pending>,
    pub survives: Survives,
}

impl Inbox {
    /// `queue` hands the writer a write that no intent may overtake, and says whether it took it.
    pub fn hold_back_for(&self, queue: impl FnOnce() -> bool) -> bool {
        self.state.lock().queued += 1;
        let is_queued = queue();
        if !is_queued {
            self.state.lock().queued -= 1;
        }
        is_queued
    }

    /// `reaches` has one item for each write of the transaction.
    pub fn begin(&self, reaches: &[Reach], survives: Survives) -> Turn {
        let (state, now) = (&mut *self.state.lock(), Instant::now());
        state.writing_since = Some(now);
        state.queued = state.queued.saturating_sub(
            reaches
                .iter()
                .filter(|reach| **reach == Reach::Anything)
                .count(),
        );
        state.closed |= reaches.iter().any(|reach| *reach >= Reach::Orders);
        let is_sync_due = state
            .unsynced_since
            .is_some_and(|since| now - since > SYNC_AFTER);
        let survives = if is_sync_due {
            Survives::PowerLoss
        } else {
            survives
        };
        let is_aside = !state.closed && reaches.iter().all(|reach| *reach == Reach::Aside);
        if is_aside && state.fold_at.is_none_or(|at| at > now) {
            return Turn {
                entries: Vec::new(),
                survives,
            };
        }
        state.fold_at = None;
        let needs_room = !state.pending.is_empty()
            && state
                .ring
                .as_ref()
                .is_some_and(|ring| ring.used() > SYNC_AFTER_BYTES);
        let survives = if needs_room {
            Survives::PowerLoss
        } else {
            survives
        };
        Turn {
            entries: state.pending.iter().cloned().collect(),
            survives,
        }
    }

    /// `changed` is `None` if the commit failed.
    pub fn end(&self, turn: &Turn, changed: Option<&[Arc<Order>]>) {
        let state = &mut *self.state.lock();
        (state.writing_since, state.last_write_failed) = (None, changed.is_none());
        if let Some(changed) = changed {
            state
                .pending
                .drain(..turn.entries.len())
                .for_each(|(entry, _)| state.mirror.folded(&entry));
            if turn.survives == Survives::PowerLoss {
                state.unsynced_since = None;
                state
                    .ring
                    .iter_mut()
                    .zip(turn.entries.last())
                    .for_each(|(ring, (_, end))| ring.tail = *end);
            } else if !changed.is_empty() {
                state.unsynced_since.get_or_insert_with(Instant::now);
            }
            if std::mem::take(&mut state.closed) {
                state.mirror.overtaken(changed);
            }
        } else {
            // It may have gone through all the same.
            if state.closed {
                state.mirror.untouched.clear();
            }
            state.fold_at = (!state.pending.is_empty()).then(|| Instant::now() + RETRY_AFTER);
        }
        self.turn_over.notify_waiters();
    }
}

impl Turn {
    pub fn fold(&self, tx: &mut Tx) -> Result<()> {
        let Some((_, end)) = self.entries.last() else {
            return Ok(());
        };
        let folded = tx
            .db
            .number("SELECT folded FROM inbox", cells![])?
            .cast_unsigned();
        let new = self.entries.iter().filter(|(_, end)| *end > folded);
        tx.fold(&new.map(|(entry, _)| entry.as_ref()).collect::<Vec<_>>())?;
        tx.db
            .execute("UPDATE inbox SET folded = ?1", cells![end.cast_signed()])
            .map(drop)
    }
}
