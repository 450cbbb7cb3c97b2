//! Reading the reply to `POST /orders`, so that no order gets another's answer.

use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Decimal, End, Outcome, Progress, Report, money};
use serde_json::Value;

use crate::refusal;
use crate::terms::PLACES;

const ID: &[&str] = &["orderID", "orderId", "order_id"];

/// What the reader must know of an order that was sent.
#[derive(Clone, Debug, Default)]
pub struct Sent {
    pub digest: String,
    pub buys: bool,
    pub immediate: bool,
    pub shares: Decimal,
    /// The dollars to spend, if the order was given in those.
    pub budget: Option<Decimal>,
}

pub struct Decoded {
    pub outcomes: Vec<Outcome>,
    /// Some id was given to an order by its position alone.
    pub by_position: bool,
}

pub fn decode(reply: &Reply, sent: &[&Sent], ids_are_digests: bool) -> Decoded {
    let all = |outcome: Outcome| Decoded {
        outcomes: vec![outcome; sent.len()],
        by_position: false,
    };
    if !reply.is_success() {
        return all(refusal::whole_request(reply, ids_are_digests));
    }
    let body = reply.json();
    let Some(items) = body.as_array() else {
        return all(Outcome::unknown("", &reply.text()));
    };
    let digests: Vec<&str> = items
        .iter()
        .map(|item| item.text(if ids_are_digests { ID } else { &["orderHash"] }))
        .collect();
    let own_item = |order: &&Sent| {
        let mut named = digests
            .iter()
            .enumerate()
            .filter(|(_, digest)| digest.eq_ignore_ascii_case(&order.digest));
        named
            .next()
            .filter(|_| named.next().is_none())
            .map(|(position, _)| position)
    };
    let owned: Vec<Option<usize>> = sent.iter().map(own_item).collect();
    let whole = items.len() == sent.len();
    let in_order = whole
        && owned
            .iter()
            .enumerate()
            .all(|(at, own)| own.is_none_or(|own| own == at));
    let mut by_position = false;
    let outcomes = sent
        .iter()
        .zip(&owned)
        .enumerate()
        .map(|(at, (order, own))| {
            if let Some(item) = own.and_then(|own| items.get(own)) {
                return read_item(item, order, ids_are_digests);
            }
            let Some((item, digest)) = items.get(at).zip(digests.get(at)).filter(|_| in_order)
            else {
                let unowned = items
                    .iter()
                    .enumerate()
                    .filter(|(at, _)| !owned.contains(&Some(*at)));
                let outcomes: Vec<_> = unowned
                    .map(|(_, item)| read_item(item, order, ids_are_digests))
                    .collect();
                return Outcome::shared_refusal(&outcomes)
                    .filter(|_| whole)
                    .unwrap_or_else(Outcome::unmatched);
            };
            if !digest.is_empty() {
                // A digest that is not ours: our domain may be wrong, or the item someone else's.
                let is_a_siblings = sent
                    .iter()
                    .any(|other| digest.eq_ignore_ascii_case(&other.digest));
                return with_unconfirmed_id(
                    Outcome::unmatched(),
                    item.id(ID).filter(|_| !is_a_siblings),
                );
            }
            let id = item.id(ID);
            if id.is_some() && items.iter().filter(|other| other.id(ID) == id).count() > 1 {
                return Outcome::unmatched();
            }
            by_position |= id.is_some();
            read_item(item, order, ids_are_digests)
        });
    Decoded {
        outcomes: outcomes.collect(),
        by_position,
    }
}

pub fn with_unconfirmed_id(outcome: Outcome, id: Option<&str>) -> Outcome {
    match outcome {
        Outcome::Unknown {
            problem,
            was_answered,
            ..
        } => Outcome::Unknown {
            problem,
            was_answered,
            unconfirmed_venue_id: id.map(str::to_owned),
        },
        other => other,
    }
}

fn read_item(item: &Value, order: &Sent, ids_are_digests: bool) -> Outcome {
    let code = item.text(&["errorCode", "error_code", "code"]);
    let message = item.text(&["errorMsg", "error_msg", "error"]);
    let (id, status) = (item.id(ID), item.text(&["status"]).to_ascii_lowercase());
    // `success` is true for most refusals, so the error comes first.
    if !code.is_empty() || !message.is_empty() {
        let has_id = !item.text(ID).is_empty();
        let is_a_kill = |code: &Code| ids_are_digests && *code == Code::NotFilled;
        let refusal = refusal::classify(code, message, ids_are_digests)
            .filter(|code| !has_id || is_a_kill(code));
        return with_unconfirmed_id(Outcome::judged(refusal, code, message), id);
    }
    let Some(id) = id.filter(|_| item.flag(&["success"]) == Some(true)) else {
        return with_unconfirmed_id(Outcome::unknown("", &item.to_string()), id);
    };
    let mut report = Report::new(
        if ids_are_digests { &order.digest } else { id },
        Progress::Taken,
    );
    match status.as_str() {
        "live" => (report.progress, report.filled) = (Progress::Resting, Some(Decimal::ZERO)),
        "matched" | "pending_settlement" => read_match(item, order, ids_are_digests, &mut report),
        "delayed" | "" => {}
        _ => {
            return with_unconfirmed_id(
                Outcome::unknown("", &format!("status {status}")),
                Some(id),
            );
        }
    }
    Outcome::Accepted(report)
}

fn read_match(item: &Value, order: &Sent, whole_units: bool, report: &mut Report) {
    let amount = |name| match whole_units {
        true => item.amount(&[name]),
        false => money::from_units(item.integer(&[name])?.into(), PLACES),
    };
    let (made, taken) = (amount("makingAmount"), amount("takingAmount"));
    let (shares, dollars) = if order.buys {
        (taken, made)
    } else {
        (made, taken)
    };
    let Some((shares, dollars)) = shares.zip(dollars) else {
        return;
    };
    // The unit of these figures is unverified, so one that makes no sense is left to a lookup.
    let plausible = dollars > Decimal::ZERO
        && dollars <= shares
        && if order.buys && order.immediate {
            dollars <= order.shares
        } else {
            shares <= order.shares
        };
    // A full match can fall short by a hundredth.
    let complete = order
        .budget
        .map_or(order.shares - shares, |budget| budget - dollars)
        <= money::unit(2);
    if plausible && (complete || whole_units) {
        (report.filled, report.quote) = (Some(shares), Some(dollars));
        report.progress = match (complete, order.immediate) {
            (true, _) => Progress::Ended(End::Filled),
            (false, true) => Progress::Ended(End::Cancelled),
            (false, false) => Progress::Resting,
        };
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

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
