//! A market's outcome tokens.

use ordermux_core::json::Fields;
use serde_json::Value;

use crate::terms::parse_token;

#[derive(Clone, Debug, PartialEq)]
pub struct Token {
    pub id: String,
    pub outcome: String,
}

impl Token {
    pub fn has_outcome(&self, name: &str) -> bool {
        self.outcome.to_lowercase() == name.to_lowercase()
    }
}

/// Whether a description of a market names this condition, or none.
pub fn is_about(market: &Value, condition: &str) -> bool {
    let named = market.text(&["c", "condition_id"]);
    named.is_empty() || named.eq_ignore_ascii_case(condition)
}

/// The tokens in a reply of `/clob-markets`, in the order of their outcomes.
pub fn read_tokens(rules: &Value) -> Option<Vec<Token>> {
    let read = |entry: &Value| {
        let id = entry.text(&["t"]);
        parse_token(id)?;
        Some(Token {
            id: id.to_owned(),
            outcome: entry.text(&["o"]).to_owned(),
        })
    };
    rules.list(&["t"])?.iter().map(read).collect()
}

/// The other token, in a market of two.
pub fn opposite(token: &str, tokens: &[Token]) -> Option<String> {
    match tokens {
        [first, second] if first.id == token => Some(second.id.clone()),
        [first, second] if second.id == token => Some(first.id.clone()),
        _ => None,
    }
}
