//! The differences that have been found in one account, and which have outlasted the venue's lag.

use std::collections::BTreeMap;
use std::time::Duration;

use ordermux_core::Problem;
use ordermux_core::clock::Monotonic;

use super::reply::{Difference, DifferenceKind};
use crate::order::base_asset;

/// Of each kind, for one account.
const MAX_DIFFERENCES: usize = 1000;

/// A difference, and whether it is certain already because nothing of ours could explain it.
pub struct Sighting {
    pub difference: Difference,
    pub is_certain: bool,
}

/// The asset of a position, or the venue's id of an order.
pub type Subject = (DifferenceKind, String);

fn subject_of(difference: &Difference) -> Subject {
    let order = difference.venue_order_id.clone();
    let name = order.unwrap_or_else(|| base_asset(&difference.market));
    (difference.kind, name)
}

pub struct Finding {
    pub difference: Difference,
    /// Since when it has had this size.
    pub since: Monotonic,
    pub is_confirmed: bool,
}

#[derive(Default)]
pub struct Findings {
    pub by_subject: BTreeMap<Subject, Finding>,
    pub errors: BTreeMap<DifferenceKind, Problem>,
    /// When the latest read that has ended began.
    pub read_at: Option<Monotonic>,
    /// A read is wanted before the timer's, to confirm or clear a difference.
    pub recheck_at: Option<Monotonic>,
    pub is_reading: bool,
}

impl Findings {
    /// Returns the differences that are newly confirmed.
    pub fn take(
        &mut self,
        kind: DifferenceKind,
        sightings: Result<Vec<Sighting>, Problem>,
        lag: Duration,
        now: Monotonic,
    ) -> Vec<Difference> {
        // A failed read clears nothing.
        let sightings = match sightings {
            Ok(sightings) => sightings,
            Err(problem) => {
                self.errors.insert(kind, problem);
                return Vec::new();
            }
        };
        self.errors.remove(&kind);
        let earlier = self.by_subject.extract_if(.., |(own, _), _| *own == kind);
        let earlier: BTreeMap<_, _> = earlier.collect();
        let mut confirmed = Vec::new();
        for sighting in sightings.into_iter().take(MAX_DIFFERENCES) {
            let difference = sighting.difference;
            let subject = subject_of(&difference);
            let before = earlier.get(&subject);
            let gap = |own: &Difference| own.theirs.saturating_sub(own.ours);
            let is_same = |own: &&Finding| {
                kind == DifferenceKind::OutsideOrder || gap(&own.difference) == gap(&difference)
            };
            let since = before.filter(is_same).map_or(now, |own| own.since);
            let was_confirmed = before.is_some_and(|own| own.is_confirmed);
            let has_lasted = self.read_at.is_some_and(|at| at >= since + lag);
            let is_confirmed = was_confirmed || sighting.is_certain || has_lasted;
            if !is_confirmed {
                let due = since + lag;
                self.recheck_at = Some(self.recheck_at.map_or(due, |at| at.min(due)));
            } else if !was_confirmed {
                confirmed.push(difference.clone());
            }
            let finding = Finding {
                difference,
                since,
                is_confirmed,
            };
            self.by_subject.insert(subject, finding);
        }
        confirmed
    }
}
