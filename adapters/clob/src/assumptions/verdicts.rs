//! How a trial's requests and replies settle an assumption. `None` means that they do not.

use http::Method;
use ordermux_core::Code;
use ordermux_core::json::{self, Fields};
use ordermux_core::tape::Exchange;
use ordermux_core::trial::{Evidence, Verdict};
use serde_json::Value;

use crate::cancel::NOT_CANCELLED;
use crate::dialect::{Dialect, Family, Layout};
use crate::item::ID;
use crate::records;
use crate::words::{Denial, Status};

pub struct Judge<'a> {
    pub dialect: &'a Dialect,
    pub evidence: &'a Evidence,
}

/// What a read by id gave.
enum Read {
    Status(String),
    Missing,
}

impl Judge<'_> {
    /// The request that placed this many orders.
    fn placement(&self, orders: usize) -> Option<&Exchange> {
        self.evidence.exchanges().find(|exchange| {
            exchange.is(&Method::POST, "/orders")
                && !exchange.is(&Method::POST, "/data/orders")
                && json::parse(&exchange.body).as_array().map(Vec::len) == Some(orders)
        })
    }

    fn results(&self, orders: usize) -> Option<Vec<Value>> {
        let body = self.placement(orders)?.success()?.json();
        body.as_array().cloned()
    }

    pub fn format(&self) -> Option<Verdict> {
        let first = self.evidence.first.as_ref()?;
        if first.was_placed {
            return Some(Verdict::confirmed("an order was placed"));
        }
        let problem = first.problem.as_ref()?;
        let is_unauthorized = self.placement(1)?.status() == Some(401);
        if !is_unauthorized && !matches!(problem.code, Code::VenueAuth | Code::InvalidOrder) {
            return None;
        }
        let words = problem.venue_message.as_deref().unwrap_or_default();
        let seen = format!("it answered {words:?}");
        Some(Verdict::contradicted(seen, self.other_format()))
    }

    fn other_format(&self) -> &'static str {
        match (self.dialect.family, self.dialect.exchange.layout) {
            (Family::Polymarket, Layout::V2) => {
                "Check `wallet_type`, `wallet` and `exchange`, or set `protocol_version = 1`"
            }
            (Family::Kuest, Layout::V2) => {
                "Check `wallet` and `chain_id`, or set `protocol_version = 1`, `owner = \"address\"`, \
                 `hmac_encoding = \"hex\"` and `timestamp_unit = \"milliseconds\"`"
            }
            (Family::Polymarket | Family::Kuest, _) => {
                "Set `protocol_version = 2`, and remove `owner`, `hmac_encoding` and `timestamp_unit`"
            }
            (Family::Forkast, Layout::Affiliate) => {
                "Check `chain_id` and `sign_query`, or set `layout = \"plain\"`"
            }
            (Family::Forkast, _) => {
                "Check `chain_id` and `sign_query`, or set `layout = \"affiliate\"`"
            }
        }
    }

    pub fn id_is_digest(&self) -> Option<Verdict> {
        let digest = &self.evidence.first.as_ref()?.handle;
        let results = self.results(1)?;
        if results.first()?.id(ID)?.eq_ignore_ascii_case(digest) {
            return Some(Verdict::confirmed("the two were equal"));
        }
        Some(Verdict::contradicted(
            "the two differed, so a lost order could not be found",
            "Check `chain_id`, `exchange`, `neg_risk_exchange` and `domain_name`",
        ))
    }

    pub fn refusal_text(&self) -> Option<Verdict> {
        let mut verdict = None;
        for item in self.results(2)? {
            let code = item.text(&["errorCode", "error_code", "code"]);
            let message = item.text(&["errorMsg", "error_msg", "error"]);
            let text = format!("{code} {message}");
            let text = text.trim();
            if text.is_empty() {
                continue;
            }
            if self.dialect.words.refusal(text).is_none() {
                return Some(Verdict::contradicted(
                    format!("{text:?} is not a known refusal, so such an order stays unknown"),
                    "Report the text. Until it is known, `presume_absent_after` lets `serve` settle such orders",
                ));
            }
            let seen = format!("the one refusal seen, {text:?}, is a known one");
            verdict = Some(Verdict::Confirmed(seen));
        }
        verdict
    }

    pub fn results_are_in_order(&self) -> Option<Verdict> {
        let [sound, unsound] = self.evidence.batch.as_ref()?;
        // Two results that look alike could have changed places unseen.
        if !sound.was_placed || unsound.was_placed {
            return None;
        }
        let id = sound.venue_order_id.as_ref()?;
        let is_its = |item: &Value| records::id(item, ID).as_ref() == Some(id);
        match self.results(2)?.as_slice() {
            [first, _] if is_its(first) => {
                Some(Verdict::confirmed("each was in its order's place"))
            }
            [_, second] if is_its(second) => Some(Verdict::tolerated("they were reversed")),
            _ => None,
        }
    }

    pub fn cancel_reason(&self) -> Option<Verdict> {
        let id = self.evidence.ended_in_cancel.as_ref()?;
        let mut exchanges = self.evidence.exchanges().rev();
        let cancel = exchanges.find(|own| own.method == Method::DELETE && own.mentions(id))?;
        let body = cancel.success()?.json();
        let reason = json::field(&body, NOT_CANCELLED).get(id)?.as_str()?;
        if self.dialect.words.denial(reason).is_none() {
            return Some(Verdict::tolerated(format!("{reason:?} is unfamiliar")));
        }
        let seen = format!("the one reason seen, {reason:?}, is a known one");
        Some(Verdict::Confirmed(seen))
    }

    fn read_after_the_end(&self) -> Option<Read> {
        let (id, _) = self.evidence.cancelled.as_ref()?;
        let mut exchanges = self.evidence.asked_after_the_end();
        match exchanges.find_map(|exchange| self.read_in(exchange, id))? {
            // Then it has not ended, and shows nothing of an order that has.
            Read::Status(word) if self.dialect.words.status(&word) == Status::Live => None,
            read => Some(read),
        }
    }

    fn read_in(&self, exchange: &Exchange, id: &str) -> Option<Read> {
        let reply = exchange.reply.as_ref().ok()?;
        let body = reply.json();
        if exchange.is(&Method::POST, "/data/orders") {
            return body.as_array()?.iter().find_map(|item| {
                let is_its = records::id(item, &["order_id", "orderId"]).as_deref() == Some(id);
                if is_its && item.integer(&["status"]) == Some(404) {
                    return Some(Read::Missing);
                }
                status_of(item.at("order"), id)
            });
        }
        if !exchange.is(&Method::GET, &format!("/data/order/{id}")) {
            return None;
        }
        let denial = self.dialect.words.denial(body.text(&["error"]));
        let is_empty = reply.is_success() && matches!(reply.body.trim_ascii(), b"" | b"null");
        if is_empty || (reply.status == 404 && denial == Some(Denial::NotFound)) {
            return Some(Read::Missing);
        }
        status_of(body.get("order").unwrap_or(&body), id)
    }

    pub fn ended_is_readable(&self) -> Option<Verdict> {
        Some(match self.read_after_the_end()? {
            Read::Status(word) => Verdict::confirmed(format!("it can, and reads {word:?}")),
            Read::Missing => Verdict::tolerated("it cannot"),
        })
    }

    pub fn cancelled_reads_unmatched(&self) -> Option<Verdict> {
        Some(match self.read_after_the_end()? {
            Read::Status(word) if self.dialect.words.status(&word) == Status::ProbablyEnded => {
                Verdict::confirmed("it does")
            }
            Read::Status(word) => Verdict::tolerated(format!("it reads {word:?}")),
            Read::Missing => Verdict::tolerated("it cannot be read"),
        })
    }

    pub fn bulk_routes(&self) -> Option<Verdict> {
        let cancel = self.has_route(&Method::DELETE, "/orders");
        let read = self.has_route(&Method::POST, "/data/orders");
        Some(match (cancel, read) {
            (Some(false), Some(false)) => Verdict::tolerated("neither does"),
            (Some(false), _) => Verdict::tolerated("there is no bulk cancel"),
            (_, Some(false)) => Verdict::tolerated("there is no bulk read"),
            (Some(true), Some(true)) => Verdict::confirmed("both answered"),
            (None, Some(true)) if !self.dialect.routes.full => {
                Verdict::NotTested("the bulk read answered, but bulk cancel is not used here")
            }
            _ => return None,
        })
    }

    fn has_route(&self, method: &Method, route: &str) -> Option<bool> {
        let exchanges = self.evidence.exchanges();
        let mut tries = exchanges.filter(|exchange| exchange.is(method, route));
        tries.find_map(|exchange| match exchange.status()? {
            200..300 => Some(true),
            404 | 405 => Some(false),
            _ => None,
        })
    }
}

fn status_of(record: &Value, id: &str) -> Option<Read> {
    let is_its = records::id(record, &["id"])? == id;
    is_its.then(|| Read::Status(record.text(&["status"]).to_owned()))
}
