//! What is unverified, in the order of the manual's table, and how a trial settles it.

use std::time::Duration;

use http::Method;
use ordermux_core::json::Fields;
use ordermux_core::tape::Exchange;
use ordermux_core::trial::{
    Assumption, Evidence, NEEDS_A_TAKER, NEEDS_OTHER_ORDERS, NEEDS_TIME, Sent, Verdict,
};
use ordermux_core::{Code, Outcome, Progress};
use serde_json::Value;

use crate::records::progress;
use crate::refusal::{self, NO_SUCH_ORDER};
use crate::{Xt, reply};

const ONE_AT_A_TIME: &str = "Set `batch_orders = false`";

/// What a read said of one order.
enum Read {
    Found(Value),
    Missing,
}

impl Xt {
    pub(crate) fn judge_trial(&self, evidence: &Evidence) -> Vec<Assumption> {
        let judged = Assumption::judged;
        let untested = Assumption::untested;
        vec![
            judged(
                "That it takes orders as they are signed and sent",
                self.format(evidence),
            ),
            judged(
                "That a new order can be read within `settle_delay_ms`",
                self.settle_delay(evidence),
            ),
            judged("The shape of a result item", item_shape(evidence)),
            judged(
                "Whether a refused item's reason is a code or prose",
                item_reason(evidence),
            ),
            judged(
                "Whether a refusal of a whole batch rolled back its first orders",
                whole_refusal(evidence),
            ),
            judged(
                "What a cancel's acknowledgement means",
                acknowledgement(evidence),
            ),
            judged(
                "Whether an ended order stays readable",
                ended_is_readable(evidence),
            ),
            judged(
                "Whether there are more states than the six documented",
                states(evidence),
            ),
            judged(
                "Whether `deductServices` is still sent",
                deduct_services(evidence),
            ),
            untested("Whether lists include margin orders", NEEDS_OTHER_ORDERS),
            untested("How long history is kept", NEEDS_TIME),
            untested(
                "Whether an open stream is told that its key has lapsed",
                NEEDS_TIME,
            ),
            untested("The decimals allowed in `notional`", NEEDS_A_TAKER),
            untested(
                "Whether spot honours `GTX` (`post_only`)",
                "it needs an order that could trade",
            ),
        ]
    }

    fn format(&self, evidence: &Evidence) -> Option<Verdict> {
        let first = evidence.first.as_ref()?;
        if first.was_placed {
            return Some(Verdict::confirmed("an order was placed"));
        }
        let problem = first.problem.as_ref()?;
        let code = problem.venue_code.as_deref().unwrap_or_default();
        let change = match code {
            "404" if self.batches => "Check `path_prefix`, or set `batch_orders = false`",
            "404" => "Check `path_prefix`",
            "400" | "ORDER_001" if self.quotes_amounts => "Try `amounts = \"numbers\"`",
            "400" | "ORDER_001" => "Try `amounts = \"strings\"`",
            _ if problem.code == Code::VenueAuth => {
                "Check `api_key`, `api_secret` and `header_prefix`, and that the key may trade"
            }
            _ => return None,
        };
        Some(Verdict::contradicted(
            format!("it answered {code:?}"),
            change,
        ))
    }

    fn settle_delay(&self, evidence: &Evidence) -> Option<Verdict> {
        let first = evidence.first.as_ref()?;
        let placement = placement(evidence, first)?;
        let delay = Duration::from_millis(self.settle_delay_ms.unsigned_abs());
        let mut missed_after = Duration::ZERO;
        // A lost order is read by its client id, so only such reads count.
        let by_client_id = |exchange: &&Exchange| exchange.mentions(&first.handle);
        for exchange in evidence.exchanges().filter(by_client_id) {
            match read_in(exchange, first) {
                Some(Read::Missing) => {
                    missed_after = exchange.asked_at.since(placement.answered_at)
                }
                Some(Read::Found(_)) if exchange.answered_at <= placement.answered_at + delay => {
                    let millis = exchange
                        .answered_at
                        .since(placement.answered_at)
                        .as_millis();
                    return Some(Verdict::confirmed(format!("it was read after {millis} ms")));
                }
                Some(Read::Found(_)) => break,
                None => {}
            }
        }
        let seen = format!("it was missing after {} ms", missed_after.as_millis());
        let change =
            "Raise `settle_delay_ms` well above that, or a live order may count as not placed";
        (missed_after > delay).then(|| Verdict::contradicted(seen, change))
    }
}

fn placement<'a>(evidence: &'a Evidence, order: &Sent) -> Option<&'a Exchange> {
    let mut exchanges = evidence.exchanges();
    exchanges.find(|exchange| exchange.method == Method::POST && exchange.mentions(&order.handle))
}

fn read_in(exchange: &Exchange, order: &Sent) -> Option<Read> {
    let id = order.venue_order_id.as_ref()?;
    let body = exchange.success()?.json();
    let result = body.at("result");
    if exchange.is(&Method::GET, "/batch-order") {
        let mut rows = result.as_array()?.iter();
        let row = rows.find(|row| row.text(&["orderId"]) == id)?;
        return Some(Read::Found(row.clone()));
    }
    if !exchange.is(&Method::GET, "/order") || !exchange.mentions(&order.handle) {
        return None;
    }
    if body.text(&["mc"]) == NO_SUCH_ORDER {
        return Some(Read::Missing);
    }
    (result.text(&["orderId"]) == id).then(|| Read::Found(result.clone()))
}

