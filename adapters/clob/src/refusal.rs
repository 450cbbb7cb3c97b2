//! What a reply other than 2xx to `POST /orders` means for every order in the request.

use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Outcome, Problem};

use crate::words::{self, Words};

pub fn whole_request(reply: &Reply, words: &Words) -> Outcome {
    let body = reply.json();
    let code = body.text(&["code"]);
    let stated = body.text(&["error", "errorMsg"]);
    let is_the_venues_word = !code.is_empty() || !stated.is_empty();
    let refusal = if is_the_venues_word {
        read_error(reply, code, stated, words)
    } else {
        read_page(reply, words)
    };
    let status = reply.status.to_string();
    let raw = reply.text();
    let message = if stated.is_empty() { &raw } else { stated };
    if let Some(code) = refusal {
        return Outcome::Rejected(Problem::from_venue(code, &status, message));
    }
    // A 425 is a restart of the engine, and so an outage like a 5xx.
    if is_the_venues_word && reply.status < 500 && reply.status != 425 {
        return Outcome::unclear(&status, message);
    }
    Outcome::unknown(&status, message)
}

fn read_error(reply: &Reply, code: &str, message: &str, words: &Words) -> Option<Code> {
    let text = format!("{code} {message}");
    if words::is_doubtful(&text) {
        return None;
    }
    let said = words.refusal(&text);
    let by_words = match reply.status {
        400 => said,
        401 | 403 => said.filter(|code| matches!(code, Code::VenueAuth | Code::VenueBlocked)),
        409 => said.filter(|code| *code == Code::VenuePaused),
        // Any other 503 may come from a gateway that has passed the request on.
        503 if code == "post_only_mode" || words.is_halt(message) => Some(Code::VenuePaused),
        _ => None,
    };
    by_words.or_else(|| read_status(reply, words))
}

/// An edge server's page is not the venue's word, whatever it happens to contain.
fn read_page(reply: &Reply, words: &Words) -> Option<Code> {
    if reply.status == 403 {
        return Some(Code::VenueBlocked);
    }
    read_status(reply, words)
}

fn read_status(reply: &Reply, words: &Words) -> Option<Code> {
    let mut names = reply.headers.keys();
    let is_from_signer_bucket = names.any(|name| name.as_str().starts_with("poly-ratelimit"));
    if reply.status == 429 && is_from_signer_bucket {
        return Some(Code::RateLimited);
    }
    words.refusing_status(reply.status)
}
