//! What the gateway, the archive and the stream prove about one order.
//!
//! The gateway knows only what rests, and the archive only what has matched. So an order's end and
//! its final figure may each need evidence of their own.

use ordermux_core::{Decimal, End, Finding, Placed, Progress, Report};

use crate::archive::InArchive;
use crate::replace::OldOrder;
use crate::resting::AtGateway;
use crate::stream::Updates;

/// An order may be acknowledged before it is matched.
pub const MATCHING_MS: i64 = 1000;
/// How long the archive is given to show that a fill won against a cancel.
const CANCEL_RACE_MS: i64 = 10_000;

/// The order is not resting, and never will be.
pub struct Gone {
    /// When that was first seen, on the venue's clock.
    pub since: i64,
    pub for_ms: i64,
    /// The time of the archive's newest match, if it could be read.
    pub indexed_to: Option<i64>,
}

/// A source is `None` if it was not asked, or did not answer.
pub struct Evidence<'a> {
    pub order: &'a Placed,
    pub at_gateway: Option<AtGateway>,
    pub in_archive: Option<InArchive>,
    pub gone: Option<Gone>,
    pub replaced: Option<OldOrder>,
    pub updates: Option<Updates>,
}

impl Evidence<'_> {
    pub fn finding(&self) -> Finding {
        if let Some(report) = self.final_report() {
            return Finding::Seen(report);
        }
        if !self.order.ended && self.has_ended() {
            let digest = &self.order.handle.key;
            return Finding::Seen(Report::new(digest, Progress::Ended(End::Cancelled)));
        }
        if let Some(report) = self.report_so_far() {
            return Finding::Seen(report);
        }
        let is_lost = self.order.venue_order_id.is_none();
        let has_no_match = matches!(self.in_archive, Some(InArchive::NoMatch));
        // Never `Silent`: an archive that has stalled looks like one that is quiet.
        if is_lost && has_no_match && self.archive_has_caught_up() {
            Finding::Absent
        } else {
            Finding::Nothing
        }
    }

    fn totals(&self) -> Option<&Report> {
        match &self.in_archive {
            Some(InArchive::Matched(totals)) => Some(totals),
            Some(InArchive::NoMatch) | None => None,
        }
    }

    fn archive_has_caught_up(&self) -> bool {
        let Some(gone) = &self.gone else {
            return false;
        };
        self.in_archive.is_some() && gone.indexed_to > Some(gone.since + MATCHING_MS)
    }

    /// The order's end with its final figure, if both are known.
    fn final_report(&self) -> Option<Report> {
        let order = self.order;
        if order.venue_order_id.is_none() && self.totals().is_none() {
            return None;
        }
        let archived = self.totals().and_then(|totals| totals.filled);
        let archived = archived.unwrap_or_default();
        let filled = archived.max(order.filled);
        let is_filled = order.size.is_some_and(|size| filled >= size);
        let is_final = is_filled
            || (self.archive_has_caught_up() && archived >= order.filled)
            || self.final_figure_by_stream() == Some(filled);
        if !is_final {
            return None;
        }
        let mut report = match self.totals() {
            Some(totals) if archived == filled => totals.clone(),
            _ => Report::new(&order.handle.key, Progress::Taken),
        };
        report.filled = Some(filled);
        report.progress = Progress::Ended(if is_filled {
            End::Filled
        } else {
            End::Cancelled
        });
        Some(report)
    }

    /// For an immediate order whose whole life one connection saw, if its updates and its fills,
    /// which are pushed separately, agree.
    fn final_figure_by_stream(&self) -> Option<Decimal> {
        let order = self.order;
        let updates = self.updates.as_ref()?;
        let is_covered = updates.subscribed_at <= order.handle.stamped_at;
        if !order.time_in_force.is_immediate() || !updates.is_cancelled || !is_covered {
            return None;
        }
        let filled = match updates.remaining {
            Some(remaining) => order.size?.checked_sub(remaining)?,
            None => Decimal::ZERO,
        };
        (filled == order.filled).then_some(filled)
    }

    /// Whether the order has ended, although the archive may not have all of its fills yet.
    fn has_ended(&self) -> bool {
        let order = self.order;
        let is_not_resting = matches!(self.at_gateway, Some(AtGateway::NotResting));
        match self.replaced {
            Some(OldOrder::Cancelled) => return true,
            Some(OldOrder::CancelledUnlessResting) if is_not_resting => return true,
            _ => {}
        }
        let Some(gone) = &self.gone else {
            return false;
        };
        if order.venue_order_id.is_none() || self.in_archive.is_none() {
            return false;
        }
        // New totals are reported first, since a report of the end cannot carry a running figure.
        let archived = self.totals().and_then(|totals| totals.filled);
        if archived > Some(order.settled) {
            return false;
        }
        // An immediate order is matched once, and what is left of it is cancelled.
        if order.time_in_force.is_immediate() && archived.is_some() {
            return order.quiet_ms > MATCHING_MS;
        }
        order.cancel_requested && gone.for_ms > CANCEL_RACE_MS
    }

    fn report_so_far(&self) -> Option<Report> {
        let Some(AtGateway::Resting(open)) = &self.at_gateway else {
            return self.totals().cloned();
        };
        let mut report = match self.totals() {
            Some(totals) if totals.filled >= open.filled => totals.clone(),
            _ => open.clone(),
        };
        report.progress = Progress::Resting;
        // A reduce-only order with no match in the archive has no fill that is known.
        report.filled.get_or_insert_default();
        Some(report)
    }
}
