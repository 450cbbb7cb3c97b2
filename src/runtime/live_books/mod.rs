//! Books that are kept from a venue's public stream, so that an order need not read one first.
//!
//! `table.rs` decides which books are kept and trusted. `feed.rs` runs the stream, and compares its
//! books with REST. A book that is in any doubt is not given out.

mod compare;
mod feed;
mod table;
#[cfg(test)]
mod table_tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub use feed::Feed;
use metrics::counter;
use ordermux_core::{Market, clock};
use parking_lot::Mutex;
pub use table::{DatedBook, Demand};
use table::{Fallback, Table};
use tokio::sync::watch;

use crate::order::VenueName;

pub struct LiveBooks {
    venue: VenueName,
    table: Mutex<Table>,
    /// Changed only under the table's lock.
    wanted: watch::Sender<Vec<Arc<Market>>>,
    /// Until the adapter says otherwise.
    has_stream: AtomicBool,
}

impl LiveBooks {
    pub fn new(venue: VenueName) -> Self {
        Self {
            venue,
            table: Mutex::default(),
            wanted: watch::Sender::default(),
            has_stream: AtomicBool::new(true),
        }
    }

    pub fn want(&self, market: &Market, demand: Demand) {
        let mut table = self.table.lock();
        if table.want(market, demand, clock::monotonic()) {
            self.wanted.send_replace(table.markets());
        }
    }

    /// The book if it is warm. Either way, the market is now in use.
    pub fn get(&self, market: &Market, demand: Demand) -> Option<DatedBook> {
        if !self.has_stream.load(Ordering::Relaxed) {
            return None;
        }
        self.want(market, demand);
        let warm = self.table.lock().warm(&market.name, clock::monotonic());
        let venue = self.venue.to_string();
        let reason = match warm {
            Ok(book) => {
                counter!("ordermux_live_book_reads_total", "venue" => venue).increment(1);
                return Some(book);
            }
            Err(Fallback::Cold) => "cold",
            Err(Fallback::Stale) => "stale",
            Err(Fallback::Distrusted) => "distrusted",
        };
        counter!("ordermux_book_fallbacks_total", "venue" => venue, "reason" => reason)
            .increment(1);
        None
    }

    pub fn count_warm(&self) -> usize {
        self.table.lock().count_warm(clock::monotonic())
    }

    fn count_fault(&self, kind: &'static str) {
        let venue = self.venue.to_string();
        counter!("ordermux_book_stream_faults_total", "venue" => venue, "kind" => kind)
            .increment(1);
    }
}
