//! What is unverified, in the order of the manual's table, and how a trial settles it.

use ordermux_core::json::{self, Fields};
use ordermux_core::tape::Exchange;
use ordermux_core::transport::Reply;
use ordermux_core::trial::{
    Assumption, Evidence, NEEDS_A_FAULT, NEEDS_A_FILL, NEEDS_A_TAKER, NEEDS_BOOKS,
    NEEDS_OTHER_ORDERS, Verdict,
};
use ordermux_core::{Code, Outcome};
use serde_json::Value;

use crate::{Nado, refusal, reply};

const REPORT_IT: &str =
    "No setting helps: such an order is unknown until a lookup settles it. Report it";

impl Nado {
    pub(crate) fn judge_trial(&self, evidence: &Evidence) -> Vec<Assumption> {
        let judged = Assumption::judged;
        let untested = Assumption::untested;
        vec![
            judged(
                "That it takes orders as they are signed and sent",
                format(evidence),
            ),
            judged(
                "The shape of a batch's results, and of skipped orders",
                batch_shape(evidence),
            ),
            judged(
                "The text of a batch item's error, which has no code",
                item_error(evidence),
            ),
            untested(
                "Whether a failure during matching (2010, 2052 to 2054, 2073, 4003) leaves earlier matches standing",
                NEEDS_A_TAKER,
            ),
            judged(
                "Whether a failure of a whole batch placed its first orders",
                whole_failure(evidence),
            ),
            untested("The text of a plain-text 400", NEEDS_A_FAULT),
            untested(
                "Whether a `reduce_only` order may rest, or be placed on spot",
                NEEDS_OTHER_ORDERS,
            ),
            untested(
                "Whether a `reduce_only` order's remainder is cut when the position shrinks",
                NEEDS_A_FILL,
            ),
            untested(
                "Whether the cancel stands when the new order of a replace is refused",
                NEEDS_OTHER_ORDERS,
            ),
            judged(
                "Whether one missing digest fails a whole cancel",
                missing_digest(evidence),
            ),
            judged(
                "Whether a linked signer may log in to the stream",
                self.linked_login(evidence),
            ),
            untested("The sign of a sell's pushed quantities", NEEDS_A_FILL),
            untested(
                "Whether a resting isolated order is listed under its parent subaccount",
                NEEDS_OTHER_ORDERS,
            ),
            untested("Whether a book subscription can be ended", NEEDS_BOOKS),
            untested("That the archive indexes in order", NEEDS_A_FILL),
            untested(
                "Whether the minimum applies to `ioc` and `fok` orders",
                NEEDS_A_TAKER,
            ),
        ]
    }

    fn linked_login(&self, evidence: &Evidence) -> Option<Verdict> {
        if self.signer.key.address() == self.signer.owner() {
            return Some(Verdict::NotTested("this key is the owner's"));
        }
        if evidence.stream_was_live {
            return Some(Verdict::confirmed("it may"));
        }
        let frames = evidence.tape.frames.iter().filter(|frame| !frame.is_ours);
        let mut replies = frames.map(|frame| json::parse(&frame.body));
        let refusal = replies.find(|reply| !reply.at("error").is_null())?;
        Some(Verdict::contradicted(
            format!("it answered {:?}", refusal.text(&["error"])),
            "Orders are polled, so lower `poll_ms`, or give the owner's `private_key`",
        ))
    }
}

fn is_execute(exchange: &Exchange, action: &str) -> bool {
    exchange.path.ends_with("/execute") && json::parse(&exchange.body).get(action).is_some()
}

fn format(evidence: &Evidence) -> Option<Verdict> {
    let first = evidence.first.as_ref()?;
    if first.was_placed {
        return Some(Verdict::confirmed("an order was placed"));
    }
    let problem = first.problem.as_ref()?;
    if !matches!(problem.code, Code::VenueAuth | Code::InvalidOrder) {
        return None;
    }
    let words = problem.venue_message.as_deref().unwrap_or_default();
    Some(Verdict::contradicted(
        format!("it answered {words:?}"),
        "Check `chain_id`, `endpoint`, `wallet` and `subaccount`",
    ))
}

fn batch_reply(evidence: &Evidence) -> Option<&Reply> {
    let mut exchanges = evidence.exchanges();
    let batch = exchanges.find(|exchange| is_execute(exchange, "place_orders"))?;
    batch.success()
}

/// `None` unless the batch as a whole succeeded.
fn batch_results(evidence: &Evidence) -> Option<Vec<Value>> {
    let body = batch_reply(evidence)?.json();
    let has_succeeded = body.text(&["status"]) == "success";
    has_succeeded.then(|| reply::items_of(body.at("data"), 2).to_vec())
}

fn batch_shape(evidence: &Evidence) -> Option<Verdict> {
    let orders = evidence.batch.as_ref()?;
    let results = batch_results(evidence)?;
    let mut is_readable = results.len() == orders.len();
    for (item, order) in results.iter().zip(orders) {
        let is_named = item.text(&["digest"]).eq_ignore_ascii_case(&order.handle);
        is_readable &= is_named || (!order.was_placed && !item.at("error").is_null());
    }
    if is_readable {
        return Some(Verdict::confirmed(
            "each order had its result, in order; none was skipped",
        ));
    }
    let digests = orders.each_ref().map(|order| order.handle.as_str());
    let outcomes = reply::decode(batch_reply(evidence)?, &digests, false);
    if outcomes
        .iter()
        .any(|outcome| matches!(outcome, Outcome::Unknown { .. }))
    {
        return Some(Verdict::contradicted("an order had no result", REPORT_IT));
    }
    Some(Verdict::tolerated("the results were out of order"))
}

fn item_error(evidence: &Evidence) -> Option<Verdict> {
    let results = batch_results(evidence)?;
    let mut texts = results.iter().map(|item| item.text(&["error"]));
    let text = texts.find(|text| !text.is_empty())?;
    if refusal::by_words(text).is_none() {
        let seen = format!("{text:?} is not a known refusal");
        return Some(Verdict::contradicted(seen, REPORT_IT));
    }
    Some(Verdict::confirmed(format!(
        "the one error seen, {text:?}, is a known one"
    )))
}

fn whole_failure(evidence: &Evidence) -> Option<Verdict> {
    let [sound, _] = evidence.batch.as_ref()?;
    let has_failed = batch_reply(evidence)?.json().text(&["status"]) == "failure";
    (has_failed && sound.was_placed).then(|| Verdict::confirmed("it can: this one did"))
}

fn missing_digest(evidence: &Evidence) -> Option<Verdict> {
    let digest = evidence.ended_in_cancel.as_ref()?;
    let has_company = |exchange: &Exchange| {
        let request = json::parse(&exchange.body);
        let digests = request.at("cancel_orders").at("tx").list(&["digests"]);
        digests.is_some_and(|digests| digests.len() > 1)
    };
    let mut exchanges = evidence.exchanges();
    let cancel = exchanges.find(|exchange| exchange.mentions(digest) && has_company(exchange))?;
    let answer = cancel.reply.as_ref().ok()?;
    if refusal::is_not_found(&reply::problem(answer)) {
        return Some(Verdict::tolerated("it does"));
    }
    let body = answer.json();
    let cancelled = body.at("data").list(&["cancelled_orders"])?;
    (!cancelled.is_empty()).then(|| Verdict::confirmed("it does not"))
}
