//! What the client commands share in reporting. Warnings go to standard error, so that standard
//! output holds nothing but the API's answer under `--json`.

use std::io::Write;
use std::pin::pin;
use std::process::ExitCode;
use std::time::Duration;

use ordermux_core::json::Fields;
use serde_json::Value;

use super::table::{plain, problem};

/// The call went through, but not everything came out as asked.
const PARTLY: u8 = 3;
const SECONDS_BETWEEN_SIGNS_OF_LIFE: u64 = 3;

pub fn exit_code(is_as_asked: bool) -> ExitCode {
    if is_as_asked {
        ExitCode::SUCCESS
    } else {
        PARTLY.into()
    }
}

pub fn warn(text: &str) {
    let _ = writeln!(std::io::stderr(), "ordermux: {}", plain(text));
}

pub fn warn_unrecorded(what: &str, answer: &Value) {
    warn(&format!(
        "{what} is in effect, but is not recorded yet, so a restart may lose it"
    ));
    warn(answer.text(&["detail"]));
}

/// "1 order" or "2 orders".
pub fn orders(count: usize) -> String {
    if count == 1 {
        return "1 order".to_owned();
    }
    format!("{count} orders")
}

/// Says that it is still `doing` the work, if that takes long.
pub async fn with_progress<T>(doing: &str, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    let pause = Duration::from_secs(SECONDS_BETWEEN_SIGNS_OF_LIFE);
    let mut seconds = 0;
    loop {
        if let Ok(result) = tokio::time::timeout(pause, &mut work).await {
            return result;
        }
        seconds += SECONDS_BETWEEN_SIGNS_OF_LIFE;
        warn(&format!("{doing} ({seconds} s)"));
    }
}

/// Warns of each venue in the answer's `errors`. Returns whether none of them failed.
pub fn every_venue_answered(answer: &Value) -> bool {
    let errors = answer.list(&["errors"]).unwrap_or_default();
    for entry in errors {
        let venue = entry.text(&["venue"]);
        warn(&format!("{venue}: {}", problem(entry.at("error"))));
    }
    errors.iter().all(is_unsupported)
}

/// The venue has no such thing to give, however often it is asked.
fn is_unsupported(entry: &Value) -> bool {
    entry.at("error").text(&["code"]) == "unsupported"
}
