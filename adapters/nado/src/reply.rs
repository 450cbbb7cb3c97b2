//! Reading the gateway's reply to a placement, and its failures.

use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Outcome, Problem, Progress, Report};
use serde_json::Value;

use crate::refusal;

/// Why a query or a cancel failed.
pub fn problem(reply: &Reply) -> Problem {
    let body = reply.json();
    if reply.status >= 500 {
        return reply.failure();
    }
    if let Some(code) = body.integer(&["error_code"]) {
        let kind = refusal::by_code(code).unwrap_or(Code::VenueUnavailable);
        return Problem::from_venue(kind, &code.to_string(), body.text(&["error"]));
    }
    if is_blocked(&body) {
        return Problem::from_venue(Code::VenueBlocked, "", body.text(&["reason"]));
    }
    reply.failure()
}

fn is_blocked(body: &Value) -> bool {
    body.flag(&["blocked", "block"]) == Some(true)
}

/// One outcome for each digest, in order.
pub fn decode(reply: &Reply, digests: &[&str], stop_on_failure: bool) -> Vec<Outcome> {
    let body = reply.json();
    if !reply.is_success() || body.text(&["status"]) != "success" {
        let outcome = whole_request(reply, &body, digests.len() == 1);
        return vec![outcome; digests.len()];
    }
    let results = Results {
        items: items_of(body.at("data"), digests.len()),
        digests,
    };
    let is_in_order = results.is_in_order();
    let stop = results.stop().filter(|_| stop_on_failure && is_in_order);
    let mut outcomes = Vec::new();
    for (position, digest) in digests.iter().enumerate() {
        let in_its_place = results.items.get(position);
        let is_after_the_stop = stop.is_some_and(|stop| position > stop);
        // An error of its own may mean that the venue did work on it.
        if is_after_the_stop && !in_its_place.is_some_and(has_error) {
            let skipped = Problem::new(Code::Skipped, "an earlier order was not accepted");
            outcomes.push(Outcome::NotSent(skipped));
            continue;
        }
        let places_hold = is_in_order && (results.is_whole() || stop.is_some());
        let named = results.items.iter().find(|item| names(item, digest));
        outcomes.push(match named.or(in_its_place.filter(|_| places_hold)) {
            Some(item) => read_item(item, digest),
            None => results.without_an_item(),
        });
    }
    outcomes
}

/// The SDKs read a bare array, and the documentation shows it wrapped.
pub fn items_of(data: &Value, orders: usize) -> &[Value] {
    if orders == 1 && data.get("digest").is_some() {
        return std::slice::from_ref(data);
    }
    match data.as_array() {
        Some(items) => items,
        None => data.list(&["place_orders"]).unwrap_or_default(),
    }
}

fn names(item: &Value, digest: &str) -> bool {
    !digest.is_empty() && item.text(&["digest"]).eq_ignore_ascii_case(digest)
}

fn has_error(item: &Value) -> bool {
    !item.at("error").is_null()
}

struct Results<'a> {
    items: &'a [Value],
    digests: &'a [&'a str],
}

impl Results<'_> {
    fn is_whole(&self) -> bool {
        self.items.len() == self.digests.len()
    }

    fn is_named(&self, item: &Value) -> bool {
        self.digests.iter().any(|digest| names(item, digest))
    }

    /// Whether every item that has a digest stands where its order stood in the request.
    fn is_in_order(&self) -> bool {
        let mut pairs = self.items.iter().zip(self.digests);
        self.items.len() <= self.digests.len()
            && pairs.all(|(item, digest)| names(item, digest) || item.text(&["digest"]).is_empty())
    }

    /// The first failure, if nothing but successes come before it and none after it.
    fn stop(&self) -> Option<usize> {
        let stop = self.items.iter().position(has_error)?;
        for (position, item) in self.items.iter().enumerate() {
            let succeeded = self.is_named(item) && !has_error(item);
            if !item.is_object() || succeeded != (position < stop) {
                return None;
            }
        }
        Some(stop)
    }

    /// For an order that no item can be matched to.
    fn without_an_item(&self) -> Outcome {
        if !self.is_whole() {
            return Outcome::unmatched();
        }
        let nameless = self.items.iter().filter(|item| !self.is_named(item));
        let outcomes: Vec<_> = nameless.map(|item| read_item(item, "")).collect();
        Outcome::shared_refusal(&outcomes).unwrap_or_else(Outcome::unmatched)
    }
}

fn read_item(item: &Value, digest: &str) -> Outcome {
    if has_error(item) {
        read_error(item)
    } else if names(item, digest) {
        Outcome::Accepted(Report::new(digest, Progress::Taken))
    } else {
        Outcome::unmatched()
    }
}

