//! One market on one connection: what is known of its book, and when to ask for what.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::sequence::{Change, Gap, Snapshot};
use crate::clock::Monotonic;
use crate::live_book::BookEvent;
use crate::{Book, Market};

/// Enough to bring a snapshot up to date that is some seconds old when it arrives.
const MAX_RECENT_CHANGES: usize = 100;
/// A quiet book looks just like a lost subscription, or a market that was switched off.
const READ_AGAIN_WHEN_QUIET_FOR: Duration = Duration::from_secs(30);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

pub struct Subscription {
    /// Of the request, which its reply repeats.
    pub id: i64,
    pub market: Arc<Market>,
    requested_at: Monotonic,
    is_granted: bool,
    recent: VecDeque<Change>,
    /// `None` while the book is unknown.
    current: Option<Snapshot>,
    changed_at: Monotonic,
    read_at: Monotonic,
    /// The snapshots that were asked for since a book last held for a while.
    reads: u32,
}

impl Subscription {
    pub fn new(id: i64, market: Arc<Market>) -> Self {
        Self {
            id,
            market,
            requested_at: Monotonic::LONG_AGO,
            is_granted: false,
            recent: VecDeque::new(),
            current: None,
            changed_at: Monotonic::LONG_AGO,
            read_at: Monotonic::LONG_AGO,
            reads: 0,
        }
    }

    /// A request that is refused or ignored is repeated, and costs the other markets nothing.
    pub fn request_due(&self) -> Monotonic {
        if self.is_granted {
            return Monotonic::NEVER;
        }
        self.requested_at + LONGEST_RETRY
    }

    pub fn note_request(&mut self, now: Monotonic) {
        self.requested_at = now;
    }

    pub fn note_granted(&mut self) {
        self.is_granted = true;
    }

    /// When the next snapshot is needed. One from before the grant could miss a change.
    pub fn read_due(&self) -> Monotonic {
        if !self.is_granted {
            return Monotonic::NEVER;
        }
        if self.current.is_some() {
            return self.changed_at + READ_AGAIN_WHEN_QUIET_FOR;
        }
        let doublings = self.reads.saturating_sub(1).min(10);
        self.read_at + (FIRST_RETRY * (1 << doublings)).min(LONGEST_RETRY)
    }

    /// Returns whether it is the first.
    pub fn begin_read(&mut self) -> bool {
        self.reads = self.reads.saturating_add(1);
        self.read_at == Monotonic::LONG_AGO
    }

    /// `None` stands for a read that failed.
    pub fn take_snapshot(
        &mut self,
        snapshot: Option<Snapshot>,
        now: Monotonic,
    ) -> Option<BookEvent> {
        self.forgive_reads(now);
        self.read_at = now;
        let Some(mut snapshot) = snapshot else {
            return self.lose();
        };
        for change in &self.recent {
            if snapshot.apply(change).is_err() {
                return self.lose();
            }
        }
        let book = snapshot.book();
        if book.is_ok() {
            self.current = Some(snapshot);
        }
        self.announce(book, now)
    }

    /// `None` stands for a change that is unreadable or late.
    pub fn take_change(&mut self, change: Option<Change>, now: Monotonic) -> Option<BookEvent> {
        self.is_granted = true;
        self.forgive_reads(now);
        let Some(change) = change else {
            return self.lose();
        };
        if self.recent.len() == MAX_RECENT_CHANGES {
            self.recent.pop_front();
        }
        self.recent.push_back(change);
        let current = self.current.as_mut()?;
        let book = match current.apply(self.recent.back()?) {
            Ok(false) => return None,
            Ok(true) => current.book(),
            Err(gap) => Err(gap),
        };
        self.announce(book, now)
    }

    fn forgive_reads(&mut self, now: Monotonic) {
        if self.current.is_some() && now.since(self.read_at) >= LONGEST_RETRY {
            self.reads = 0;
        }
    }

    fn announce(&mut self, book: Result<Book, Gap>, now: Monotonic) -> Option<BookEvent> {
        let Ok(book) = book else {
            return self.lose();
        };
        self.changed_at = now;
        Some(BookEvent::Book(self.market.name.clone(), book))
    }

    /// `None` if the book was unknown already.
    pub fn lose(&mut self) -> Option<BookEvent> {
        self.current.take()?;
        Some(BookEvent::Lost(self.market.name.clone()))
    }
}
