//! Reading the reply to a placement.

use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Outcome, Problem, Progress, Report};
use serde_json::Value;

use crate::refusal;

/// One outcome for each client id, in order.
pub fn decode(reply: &Reply, client_ids: &[String]) -> Vec<Outcome> {
    let body = reply.json();
    let count = client_ids.len();
    match body.integer(&["rc"]) {
        Some(0) if reply.is_success() => {}
        Some(_) if reply.is_success() => return vec![whole_request(&body, count == 1); count],
        _ => return vec![without_envelope(reply); count],
    }
    let result = body.at("result");
    if count == 1
        && let Some(id) = result.id(&["orderId"])
    {
        return vec![Outcome::Accepted(Report::new(id, Progress::Taken))];
    }
    let items = result.list(&["items"]).unwrap_or_default();
    let mut outcomes = Vec::new();
    for (index, client_id) in (0..).zip(client_ids) {
        outcomes.push(match item_of(items, index, client_id) {
            Some(item) => read_item(item, items),
            None => Outcome::unmatched(),
        });
    }
    outcomes
}

/// The arguments of a failure's code, such as the step that a size must have.
pub fn arguments(body: &Value) -> String {
    match body.list(&["ma"]) {
        Some([]) | None => String::new(),
        Some(_) => body.at("ma").to_string(),
    }
}

fn whole_request(body: &Value, is_one_order: bool) -> Outcome {
    let code = body.text(&["mc"]);
    let arguments = arguments(body);
    match refusal::by_code(code) {
        Some(kind) if is_one_order || refusal::is_batch_wide(code) => {
            Outcome::Rejected(Problem::from_venue(kind, code, &arguments))
        }
        _ => Outcome::unclear(code, &arguments),
    }
}

fn without_envelope(reply: &Reply) -> Outcome {
    let status = reply.status.to_string();
    let kind = match reply.status {
        404 => Code::VenueUnavailable,
        429 => Code::RateLimited,
        _ => return Outcome::unknown(&status, &reply.text()),
    };
    Outcome::Rejected(Problem::from_venue(kind, &status, &reply.text()))
}

/// The only item that has this index or this client id, if it contradicts neither.
fn item_of<'a>(items: &'a [Value], index: i64, client_id: &str) -> Option<&'a Value> {
    let has_index = |item: &Value| item.integer(&["index"]) == Some(index);
    let has_client_id = |item: &Value| item.text(&["clientOrderId"]) == client_id;
    let mut mentions = items
        .iter()
        .filter(|item| has_index(item) || has_client_id(item));
    let item = mentions.next()?;
    let agrees =
        has_index(item) && (has_client_id(item) || item.text(&["clientOrderId"]).is_empty());
    (agrees && mentions.next().is_none()).then_some(item)
}

fn read_item(item: &Value, all: &[Value]) -> Outcome {
    let flags = [item.flag(&["reject"]), item.flag(&["rejected"])];
    let is_refused = flags.contains(&Some(true));
    let is_taken = flags.contains(&Some(false));
    if is_refused == is_taken {
        return Outcome::unclear("", item.text(&["reason"]));
    }
    if is_refused {
        return read_reason(item.text(&["reason"]));
    }
    let Some(id) = item.id(&["orderId"]) else {
        return Outcome::unmatched();
    };
    let sharing = all.iter().filter(|other| other.text(&["orderId"]) == id);
    if sharing.count() > 1 {
        return Outcome::unmatched();
    }
    Outcome::Accepted(Report::new(id, Progress::Taken))
}

/// Whether the reason of an item that is flagged as refused is a code or prose is unverified.
pub fn read_reason(reason: &str) -> Outcome {
    match refusal::by_code(reason) {
        Some(kind) => Outcome::Rejected(Problem::from_venue(kind, reason, "")),
        // Such as "busy", which the flag may only be passing on.
        None if refusal::is_code(reason) => Outcome::unclear(reason, ""),
        None if tells_of_a_fault(reason) => Outcome::unclear("", reason),
        None => Outcome::Rejected(Problem::from_venue(Code::VenueRefused, "", reason)),
    }
}

/// Prose that blames the venue rather than the order.
fn tells_of_a_fault(reason: &str) -> bool {
    let reason = reason.to_ascii_lowercase();
    FAULT_WORDS.iter().any(|word| reason.contains(word))
}

const FAULT_WORDS: [&str; 10] = [
    "busy",
    "exception",
    "internal",
    "later",
    "server",
    "system",
    "timed out",
    "timeout",
    "unavailable",
    "unknown",
];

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
