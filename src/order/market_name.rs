//! A market by name: a slug and an outcome, such as `will-it-rain-in-oslo:Yes`.

use ordermux_core::catalogue::split_name;
use ordermux_core::json::is_plain_name;

const MAX_SLUG_BYTES: usize = 256;
const MAX_OUTCOME_CHARS: usize = 200;

/// What a market may be, for an error.
pub const EXPECTED: &str = "a token id, a symbol, or a name such as will-it-rain:Yes";

/// False for a token id or a symbol.
pub fn is_name(market: &str) -> bool {
    split_name(market).is_some()
}

/// A name as it is compared and stored. `None` for a token id or a symbol.
pub fn folded(market: &str) -> Option<String> {
    is_name(market).then(|| market.to_lowercase())
}

/// Whether the text has the form of a token id, a symbol or a name.
pub fn is_valid(market: &str) -> bool {
    let Some((slug, outcome)) = split_name(market) else {
        return is_plain_name(market);
    };
    // A slug goes into the path of a URL.
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.".contains(letter);
    slug.len() <= MAX_SLUG_BYTES
        && slug.starts_with(|first: char| first.is_ascii_alphanumeric())
        && slug.chars().all(is_plain)
        && outcome.chars().count() <= MAX_OUTCOME_CHARS
        && !outcome.contains(char::is_control)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outcome_is_any_one_line_and_a_slug_is_safe_in_a_url() {
        for valid in ["123", "btc_usdt", "derby:Málaga CF", "score:2:1", "rain:"] {
            assert!(is_valid(valid), "{valid}");
        }
        for invalid in ["", "a b", ":Yes", "..:Yes", "a/b:Yes", "a?b:Yes", "a:Y\n"] {
            assert!(!is_valid(invalid), "{invalid}");
        }
        assert_eq!(folded("Derby:MÁLAGA").as_deref(), Some("derby:málaga"));
        assert_eq!(folded("BTC_USDT"), None);
    }
}
