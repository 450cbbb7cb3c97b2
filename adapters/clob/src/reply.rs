//! Reading the reply to `POST /orders`, so that no order gets another's answer.

use ordermux_core::Outcome;
use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use serde_json::Value;

use crate::item::{ID, ItemReader, Sent, with_unconfirmed_id};
use crate::refusal;

pub struct Decoded {
    pub outcomes: Vec<Outcome>,
    /// Some id was given to an order by its position alone.
    pub by_position: bool,
}

pub fn decode(reply: &Reply, sent: &[&Sent], reader: ItemReader) -> Decoded {
    let for_all = |outcome| Decoded {
        outcomes: vec![outcome; sent.len()],
        by_position: false,
    };
    if !reply.is_success() {
        return for_all(refusal::whole_request(reply, reader.words));
    }
    let body = reply.json();
    let error = body.text(&["error", "errorMsg"]);
    match body.as_array() {
        Some(items) => Items::new(items, sent, reader).decode(),
        None if error.is_empty() => for_all(Outcome::unknown("", &reply.text())),
        None => for_all(Outcome::unclear("", error)),
    }
}

struct Items<'a> {
    items: &'a [Value],
    sent: &'a [&'a Sent],
    reader: ItemReader,
    /// For each order, the position of the one item that names its digest.
    named: Vec<Option<usize>>,
}

