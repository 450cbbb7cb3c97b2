//! The differences that have been found in one account, and which have outlasted the venue's lag.

use std::collections::BTreeMap;
use std::time::Duration;

use ordermux_core::clock::Monotonic;
use ordermux_core::{Decimal, Problem};

use super::reply::{Difference, DifferenceKind};
use crate::order::base_asset;

/// Of each kind, for one account.
const MAX_DIFFERENCES: usize = 1000;

/// A difference, and whether it is certain already because nothing of ours could explain it.
pub struct Sighting {
    pub difference: Difference,
    pub is_certain: bool,
    /// A running total of what we have traded of the asset.
    pub turnover: Decimal,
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
    /// When the wait for the venue to catch up began, and our turnover then.
    pub since: (Monotonic, Decimal),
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
            let afresh = (now, sighting.turnover);
            let mut since = before.map_or(afresh, |own| own.since);
            let (began_at, turnover_then) = since;
            let was_confirmed = before.is_some_and(|own| own.is_confirmed);
            let has_lasted = self.read_at.is_some_and(|at| at >= began_at + lag);
            // The venue has caught up with that moment, and may lack only what was traded since.
            let gap = difference.theirs.saturating_sub(difference.ours).abs();
            let is_explained = kind == DifferenceKind::Position
                && gap <= sighting.turnover.saturating_sub(turnover_then);
            let is_confirmed =
                was_confirmed || sighting.is_certain || (has_lasted && !is_explained);
            if has_lasted {
                since = afresh;
            }
            if !is_confirmed {
                let (began_at, _) = since;
                let due = began_at + lag;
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

#[cfg(test)]
mod tests {
    use super::*;

    const LAG: Duration = Duration::from_secs(4);

    /// Reads once in each lag, and says whether the last read confirmed a difference.
    fn is_confirmed(reads: &[(i64, i64)]) -> bool {
        let mut findings = Findings::default();
        let mut now = Monotonic::from_micros(0);
        for (ours, theirs) in reads {
            let sighting = Sighting {
                difference: Difference {
                    venue: "venue".into(),
                    market: "rain".to_owned(),
                    kind: DifferenceKind::Position,
                    ours: (*ours).into(),
                    theirs: (*theirs).into(),
                    venue_order_id: None,
                },
                is_certain: false,
                // We only buy.
                turnover: (*ours).into(),
            };
            findings.read_at = Some(now);
            findings.take(DifferenceKind::Position, Ok(vec![sighting]), LAG, now);
            now = now + LAG;
        }
        findings.by_subject.values().all(|own| own.is_confirmed)
    }

    #[test]
    fn a_difference_counts_once_our_own_trading_cannot_explain_it() {
        assert!(!is_confirmed(&[(10, 50)]));
        assert!(is_confirmed(&[(10, 50), (10, 70)]), "somebody else trades");
        assert!(is_confirmed(&[(10, 50), (14, 70)]), "and so do we");
        assert!(
            !is_confirmed(&[(10, 8), (14, 12), (18, 16)]),
            "the venue lags"
        );
        assert!(
            is_confirmed(&[(10, 8), (14, 12), (14, 12)]),
            "and never catches up"
        );
    }
}