/// Reads the failure of one order.
fn read_error(failure: &Value) -> Outcome {
    let code = failure.text(&["error_code"]);
    let message = failure.text(&["error"]);
    let kind = match failure.integer(&["error_code"]) {
        Some(code) => refusal::by_code(code),
        None => refusal::by_words(message),
    };
    match kind {
        Some(kind) => Outcome::Rejected(Problem::from_venue(kind, code, message)),
        None => Outcome::unclear(code, message),
    }
}

fn whole_request(reply: &Reply, body: &Value, is_one_order: bool) -> Outcome {
    let status = reply.status.to_string();
    if reply.status >= 500 {
        return Outcome::unknown(&status, &reply.text());
    }
    let code = body.integer(&["error_code"]);
    let is_envelope = code.is_some() || body.text(&["status"]) == "failure";
    if is_envelope && (is_one_order || code.is_some_and(refusal::is_batch_wide)) {
        return read_error(body);
    }
    let kind = match reply.status {
        400 if body.is_null() && refusal::says_malformed(&reply.text()) => Code::InvalidOrder,
        403 => Code::VenueBlocked,
        429 => Code::RateLimited,
        _ if is_blocked(body) => Code::VenueBlocked,
        // One order's fault may have failed the batch after others were placed.
        _ if is_envelope => {
            return Outcome::unclear(body.text(&["error_code"]), body.text(&["error"]));
        }
        _ => return Outcome::unknown(&status, &reply.text()),
    };
    Outcome::Rejected(Problem::from_venue(kind, &status, &reply.text()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn words(body: Value, stop: bool) -> Vec<String> {
        let word = |outcome: Outcome| match outcome {
            Outcome::Accepted(report) => report.venue_order_id,
            Outcome::Rejected(problem) | Outcome::NotSent(problem) => format!("{:?}", problem.code),
            Outcome::Unknown { .. } => "?".to_owned(),
        };
        decode(
            &Reply::new(200, body.to_string()),
            &["0xa", "0xb", "0xc"],
            stop,
        )
        .into_iter()
        .map(word)
        .collect()
    }

    fn batch(items: &[&str]) -> Value {
        let item = |text: &&str| match *text {
            "" => json!({"digest": null, "error": null}),
            digest if digest.starts_with("0x") => json!({"digest": digest, "error": null}),
            error => json!({"digest": null, "error": error}),
        };
        json!({"status": "success", "data": Value::from_iter(items.iter().map(item))})
    }

    #[test]
    fn items_are_matched_by_digest_and_strange_words_leave_doubt() {
        assert_eq!(
            words(batch(&["0xa", "insufficient margin", "oops"]), false),
            ["0xa", "InsufficientFunds", "?"]
        );
        assert_eq!(
            words(batch(&["0xc", "0xb", "below min_size"]), false),
            ["BelowMinimum", "0xb", "0xc"]
        );
        assert_eq!(
            words(batch(&["below min_size", "0xc"]), false),
            ["?", "?", "0xc"]
        );
        assert_eq!(words(batch(&["0xa", "0xd", ""]), false), ["0xa", "?", "?"]);
    }

    #[test]
    fn a_stopped_batch_skips_only_what_has_no_answer_of_its_own() {
        for items in [&["0xa", "min_size"][..], &["0xa", "min_size", ""]] {
            assert_eq!(
                words(batch(items), true),
                ["0xa", "BelowMinimum", "Skipped"]
            );
        }
        assert_eq!(
            words(batch(&["0xa", "min_size", "0xc"]), true),
            ["0xa", "BelowMinimum", "0xc"]
        );
        assert_eq!(
            words(batch(&["0xa", "min_size", "failed upon matching"]), true),
            ["0xa", "BelowMinimum", "?"]
        );
        assert_eq!(words(batch(&["0xa"]), true), ["0xa", "?", "?"]);
    }

    #[test]
    fn only_a_batch_wide_code_refuses_a_whole_batch() {
        let failure = |code: i64| json!({"status": "failure", "error_code": code, "error": "no"});
        assert_eq!(words(failure(1000), false), ["RateLimited"; 3]);
        assert_eq!(words(failure(2011), false), ["?"; 3]);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn any_bytes_give_one_outcome_each_and_no_acceptance(
            status in 100u16..600, body: Vec<u8>, at in 0usize..80, stop: bool,
        ) {
            let mut spliced = batch(&["min_size", "0xff"]).to_string().into_bytes();
            spliced.splice(at..at, body.iter().copied().take(2));
            for body in [body, spliced] {
                let outcomes = decode(&Reply::new(status, body), &["0xa", "0xb"], stop);
                prop_assert_eq!(outcomes.len(), 2);
                prop_assert!(!outcomes.iter().any(|outcome| matches!(outcome, Outcome::Accepted(_))));
            }
        }
    }
}
