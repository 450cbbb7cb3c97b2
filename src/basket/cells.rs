//! Cells that are not numbers.

use serde_json::Value;

/// A spreadsheet writes TRUE and FALSE in its user's language.
const TRUE: [&str; 10] = [
    "true",
    "yes",
    "y",
    "1",
    "wahr",
    "vrai",
    "verdadero",
    "verdadeiro",
    "vero",
    "waar",
];
const FALSE: [&str; 8] = ["false", "no", "n", "0", "falsch", "faux", "falso", "onwaar"];
/// A spreadsheet keeps no more of a number's digits than this.
const DIGITS_KEPT: usize = 17;
const SHORTEST_TOKEN_ID: usize = 30;

/// Without padding, and without the `="…"` or `'` that makes a spreadsheet keep it as text.
pub fn unwrapped(cell: &str) -> &str {
    let cell = cell.trim();
    let formula = cell.strip_prefix("=\"");
    if let Some(text) = formula.and_then(|rest| rest.strip_suffix('"')) {
        return text;
    }
    cell.strip_prefix('\'').unwrap_or(cell)
}

pub fn id(text: &str) -> Result<&str, String> {
    if !is_scientific(text) && !is_padded_with_zeros(text) {
        return Ok(text);
    }
    Err(format!(
        "{} is an id that a spreadsheet took for a number, so its digits are lost; \
         format the column as text, and paste the id again",
        shown(text)
    ))
}

fn is_scientific(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    let Some((number, exponent)) = text.split_once('e') else {
        return false;
    };
    // `12e4` may well be somebody's id. A spreadsheet writes a sign or a fraction.
    let is_marked = exponent.starts_with('+') || number.contains(['.', ',']);
    is_marked
        && is_digits(&number.replacen(['.', ','], "", 1))
        && is_digits(exponent.trim_start_matches('+'))
}

fn is_padded_with_zeros(text: &str) -> bool {
    text.len() >= SHORTEST_TOKEN_ID
        && is_digits(text)
        && text.trim_end_matches('0').len() <= DIGITS_KEPT
}

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub fn flag(text: &str) -> Result<bool, String> {
    let word = text.to_ascii_lowercase();
    if TRUE.contains(&word.as_str()) {
        return Ok(true);
    }
    if FALSE.contains(&word.as_str()) {
        return Ok(false);
    }
    Err(format!("{} is neither true nor false", shown(text)))
}

pub fn json(text: &str) -> Result<Value, String> {
    serde_json::from_str(text).map_err(|error| format!("{} is not JSON: {error}", shown(text)))
}

/// A cell's text, short and escaped, for a fault.
pub fn shown(text: &str) -> String {
    let start: String = text.chars().take(40).collect();
    format!("{start:?}")
}

/// Puts an apostrophe before whatever a spreadsheet would take for a formula, a number or a date.
/// Taking one apostrophe off the front always gives the text back.
pub fn as_text(text: &str) -> String {
    // A line break could start a cell of its own.
    let text = text.replace(char::is_control, " ");
    let is_word = |letter: char| letter.is_alphabetic() && !letter.eq_ignore_ascii_case(&'e');
    let is_safe = text.starts_with(char::is_alphanumeric) && text.contains(is_word);
    if is_safe || text.is_empty() {
        return text;
    }
    format!("'{text}")
}

#[cfg(test)]
mod tests {
    use super::as_text;

    #[test]
    fn only_what_a_spreadsheet_would_change_gets_an_apostrophe() {
        for plain in [
            "btc_usdt",
            "01K8ZQ",
            "Will it rain? · Yes",
            "2028 winner",
            "",
        ] {
            assert_eq!(as_text(plain), plain);
        }
        let formulas = ["=SUM(A1)", "+A1", "-A1", "@A1", " =A1", "＝A1", "'quoted"];
        let numbers = ["71321045679252212594", "007", "1e5", "1-2", "12:30", "5%"];
        for changed in formulas.into_iter().chain(numbers) {
            assert_eq!(as_text(changed), format!("'{changed}"));
        }
        assert_eq!(as_text("\t=A1"), "' =A1");
        assert_eq!(as_text("a\r\n=A1"), "a  =A1");
    }
}
