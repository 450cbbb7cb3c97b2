//! What the client commands share in reporting. Warnings go to standard error, so that standard
//! output holds nothing but the API's answer under `--json`.

use std::io::Write;
use std::process::ExitCode;

use ordermux_core::json::Fields;
use serde_json::Value;

use super::table::plain;

/// The call went through, but not everything came out as asked.
const PARTLY: u8 = 3;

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
