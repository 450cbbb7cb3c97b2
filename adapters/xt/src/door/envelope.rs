//! XT's envelope. A refusal travels as HTTP 200, with a code in `mc` and our own words in `ma`.

use ordermux_core::door::{Response, respond};
use ordermux_core::{Code, Problem};
use serde_json::{Value, json};

use crate::refusal::{self, NO_SUCH_ORDER};

/// XT's general refusal of an order, which no SDK retries.
const REFUSED: &str = "ORDER_001";
const BUSY: &str = "COMMON_002";
const NOT_PERMITTED: &str = "AUTH_106";

pub type Answer = Result<Response, Refusal>;

#[derive(Clone, Debug)]
pub struct Refusal {
    status: u16,
    pub code: String,
    pub text: String,
}

pub fn ok(result: &Value) -> Answer {
    let body = format!(r#"{{"rc":0,"mc":"SUCCESS","ma":[],"result":{result}}}"#);
    Ok(respond(200, body))
}

impl Refusal {
    pub fn new(code: &str, text: impl Into<String>) -> Self {
        Self {
            status: 200,
            code: code.to_owned(),
            text: text.into(),
        }
    }

    pub fn invalid(text: impl Into<String>) -> Self {
        Self::new(REFUSED, text)
    }

    pub fn no_such_order() -> Self {
        Self::new(NO_SUCH_ORDER, "this client has no such order")
    }

    pub fn not_served() -> Self {
        let text = "an ordermux door does not serve this route";
        Self::new(NOT_PERMITTED, text).with_status(404)
    }

    pub fn unavailable(text: impl Into<String>) -> Self {
        Self::new(BUSY, text).with_status(503)
    }

    /// Never a status that invites a resend, since that would only replay the refusal.
    pub fn rejected(problem: &Problem) -> Self {
        let advice = "this clientOrderId stays refused, so use a new one";
        Self::new(code_of(problem), format!("{problem} ({advice})"))
    }

    pub fn not_sent(problem: Problem) -> Self {
        match problem.code {
            Code::RateLimited | Code::JournalUnavailable => problem.into(),
            _ => Self::new(code_of(&problem), problem.to_string()),
        }
    }

    fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    pub fn into_response(self) -> Response {
        let body = json!({"rc": 1, "mc": self.code, "ma": [self.text], "result": null});
        respond(self.status, body.to_string())
    }
}

/// For a request that places nothing.
impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        let text = problem.to_string();
        match problem.code {
            Code::RateLimited => Self::new(BUSY, text).with_status(429),
            Code::Forbidden | Code::InvalidOrder | Code::UnknownMarket => {
                Self::new(code_of(&problem), text)
            }
            _ => Self::unavailable(text),
        }
    }
}

/// The venue's own code, or the one that it gives for what ordermux refused in its place.
fn code_of(problem: &Problem) -> &str {
    if let Some(code) = &problem.venue_code
        && refusal::by_code(code).is_some()
    {
        return code;
    }
    match problem.code {
        Code::UnknownMarket => "SYMBOL_001",
        Code::MarketClosed => "SYMBOL_002",
        Code::OffTick => "ORDER_F0103",
        Code::OffStep => "ORDER_F0203",
        Code::Halted => "ORDER_004",
        Code::Forbidden => NOT_PERMITTED,
        _ => REFUSED,
    }
}
