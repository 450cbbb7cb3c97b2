//! Lenient reading of venues' JSON, where a number may be quoted and a key may have two spellings.

use rust_decimal::Decimal;
use serde_json::Value;

use crate::money;

/// `Null` for anything that is not JSON.
pub fn parse(body: &[u8]) -> Value {
    serde_json::from_slice(body).unwrap_or(Value::Null)
}

/// The first of `names` that is present and not null.
pub fn field<'a>(object: &'a Value, names: &[&str]) -> &'a Value {
    names
        .iter()
        .find_map(|name| object.get(name).filter(|value| !value.is_null()))
        .unwrap_or(&Value::Null)
}

/// A string's text or a number's digits, which never pass through a float.
pub fn text(value: &Value) -> Option<&str> {
    match value {
        Value::String(text) => Some(text),
        Value::Number(number) => Some(number.as_str()),
        _ => None,
    }
}

/// Lenient accessors; each takes the spellings of one key.
pub trait Fields {
    fn at(&self, name: &str) -> &Value;
    /// Empty when absent.
    fn text(&self, names: &[&str]) -> &str;
    /// An id that is safe to keep and to put in a URL.
    fn id(&self, names: &[&str]) -> Option<&str>;
    fn decimal(&self, names: &[&str]) -> Option<Decimal>;
    /// A decimal that is not negative.
    fn amount(&self, names: &[&str]) -> Option<Decimal>;
    fn integer(&self, names: &[&str]) -> Option<i64>;
    fn flag(&self, names: &[&str]) -> Option<bool>;
    fn list(&self, names: &[&str]) -> Option<&[Value]>;
}

impl Fields for Value {
    fn at(&self, name: &str) -> &Value {
        field(self, &[name])
    }

    fn text(&self, names: &[&str]) -> &str {
        text(field(self, names)).unwrap_or_default()
    }

    fn id(&self, names: &[&str]) -> Option<&str> {
        Some(self.text(names)).filter(|id| is_plain_name(id))
    }

    fn decimal(&self, names: &[&str]) -> Option<Decimal> {
        money::parse(self.text(names))
    }

    fn amount(&self, names: &[&str]) -> Option<Decimal> {
        self.decimal(names).filter(|value| *value >= Decimal::ZERO)
    }

    fn integer(&self, names: &[&str]) -> Option<i64> {
        self.text(names).parse().ok()
    }

    fn flag(&self, names: &[&str]) -> Option<bool> {
        field(self, names)
            .as_bool()
            .or_else(|| self.text(names).to_ascii_lowercase().parse().ok())
    }

    fn list(&self, names: &[&str]) -> Option<&[Value]> {
        field(self, names).as_array().map(Vec::as_slice)
    }
}

/// Whether the text can stand in a URL's path or query without changing its meaning.
pub fn is_plain_name(text: &str) -> bool {
    text.len() <= 128
        && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}
