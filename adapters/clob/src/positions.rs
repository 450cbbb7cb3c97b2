//! Checking a reply that gave orders their ids by position alone, since its order is unverified.

use std::time::Duration;

use ordermux_core::{Decimal, Lane, Outcome, Progress, Report};

use crate::client::Clob;
use crate::fingerprint::Fingerprint;
use crate::item::with_unconfirmed_id;
use crate::reads::{Read, Reads};

/// Reads can lag behind the reply.
const PAUSES_BEFORE_READS_MS: [u64; 3] = [0, 100, 300];

impl Clob {
    /// A reply whose ids were made in turn and that refuses nothing is in order. Any other is held
    /// against the venue's own records.
    pub(crate) async fn check_positions(
        &self,
        prints: &[&Fingerprint],
        outcomes: Vec<Outcome>,
    ) -> Vec<Outcome> {
        let ids: Vec<&str> = outcomes.iter().filter_map(accepted_id).collect();
        let are_rising = ids.is_sorted_by(|a, b| was_made_before(a, b));
        let are_all_alike = prints.iter().all(|print| Some(print) == prints.first());
        if are_all_alike || (are_rising && ids.len() == prints.len()) {
            return outcomes;
        }
        let records = self.await_records(&ids).await;
        let mut verdicts = Vec::new();
        for (print, outcome) in prints.iter().zip(&outcomes) {
            if let Some(id) = accepted_id(outcome) {
                verdicts.push(fits(print, id, &records));
            }
        }
        if verdicts.contains(&Some(false)) {
            return reassign(prints, &outcomes, &records);
        }
        if are_rising || !verdicts.contains(&None) {
            return outcomes;
        }
        let unknown = |outcome| with_unconfirmed_id(Outcome::unmatched(), accepted_id(outcome));
        outcomes.iter().map(unknown).collect()
    }

    async fn await_records(&self, ids: &[&str]) -> Reads {
        let mut records = Reads::new();
        for pause in PAUSES_BEFORE_READS_MS {
            if records.len() >= ids.len() {
                break;
            }
            tokio::time::sleep(Duration::from_millis(pause)).await;
            let mut reads = self.read_orders(ids, Lane::Order).await;
            reads.retain(|_, read| read.record().is_some());
            records.extend(reads);
        }
        records
    }
}

/// `None` if the id's record could not be read.
fn fits(print: &Fingerprint, id: &str, records: &Reads) -> Option<bool> {
    let record = records.get(id).and_then(Read::record)?;
    Some(print.matches(record))
}

/// Gives each order an id whose record is like it.
fn reassign(prints: &[&Fingerprint], outcomes: &[Outcome], records: &Reads) -> Vec<Outcome> {
    let mut unassigned: Vec<&str> = outcomes.iter().filter_map(accepted_id).collect();
    let mut assigned = Vec::with_capacity(prints.len());
    for print in prints {
        let position = unassigned
            .iter()
            .position(|id| fits(print, id, records) == Some(true));
        assigned.push(position.map(|position| unassigned.remove(position)));
    }
    let mut others = outcomes.to_vec();
    others.retain(|outcome| accepted_id(outcome).is_none());
    let refusal = Outcome::shared_refusal(&others).filter(|_| unassigned.is_empty());
    let for_the_rest = refusal.unwrap_or_else(Outcome::unmatched);
    let outcome = |id: Option<&str>| match id {
        Some(id) => Outcome::Accepted(without_figures(id, outcomes)),
        None => for_the_rest.clone(),
    };
    assigned.into_iter().map(outcome).collect()
}

/// An item's amounts were read for another order, but that it rests unfilled holds for any.
fn without_figures(id: &str, outcomes: &[Outcome]) -> Report {
    let mut resting = Report::new(id, Progress::Resting);
    resting.filled = Some(Decimal::ZERO);
    if outcomes.contains(&Outcome::Accepted(resting.clone())) {
        return resting;
    }
    Report::new(id, Progress::Taken)
}

/// A ULID is ten digits of time and then chance, so within a millisecond only ids that count up
/// show anything.
fn was_made_before(a: &str, b: &str) -> bool {
    let shared = a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count();
    a < b && !(10..22).contains(&shared)
}

fn accepted_id(outcome: &Outcome) -> Option<&str> {
    match outcome {
        Outcome::Accepted(report) => Some(&report.venue_order_id),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_that_rise_by_chance_show_no_order() {
        let first = "01MABX53BV601JTCBDHVBA5JYE";
        assert!(was_made_before(first, "01MABX53BW0000000000000000"));
        assert!(was_made_before(first, "01MABX53BV601JTCBDHVBA5JYF"));
        assert!(!was_made_before(first, "01MABX53BVQ4T0XT5N9WV9F66B"));
        assert!(!was_made_before(first, "01MABX53BTZZZZZZZZZZZZZZZZ"));
    }
}
