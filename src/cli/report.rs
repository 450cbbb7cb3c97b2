//! What the client commands print, and the code that they exit with.

use std::process::ExitCode;

use ordermux_core::json::Fields;
use serde_json::Value;

use super::client::is_unrecorded;
use super::say;
use super::table::{self, plain};

/// The call went through, but not everything came out as asked.
const PARTLY: u8 = 3;

/// Prints an answer that lists orders. `is_good` tells whether one came out as asked.
pub fn orders(answer: &Value, as_json: bool, is_good: impl Fn(&Value) -> bool) -> ExitCode {
    if is_unrecorded(answer) {
        return unrecorded("the request", answer, as_json);
    }
    let orders = answer.list(&["results", "orders"]).unwrap_or_default();
    let wiped = answer.list(&["wiped"]).unwrap_or_default();
    if as_json {
        say!("{answer}");
    } else {
        table::orders(orders);
        print_wipes(wiped);
        print_notes(answer);
    }
    let all_wiped = wiped.iter().all(|venue| venue.at("error").is_null());
    if all_wiped && orders.iter().all(is_good) {
        ExitCode::SUCCESS
    } else {
        PARTLY.into()
    }
}

/// Prints an answer that is one halt, or a list of them.
pub fn halts(answer: &Value, as_json: bool) -> ExitCode {
    if is_unrecorded(answer) {
        return unrecorded("the halt", answer, as_json);
    }
    if as_json {
        say!("{answer}");
    } else if let Some(halts) = answer.list(&["halts"]) {
        table::halts(halts);
    } else {
        table::halts(std::slice::from_ref(answer));
    }
    ExitCode::SUCCESS
}

fn unrecorded(what: &str, answer: &Value, as_json: bool) -> ExitCode {
    if as_json {
        say!("{answer}");
    }
    let detail = plain(answer.text(&["detail"]));
    eprintln!("ordermux: {what} is in effect, but is not recorded yet, so a restart may lose it");
    eprintln!("ordermux: {detail}");
    PARTLY.into()
}

fn print_wipes(venues: &[Value]) {
    for venue in venues {
        let result = table::error(venue).unwrap_or("wiped".to_owned());
        say!("{}: {result}", plain(venue.text(&["venue"])));
    }
}

fn print_notes(answer: &Value) {
    if let Some(cursor) = answer.id(&["next_cursor"]) {
        say!("More with --cursor {cursor}");
    }
    if let Some(more) = answer.integer(&["more"]) {
        say!("{more} more are being cancelled.");
    }
    if let Some(warning) = answer.at("warning").as_str() {
        say!("Warning: {}", plain(warning));
    }
}
