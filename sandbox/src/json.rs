//! Strict reading and exact writing of JSON values.

use std::str::FromStr;

use rust_decimal::{Decimal, dec};
use serde_json::Value;

/// Amounts stay within 12 digits either side of the point, so that no product or quotient overflows.
pub fn in_range(amount: Decimal) -> bool {
    (dec!(0.000000000001)..=dec!(1000000000000)).contains(&amount)
}

pub trait Fields {
    /// `null` when absent.
    fn field(&self, key: &str) -> &Value;

    fn has(&self, key: &str) -> bool {
        !self.field(key).is_null()
    }

    fn text(&self, key: &str) -> Option<&str> {
        self.field(key).as_str()
    }

    fn list(&self, key: &str) -> Option<&[Value]> {
        self.field(key).as_array().map(Vec::as_slice)
    }

    fn is_true(&self, key: &str) -> bool {
        self.field(key).as_bool() == Some(true)
    }

    /// A value that must travel as a string.
    fn quoted<T: FromStr>(&self, key: &str) -> Option<T> {
        self.text(key)?.parse().ok()
    }

    /// A value that must travel as a number.
    fn bare<T: FromStr>(&self, key: &str) -> Option<T> {
        self.field(key).as_number()?.as_str().parse().ok()
    }

    /// A value that may travel as either.
    fn either<T: FromStr>(&self, key: &str) -> Option<T> {
        literal(self.field(key))?.parse().ok()
    }
}

impl Fields for Value {
    fn field(&self, key: &str) -> &Value {
        self.get(key).unwrap_or(&Value::Null)
    }
}

/// The text of a string or a number.
pub fn literal(value: &Value) -> Option<&str> {
    value.as_str().or_else(|| Some(value.as_number()?.as_str()))
}

/// A positive amount in plain digits, quoted or not.
pub fn amount(value: &Value) -> Option<Decimal> {
    let digits =
        literal(value).filter(|text| text.bytes().all(|b| b.is_ascii_digit() || b == b'.'))?;
    Decimal::from_str_exact(digits)
        .ok()
        .filter(|amount| in_range(*amount))
        .map(|amount| amount.normalize())
}

pub fn plain(amount: Decimal) -> String {
    amount.normalize().to_string()
}

pub fn number(amount: Decimal) -> Value {
    plain(amount).parse().map_or(Value::Null, Value::Number)
}

/// The amount as a whole number of 10^-`places` units, rounded towards zero.
pub fn scaled(amount: Decimal, places: u32) -> String {
    let amount = amount.trunc_with_scale(places.min(amount.scale()));
    if amount.is_zero() {
        return "0".into();
    }
    format!(
        "{}{}",
        amount.mantissa(),
        "0".repeat(places.saturating_sub(amount.scale()) as usize)
    )
}

/// Both objects' fields in one; `extra` wins.
pub fn merged(mut object: Value, extra: Value) -> Value {
    if let (Some(fields), Value::Object(extra)) = (object.as_object_mut(), extra) {
        fields.extend(extra);
    }
    object
}
