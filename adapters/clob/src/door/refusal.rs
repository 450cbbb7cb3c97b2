//! Saying no in the venue's words, which bots match on.

use ordermux_core::door::{Response, respond};
use ordermux_core::{Code, Problem};
use serde_json::{Value, json};

/// SDKs answer these words by signing the order afresh, which could double it.
const SIGN_AFRESH: &str = "order_version_mismatch";

pub type Answer = Result<Response, Refusal>;

#[derive(Clone, Debug)]
pub struct Refusal {
    pub status: u16,
    pub text: String,
}

pub fn ok(body: &Value) -> Answer {
    Ok(respond(200, body.to_string()))
}

impl Refusal {
    pub fn new(status: u16, text: impl Into<String>) -> Self {
        let text = text.into();
        Self { status, text }
    }

    pub fn bad(text: impl Into<String>) -> Self {
        Self::new(400, text)
    }

    /// Never a status that invites a resend, since that would only replay the refusal.
    pub fn rejected(problem: &Problem) -> Self {
        let advice = "this signed order stays refused, so sign a new one";
        Self::bad(format!("{} ({advice})", words(problem)))
    }

    pub fn not_sent(problem: &Problem) -> Self {
        let status = match problem.code {
            Code::RateLimited => 429,
            Code::JournalUnavailable => 503,
            _ => 400,
        };
        Self::new(status, words(problem))
    }

    pub fn into_response(self) -> Response {
        respond(self.status, json!({"error": self.text}).to_string())
    }
}

/// For a request that places nothing.
impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        let status = match problem.code {
            Code::InvalidOrder | Code::UnknownMarket => 400,
            Code::Forbidden => 403,
            Code::RateLimited => 429,
            _ => 503,
        };
        Self::new(status, problem.to_string())
    }
}

fn words(problem: &Problem) -> String {
    let text = match (&problem.venue_message, opening(problem.code)) {
        (Some(said), _) => said.clone(),
        (None, Some(opening)) => format!("{opening}: {}", problem.message),
        (None, None) => problem.to_string(),
    };
    text.replace(SIGN_AFRESH, "the venue takes another order version")
}

/// How the venue begins a refusal of the kind that ordermux made in its place.
fn opening(code: Code) -> Option<&'static str> {
    Some(match code {
        Code::OffTick => "order is invalid. Price breaks minimum tick size rules",
        Code::OffStep => "invalid amounts",
        Code::BelowMinimum => "order is invalid. Size lower than the minimum",
        Code::IdConflict => "order is invalid. Duplicated.",
        Code::Halted => "trading is disabled",
        _ => return None,
    })
}
