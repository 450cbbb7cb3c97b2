//! Reading the reply to a placement, and Nado's error catalogue.

use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Outcome, Problem, Progress, Report};
use serde_json::Value;

/// Each refusal by its codes and, since a batch's items carry none, by its words. Whatever is
/// not listed may have left an order behind.
const REFUSALS: &[(Code, &[i64], &[&str])] = &[
    (Code::RateLimited, &[1000, 1015], &["too many requests"]),
    (Code::VenueBlocked, &[1001, 1002, 1003, 2021, 2023], &[]),
    (Code::VenuePaused, &[1004], &[]),
    (Code::OffTick, &[2000], &["price_increment_x18"]),
    (Code::OffStep, &[2001], &["size_increment"]),
    (Code::BelowMinimum, &[2002, 2003, 2094], &["min_size"]),
    (
        Code::InsufficientFunds,
        &[2006, 2036, 2017, 2071],
        &["account health", "insufficient margin", "borrowing limit"],
    ),
    (Code::InsufficientFunds, &[2024], &["no previous deposits"]),
    (Code::WouldCross, &[2008], &["post-only and crosses"]),
    (
        Code::NotFilled,
        &[2031, 2056],
        &["fill or kill", "does not cross"],
    ),
    (
        Code::VenueAuth,
        &[2011, 2012, 2027, 2028, 2034, 2035],
        &["received after", "100 seconds"],
    ),
    (Code::UnknownMarket, &[2015, 2016], &[]),
    (Code::MarketClosed, &[2069, 2070, 2117, 2119, 2122], &[]),
    (
        Code::InvalidOrder,
        &[2004, 2009, 2018, 2019, 2022, 2032, 2033, 2038, 2055],
        &["already expired"],
    ),
    (
        Code::InvalidOrder,
        &[2065, 2067, 2072, 2091, 2095, 2111, 2114, 2118],
        &[],
    ),
    (
        Code::VenueRefused,
        &[2005, 2007, 2064, 2066],
        &["maximum number of open orders", "oracle price"],
    ),
    (
        Code::VenueRefused,
        &[2081, 2082, 2083, 2086, 2087, 2120, 2121, 2123, 2124, 2125],
        &[],
    ),
];
/// The only codes known to refuse a batch before any of its orders.
const BATCH_WIDE: &[i64] = &[1000, 1001, 1002, 1003, 1004, 1015, 2072, 2111, 2114];

fn classify(code: Option<i64>, message: &str) -> Option<Code> {
    let message = message.to_lowercase();
    let fits = |codes: &[i64], words: &[&str]| match code {
        Some(code) => codes.contains(&code),
        None => words.iter().any(|words| message.contains(words)),
    };
    REFUSALS
        .iter()
        .find(|(_, codes, words)| fits(codes, words))
        .map(|(code, ..)| *code)
}

/// Why a query or a cancel failed.
pub fn problem(reply: &Reply) -> Problem {
    let body = reply.json();
    match body.integer(&["error_code"]) {
        Some(code) => {
            let kind = classify(Some(code), "").unwrap_or(Code::VenueUnavailable);
            Problem::from_venue(kind, &code.to_string(), body.text(&["error"]))
        }
        None if is_blocked(&body) => {
            Problem::from_venue(Code::VenueBlocked, "", body.text(&["reason"]))
        }
        None => reply.failure(),
    }
}

fn is_blocked(body: &Value) -> bool {
    body.flag(&["blocked", "block"]) == Some(true)
}

pub fn decode(reply: &Reply, digests: &[&str], stop_on_failure: bool) -> Vec<Outcome> {
    let body = reply.json();
    if !reply.is_success() || body.text(&["status"]) != "success" {
        return vec![whole_request(reply, &body, digests.len() == 1); digests.len()];
    }
    let data = body.at("data");
    let items = match digests {
        [_] if data.get("digest").is_some() => std::slice::from_ref(data),
        _ => data
            .as_array()
            .map(Vec::as_slice)
            .or(data.list(&["place_orders"]))
            .unwrap_or_default(),
    };
    let names = |item: &Value, digest: &str| item.text(&["digest"]).eq_ignore_ascii_case(digest);
    let is_named = |item: &Value| digests.iter().any(|digest| names(item, digest));
    let in_order = items.len() <= digests.len()
        && items
            .iter()
            .zip(digests)
            .all(|(item, digest)| names(item, digest) || item.text(&["digest"]).is_empty());
    // Only a failure after nothing but successes, with none following it, is a stop.
    let stopped_at = items
        .iter()
        .position(|item| !item.at("error").is_null())
        .filter(|at| {
            let succeeded = |item: &Value| is_named(item) && item.at("error").is_null();
            let as_expected = |(index, item): (usize, &Value)| {
                item.is_object() && succeeded(item) == (index < *at)
            };
            stop_on_failure && in_order && items.iter().enumerate().all(as_expected)
        });
    let whole = items.len() == digests.len();
    let outcome = |(at, digest): (usize, &&str)| {
        // An error of its own may mean that the venue did work on it.
        if stopped_at.is_some_and(|stop| at > stop)
            && items.get(at).is_none_or(|item| item.at("error").is_null())
        {
            return Outcome::NotSent(Problem::new(
                Code::Skipped,
                "an earlier order was not accepted",
            ));
        }
        let named = items.iter().find(|item| names(item, digest));
        match named.or(items
            .get(at)
            .filter(|_| in_order && (whole || stopped_at.is_some())))
        {
            Some(item) => read_item(item, digest),
            None => {
                let nameless: Vec<_> = items
                    .iter()
                    .filter(|item| !is_named(item))
                    .map(|item| read_item(item, ""))
                    .collect();
                Outcome::shared_refusal(&nameless)
                    .filter(|_| whole)
                    .unwrap_or_else(Outcome::unmatched)
            }
        }
    };
    digests.iter().enumerate().map(outcome).collect()
}

fn read_item(item: &Value, digest: &str) -> Outcome {
    if !item.at("error").is_null() {
        let (code, message) = (item.integer(&["error_code"]), item.text(&["error"]));
        return Outcome::judged(classify(code, message), item.text(&["error_code"]), message);
    }
    match !digest.is_empty() && item.text(&["digest"]).eq_ignore_ascii_case(digest) {
        true => Outcome::Accepted(Report::new(digest, Progress::Taken)),
        false => Outcome::unmatched(),
    }
}

fn whole_request(reply: &Reply, body: &Value, alone: bool) -> Outcome {
    if let Some(code) = body.integer(&["error_code"]).filter(|_| reply.status < 500) {
        let refusal = classify(Some(code), "").filter(|_| alone || BATCH_WIDE.contains(&code));
        return Outcome::judged(refusal, &code.to_string(), body.text(&["error"]));
    }
    let refusal = match reply.status {
        // The gateway answers in plain text when it cannot parse a request.
        400 if body.is_null() && !reply.text().contains('<') => Some(Code::InvalidOrder),
        403 => Some(Code::VenueBlocked),
        429 => Some(Code::RateLimited),
        status => (status < 500 && is_blocked(body)).then_some(Code::VenueBlocked),
    };
    Outcome::judged(refusal, &reply.status.to_string(), &reply.text())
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