impl<'a> Items<'a> {
    fn new(items: &'a [Value], sent: &'a [&'a Sent], reader: ItemReader) -> Self {
        let mut own = Self {
            items,
            sent,
            reader,
            named: Vec::new(),
        };
        own.named = sent.iter().map(|order| own.naming(order)).collect();
        own
    }

    fn digest<'item>(&self, item: &'item Value) -> &'item str {
        if self.reader.ids_are_digests {
            item.text(ID)
        } else {
            item.text(&["orderHash"])
        }
    }

    fn naming(&self, order: &Sent) -> Option<usize> {
        let names_it = |item: &Value| self.digest(item).eq_ignore_ascii_case(&order.digest);
        let first = self.items.iter().position(names_it)?;
        let last = self.items.iter().rposition(names_it)?;
        (first == last).then_some(first)
    }

    fn is_whole(&self) -> bool {
        self.items.len() == self.sent.len()
    }

    fn is_in_order(&self) -> bool {
        let mut named = self.named.iter().enumerate();
        self.is_whole() && named.all(|(at, named)| named.is_none_or(|named| named == at))
    }

    fn decode(&self) -> Decoded {
        let is_in_order = self.is_in_order();
        let mut outcomes = Vec::with_capacity(self.sent.len());
        let mut by_position = false;
        for (at, (order, named)) in self.sent.iter().zip(&self.named).enumerate() {
            let outcome = if let Some(item) = named.and_then(|named| self.items.get(named)) {
                self.reader.read(item, order)
            } else if is_in_order && let Some(item) = self.items.get(at) {
                by_position |= self.digest(item).is_empty() && self.has_unique_id(item);
                self.read_by_position(item, order)
            } else {
                self.read_unnamed(order)
            };
            outcomes.push(outcome);
        }
        Decoded {
            outcomes,
            by_position,
        }
    }

    fn has_unique_id(&self, item: &Value) -> bool {
        let id = item.id(ID);
        let alike = self.items.iter().filter(|other| other.id(ID) == id);
        id.is_some() && alike.count() == 1
    }

    fn read_by_position(&self, item: &Value, order: &Sent) -> Outcome {
        let digest = self.digest(item);
        if !digest.is_empty() {
            // A digest that is not ours: our domain may be wrong, or the item someone else's.
            let mut siblings = self.sent.iter();
            if siblings.any(|other| digest.eq_ignore_ascii_case(&other.digest)) {
                return Outcome::unmatched();
            }
            return with_unconfirmed_id(Outcome::unmatched(), item.id(ID));
        }
        if item.id(ID).is_some() && !self.has_unique_id(item) {
            return Outcome::unmatched();
        }
        self.reader.read(item, order)
    }

    /// In a disordered reply, an order that no item names is refused only if all such orders are.
    fn read_unnamed(&self, order: &Sent) -> Outcome {
        if !self.is_whole() {
            return Outcome::unmatched();
        }
        let mut outcomes = Vec::new();
        for (at, item) in self.items.iter().enumerate() {
            if !self.named.contains(&Some(at)) {
                outcomes.push(self.reader.read(item, order));
            }
        }
        Outcome::shared_refusal(&outcomes).unwrap_or_else(Outcome::unmatched)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use ordermux_core::{End, Progress, Report};

    use super::*;
    use crate::words::{KUEST, POLYMARKET};

    fn decode(reply: &Reply, sent: &[&Sent], ids_are_digests: bool) -> Decoded {
        let reader = ItemReader {
            words: if ids_are_digests { &POLYMARKET } else { &KUEST },
            ids_are_digests,
        };
        super::decode(reply, sent, reader)
    }

    fn outcomes(body: Value, count: usize, ids_are_digests: bool) -> Vec<Outcome> {
        let sent: Vec<Sent> = (0..count)
            .map(|n| Sent {
                digest: format!("0xd{n}"),
                shares: 10.into(),
                ..Sent::default()
            })
            .collect();
        decode(
            &Reply::new(200, body.to_string()),
            &sent.iter().collect::<Vec<_>>(),
            ids_are_digests,
        )
        .outcomes
    }

    fn live(id: &str) -> Value {
        json!({"success": true, "errorMsg": "", "orderID": id, "status": "live"})
    }

    fn refused(message: &str) -> Value {
        json!({"success": true, "errorMsg": message, "orderID": "", "status": ""})
    }

    fn words(outcomes: &[Outcome]) -> Vec<String> {
        let word = |outcome: &Outcome| match outcome {
            Outcome::Accepted(report) => report.venue_order_id.clone(),
            Outcome::Rejected(problem) => format!("{:?}", problem.code),
            _ => "?".to_owned(),
        };
        outcomes.iter().map(word).collect()
    }

    #[test]
    fn success_with_an_error_is_a_refusal_unless_the_error_leaves_doubt() {
        let body = json!([
            refused("not enough balance / allowance"),
            refused("order is invalid. Duplicated.")
        ]);
        assert_eq!(words(&outcomes(body, 2, true)), ["InsufficientFunds", "?"]);
    }

    #[test]
    fn a_disordered_reply_is_matched_by_digest() {
        let reversed = json!([live("0xD2"), refused("order crosses book"), live("0xd1")]);
        assert_eq!(
            words(&outcomes(reversed, 3, true)),
            ["WouldCross", "0xd1", "0xd2"]
        );
        let short = json!([refused("order crosses book"), live("0xd2")]);
        assert_eq!(words(&outcomes(short, 3, true)), ["?", "?", "0xd2"]);
        let repeated = json!([live("0xd0"), live("0xd0")]);
        assert_eq!(words(&outcomes(repeated, 2, true)), ["?", "?"]);
    }

    #[test]
    fn engine_ids_are_taken_by_position_only_from_a_whole_reply() {
        assert_eq!(
            words(&outcomes(json!([live("A"), "junk", live("C")]), 3, false)),
            ["A", "?", "C"]
        );
        assert_eq!(
            words(&outcomes(json!([live("B"), live("C")]), 3, false)),
            ["?", "?", "?"]
        );
        assert_eq!(
            words(&outcomes(json!([live("A"), live("A")]), 2, false)),
            ["?", "?"]
        );
    }

    #[test]
    fn a_match_is_complete_within_a_hundredth_and_a_budget_only_when_spent() {
        let progress = |sent: Sent, made: &str, taken: &str| {
            let item = json!([{"success": true, "orderID": "0xd0", "status": "matched", "makingAmount": made, "takingAmount": taken}]);
            let sent = Sent {
                digest: "0xd0".into(),
                buys: true,
                immediate: true,
                shares: 20.into(),
                ..sent
            };
            match decode(&Reply::new(200, item.to_string()), &[&sent], true)
                .outcomes
                .remove(0)
            {
                Outcome::Accepted(report) => report.progress,
                other => panic!("{other:?}"),
            }
        };
        assert_eq!(
            progress(Sent::default(), "9.99", "19.995"),
            Progress::Ended(End::Filled)
        );
        assert_eq!(
            progress(
                Sent {
                    budget: Some(10.into()),
                    ..Sent::default()
                },
                "8",
                "20"
            ),
            Progress::Ended(End::Cancelled)
        );
    }

    #[test]
    fn only_a_503_in_the_venues_own_words_is_a_refusal() {
        let word = |body: &'static str, digests| {
            words(&decode(&Reply::new(503, body), &[&Sent::default()], digests).outcomes).concat()
        };
        assert_eq!(
            word(r#"{"error":"Trading is currently cancel-only"}"#, true),
            "VenuePaused"
        );
        assert_eq!(
            word(r#"{"error":"warming up","code":"post_only_mode"}"#, false),
            "VenuePaused"
        );
        assert_eq!(
            [
                word("upstream restarting", true),
                word(r#"{"error":"not yet available"}"#, false)
            ],
            ["?", "?"]
        );
    }

    #[test]
    fn a_match_in_the_wrong_unit_is_not_believed() {
        let item = json!({"success": true, "orderID": "0xd0", "status": "matched",
            "makingAmount": "10000000", "takingAmount": "5000000"});
        assert_eq!(
            outcomes(json!([item]), 1, true),
            [Outcome::Accepted(Report::new("0xd0", Progress::Taken))]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn any_bytes_give_one_outcome_each_and_no_acceptance(
            status in 100u16..600, body: Vec<u8>, at in 0usize..80, digests: bool,
        ) {
            let order = Sent { digest: "0xd0".into(), ..Sent::default() };
            let sent = [&order; 2];
            let mut spliced = json!([refused("no"), refused("never")]).to_string().into_bytes();
            spliced.splice(at..at, body.iter().copied().take(2));
            for body in [body, spliced] {
                let outcomes = decode(&Reply::new(status, body), &sent, digests).outcomes;
                prop_assert_eq!(outcomes.len(), 2);
                prop_assert!(!outcomes.iter().any(|outcome| matches!(outcome, Outcome::Accepted(_))));
            }
        }
    }
}
