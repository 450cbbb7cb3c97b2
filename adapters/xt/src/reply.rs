//! Reading the reply to a placement, and XT's error catalogue.

use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Outcome, Progress, Report};
use serde_json::Value;

/// `None` for a code that leaves room for a live order.
pub fn classify(code: &str) -> Option<Code> {
    Some(match code {
        "AUTH_104" | "SYMBOL_004" => Code::VenueBlocked,
        code if code.starts_with("AUTH_") => Code::VenueAuth,
        "COMMON_001" => Code::VenueAuth,
        "SYMBOL_001" => Code::UnknownMarket,
        "SYMBOL_002" | "SYMBOL_005" | "SYMBOL_010" | "SYMBOL_011" => Code::MarketClosed,
        "SYMBOL_003" | "ORDER_003" => Code::VenuePaused,
        "ORDER_002" => Code::InsufficientFunds,
        "ORDER_F0101" | "ORDER_F0102" | "ORDER_F0103" => Code::OffTick,
        "ORDER_F0203" | "ORDER_008" => Code::OffStep,
        "ORDER_F0201" | "ORDER_F0301" => Code::BelowMinimum,
        "ORDER_F0202" | "CURRENCY_001" => Code::InvalidOrder,
        "ORDER_001" | "ORDER_004" | "ORDER_006" | "ORDER_007" | "SYMBOL_007" => Code::VenueRefused,
        code if code.starts_with("ORDER_F0") => Code::VenueRefused,
        _ => return None,
    })
}

pub fn decode(reply: &Reply, client_ids: &[String]) -> Vec<Outcome> {
    let body = reply.json();
    let all = |outcome: Outcome| vec![outcome; client_ids.len()];
    match body.integer(&["rc"]).filter(|_| reply.is_success()) {
        Some(0) => {}
        Some(_) => {
            // Nothing says that the items before the one at fault were rolled back.
            let code = body.text(&["mc"]);
            let refusal =
                classify(code).filter(|_| client_ids.len() == 1 || code.starts_with("AUTH_"));
            let arguments = body
                .list(&["ma"])
                .filter(|list| !list.is_empty())
                .map(|_| body.at("ma").to_string());
            return all(Outcome::judged(
                refusal,
                code,
                &arguments.unwrap_or_default(),
            ));
        }
        None => {
            let refusal = [(404, Code::VenueUnavailable), (429, Code::RateLimited)];
            let refusal = refusal
                .into_iter()
                .find(|(status, _)| *status == reply.status)
                .map(|(_, code)| code);
            return all(Outcome::judged(
                refusal,
                &reply.status.to_string(),
                &reply.text(),
            ));
        }
    }
    let result = body.at("result");
    if let Some(id) = result.id(&["orderId"]).filter(|_| client_ids.len() == 1) {
        return all(Outcome::Accepted(Report::new(id, Progress::Taken)));
    }
    let items = result.list(&["items"]).unwrap_or_default();
    let outcome = |(client_id, index): (&String, i64)| {
        let has_index = |item: &Value| item.integer(&["index"]) == Some(index);
        let mut mentions = items
            .iter()
            .filter(|item| has_index(item) || item.text(&["clientOrderId"]) == client_id);
        let item = mentions
            .next()
            .filter(|item| has_index(item) && mentions.next().is_none())?;
        Some(item.text(&["clientOrderId"])).filter(|echo| echo.is_empty() || echo == client_id)?;
        read_item(item, items)
    };
    client_ids
        .iter()
        .zip(0..)
        .map(|order| outcome(order).unwrap_or_else(Outcome::unmatched))
        .collect()
}

fn read_item(item: &Value, all: &[Value]) -> Option<Outcome> {
    let flags = [item.flag(&["reject"]), item.flag(&["rejected"])];
    match (flags.contains(&Some(true)), flags.contains(&Some(false))) {
        (true, false) => {
            // Whether `reason` is a code or prose is unverified.
            let reason = item.text(&["reason"]);
            Some(match classify(reason) {
                Some(code) => Outcome::judged(Some(code), reason, ""),
                None => Outcome::judged(Some(Code::VenueRefused), "", reason),
            })
        }
        (false, true) => {
            let id = item.id(&["orderId"])?;
            let is_its_own = all
                .iter()
                .filter(|other| other.text(&["orderId"]) == id)
                .count()
                == 1;
            is_its_own.then(|| Outcome::Accepted(Report::new(id, Progress::Taken)))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn words(body: &str) -> Vec<String> {
        let word = |outcome: Outcome| match outcome {
            Outcome::Accepted(report) => report.venue_order_id,
            Outcome::Rejected(problem) => format!("{:?}", problem.code),
            _ => "?".to_owned(),
        };
        decode(
            &Reply::new(200, body.to_owned()),
            &["a".to_owned(), "b".to_owned()],
        )
        .into_iter()
        .map(word)
        .collect()
    }

    fn batch(items: &str) -> String {
        format!(r#"{{"rc":0,"result":{{"items":[{items}]}}}}"#)
    }

    #[test]
    fn a_quoted_false_is_accepted_and_a_long_bare_id_survives() {
        let items = r#"{"index":1,"rejected":true,"reason":"ORDER_002","orderId":"7"},
            {"index":"0","reject":"false","reason":"invalid price precision","orderId":6216559590087220005}"#;
        assert_eq!(
            words(&batch(items)),
            ["6216559590087220005", "InsufficientFunds"]
        );
    }

    #[test]
    fn a_missing_repeated_or_contradictory_item_is_unknown() {
        let item = |index: u8, client: &str, id: u8| {
            format!(
                r#"{{"index":{index},"clientOrderId":"{client}","rejected":false,"orderId":"{id}"}}"#
            )
        };
        assert_eq!(words(&batch(&item(1, "b", 2))), ["?", "2"]);
        assert_eq!(
            words(&batch(&[item(0, "b", 1), item(1, "a", 2)].join(","))),
            ["?", "?"]
        );
        assert_eq!(
            words(&batch(
                &[item(0, "a", 1), item(0, "a", 3), item(1, "b", 2)].join(",")
            )),
            ["?", "2"]
        );
    }

    #[test]
    fn one_orders_fault_does_not_prove_a_whole_batch_refused() {
        assert_eq!(words(r#"{"rc":1,"mc":"ORDER_002"}"#), ["?", "?"]);
        assert_eq!(
            words(r#"{"rc":1,"mc":"AUTH_105"}"#),
            ["VenueAuth", "VenueAuth"]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn any_bytes_give_one_outcome_each_and_no_acceptance(status in 100u16..600, body: Vec<u8>, at in 0usize..60) {
            let mut spliced = batch(r#"{"index":0,"rejected":true,"orderId":"1"},7"#).into_bytes();
            spliced.splice(at..at, body.iter().copied().take(2));
            for body in [body, spliced] {
                let outcomes = decode(&Reply::new(status, body), &["a".to_owned(), "b".to_owned()]);
                prop_assert_eq!(outcomes.len(), 2);
                prop_assert!(!outcomes.iter().any(|outcome| matches!(outcome, Outcome::Accepted(_))));
            }
        }
    }
}
