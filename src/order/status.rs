//! An order's status and stage, read off its facts.

use ordermux_core::{End, Progress};

use super::intent::Intent;
use super::state::{Delivery, Stage, State, Status};

impl State {
    pub(super) fn status(&self, intent: &Intent) -> Status {
        match self.delivery {
            Delivery::Sending => Status::Pending,
            Delivery::Unknown => Status::Unknown,
            Delivery::NotPlaced => Status::NotPlaced,
            Delivery::Rejected => Status::Rejected,
            Delivery::Placed if intent.is_parent() => self.status_of_legs(intent),
            Delivery::Placed => self.status_at_venue(intent),
        }
    }

    fn status_at_venue(&self, intent: &Intent) -> Status {
        let filled = self.filled().unwrap_or_default();
        // A fill can win against a cancel.
        if intent.size.is_some_and(|size| filled >= size) {
            return Status::Filled;
        }
        match self.progress {
            // What failed on chain does not return to the book.
            Progress::Ended(End::Filled) if !self.failed().is_zero() => Status::Cancelled,
            // Nothing is left of a reduce-only order once the position is closed.
            Progress::Ended(End::Filled) if self.fills_are_final && intent.reduce_only => {
                Status::Cancelled
            }
            Progress::Ended(End::Filled) if self.fills_are_final => Status::Filled,
            Progress::Ended(End::Expired) => Status::Expired,
            Progress::Ended(End::Rejected) if filled.is_zero() => Status::Rejected,
            Progress::Ended(End::Cancelled | End::Rejected) => Status::Cancelled,
            _ if self.has_rested => Status::Open,
            _ => Status::Pending,
        }
    }

    pub(super) fn stage(&self, intent: &Intent) -> Stage {
        match self.delivery {
            Delivery::Sending => Stage::Sending,
            Delivery::Unknown => Stage::Lost,
            _ if !self.status(intent).is_final() => Stage::Working,
            _ if self.retired || intent.is_parent() => Stage::Done,
            // Absence is strong evidence but no proof, so it is watched a while longer.
            Delivery::NotPlaced => Stage::Settling,
            Delivery::Placed if self.venue_order_id.is_some() && !self.is_settled(intent) => {
                Stage::Settling
            }
            _ => Stage::Done,
        }
    }

    fn is_settled(&self, intent: &Intent) -> bool {
        self.fills_are_final && self.settled(intent) >= self.matched().unwrap_or_default()
    }

    /// Whether a lookup is needed soon even while a stream is up.
    pub fn awaits_figures(&self, intent: &Intent) -> bool {
        let Some(matched) = self.matched() else {
            return true;
        };
        self.progress != Progress::Resting || self.settled(intent) < matched
    }
}