/// The request that held both orders of the batch.
fn batch(evidence: &Evidence) -> Option<&Exchange> {
    let [sound, unsound] = evidence.batch.as_ref()?;
    placement(evidence, sound).filter(|exchange| exchange.mentions(&unsound.handle))
}

fn item_shape(evidence: &Evidence) -> Option<Verdict> {
    let answer = batch(evidence)?.success()?;
    if answer.json().integer(&["rc"]) != Some(0) {
        return None;
    }
    let client_ids = evidence.batch.clone()?.map(|order| order.handle);
    // An item whose reason alone is unfamiliar has the right shape.
    let is_unread = |outcome: &Outcome| match outcome {
        Outcome::Unknown { problem, .. } => {
            problem.venue_code.is_none() && problem.venue_message.is_none()
        }
        _ => false,
    };
    if reply::decode(answer, &client_ids).iter().any(is_unread) {
        return Some(Verdict::contradicted(
            "an order had no readable item",
            ONE_AT_A_TIME,
        ));
    }
    Some(Verdict::confirmed("each order had a readable item"))
}

fn item_reason(evidence: &Evidence) -> Option<Verdict> {
    let body = batch(evidence)?.success()?.json();
    let mut items = body.at("result").list(&["items"])?.iter();
    let refused = items.find(|item| item.flag(&["reject", "rejected"]) == Some(true))?;
    let reason = refused.text(&["reason"]);
    if !matches!(reply::read_reason(reason), Outcome::Rejected(_)) {
        let seen = format!("{reason:?} is not a known refusal");
        return Some(Verdict::contradicted(seen, ONE_AT_A_TIME));
    }
    let kind = if refusal::is_code(reason) {
        "a known code"
    } else {
        "prose"
    };
    Some(Verdict::confirmed(format!("{reason:?} is {kind}")))
}

fn whole_refusal(evidence: &Evidence) -> Option<Verdict> {
    let [sound, _] = evidence.batch.as_ref()?;
    let code = batch(evidence)?.success()?.json().integer(&["rc"])?;
    (code != 0 && sound.was_placed).then(|| Verdict::confirmed("it need not: this one did not"))
}

/// An order that has ended by the next read proves nothing, so only the other case counts.
fn acknowledgement(evidence: &Evidence) -> Option<Verdict> {
    let [order, _] = evidence.batch.as_ref()?;
    let id = order.venue_order_id.as_ref()?;
    let is_acknowledged = |exchange: &&Exchange| {
        let code = exchange
            .success()
            .and_then(|reply| reply.json().integer(&["rc"]));
        exchange.method == Method::DELETE && exchange.mentions(id) && code == Some(0)
    };
    let cancel = evidence.exchanges().find(is_acknowledged)?;
    let mut later = evidence
        .exchanges()
        .filter(|own| own.asked_at > cancel.answered_at);
    let Read::Found(row) = later.find_map(|exchange| read_in(exchange, order))? else {
        return None;
    };
    let still_rests = progress(row.text(&["state"])) == Progress::Resting;
    still_rests
        .then(|| Verdict::confirmed("only that it arrived: the order was still open after it"))
}

fn read_after_the_end(evidence: &Evidence) -> Option<Read> {
    let [order, _] = evidence.batch.as_ref()?;
    let (_, ended_at) = evidence.cancelled.as_ref()?;
    let mut later = evidence
        .exchanges()
        .rev()
        .filter(|own| own.asked_at >= *ended_at);
    later.find_map(|exchange| read_in(exchange, order))
}

fn ended_is_readable(evidence: &Evidence) -> Option<Verdict> {
    Some(match read_after_the_end(evidence)? {
        Read::Found(row) if progress(row.text(&["state"])) == Progress::Resting => return None,
        Read::Found(row) => Verdict::confirmed(format!(
            "just after its end it read {:?}",
            row.text(&["state"])
        )),
        Read::Missing => Verdict::tolerated("it does not"),
    })
}

fn rows(evidence: &Evidence) -> Vec<Value> {
    let mut rows = Vec::new();
    for order in evidence.first.iter().chain(evidence.batch.iter().flatten()) {
        for exchange in evidence.exchanges() {
            if let Some(Read::Found(row)) = read_in(exchange, order) {
                rows.push(row);
            }
        }
    }
    rows
}

/// A run that meets only the documented states does not show that there are no others.
fn states(evidence: &Evidence) -> Option<Verdict> {
    let rows = rows(evidence);
    let mut states = rows.iter().map(|row| row.text(&["state"]));
    let other = states.find(|state| progress(state) == Progress::Taken)?;
    Some(Verdict::tolerated(format!("an order read {other:?}")))
}

/// The key may be left out of an order that has paid no fee, so its absence proves nothing.
fn deduct_services(evidence: &Evidence) -> Option<Verdict> {
    let rows = rows(evidence);
    let is_sent = rows.iter().any(|row| row.get("deductServices").is_some());
    is_sent.then(|| Verdict::confirmed("it is"))
}
