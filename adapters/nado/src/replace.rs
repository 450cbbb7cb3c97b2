//! What a refused `cancel_and_place` says about the order that it was to replace.

use ordermux_core::{Code, Problem};

/// The new order was dropped because the cancelled one had fills.
const OLD_ORDER_HAD_FILLS: &str = "2120";
/// The two halves had different signers, or the cancel itself failed.
const NOTHING_CANCELLED: [&str; 2] = ["2066", "2121"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OldOrder {
    Cancelled,
    /// The new order was refused for its own reasons. No source says that the cancel then stands.
    CancelledUnlessResting,
}

impl OldOrder {
    /// `None` if the refusal gives no reason to think that the cancel went through.
    pub fn after(refusal: &Problem) -> Option<Self> {
        let venue_code = refusal.venue_code.as_deref()?;
        if venue_code == OLD_ORDER_HAD_FILLS {
            return Some(Self::Cancelled);
        }
        let refuses_both_halves = matches!(
            refusal.code,
            Code::RateLimited | Code::VenueAuth | Code::VenueBlocked | Code::VenuePaused
        );
        if refuses_both_halves || NOTHING_CANCELLED.contains(&venue_code) {
            return None;
        }
        Some(Self::CancelledUnlessResting)
    }
}
