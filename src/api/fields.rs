//! Strict reading of a caller's JSON. Numbers are read from their text, and a field that is
//! unknown or given twice is an error.

use std::borrow::Cow;
use std::fmt;

use ordermux_core::json::is_plain_name;
use ordermux_core::{Decimal, money};
use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::order::{ClientOrderId, market_name};

const MAX_DEPTH: usize = 16;
const MAX_FIELDS: usize = 64;
pub const MAX_ITEMS: usize = 1000;
const MAX_SENTENCE_CHARS: usize = 500;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A value, or what is wrong with it in words for the caller.
pub type Parsed<T> = Result<T, String>;

/// A JSON string, which is copied only if it has escapes.
#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// A JSON object whose fields are taken one by one.
pub struct Fields<'a> {
    unread: Vec<(Cow<'a, str>, &'a RawValue)>,
    /// The names asked for so far, for the error about an unknown field.
    known: Vec<&'static str>,
}

impl<'a> Fields<'a> {
    pub fn of_body(body: &'a [u8]) -> Parsed<Self> {
        if is_too_deep(body) {
            return Err(format!("the body is nested more than {MAX_DEPTH} deep"));
        }
        let body = body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(body);
        serde_json::from_slice(body).map_err(|error| {
            let why = shortened(&error.to_string(), 200);
            format!("the body is not a valid JSON object: {why}")
        })
    }

    pub fn of(value: &'a RawValue) -> Parsed<Self> {
        if !value.get().starts_with('{') {
            return Err("expected a JSON object".to_owned());
        }
        serde_json::from_str(value.get()).map_err(|error| error.to_string())
    }

    pub fn has_null(&self) -> bool {
        self.unread.iter().any(|(_, value)| is_null(value))
    }

    /// `null` is the same as absent.
    pub fn raw(&mut self, name: &'static str) -> Option<&'a RawValue> {
        self.known.push(name);
        let position = self.unread.iter().position(|(other, _)| other == name)?;
        let (_, value) = self.unread.swap_remove(position);
        (!is_null(value)).then_some(value)
    }

    pub fn read<T>(
        &mut self,
        name: &'static str,
        expected: &str,
        read: impl FnOnce(&'a RawValue) -> Option<T>,
    ) -> Parsed<Option<T>> {
        let Some(value) = self.raw(name) else {
            return Ok(None);
        };
        match read(value) {
            Some(value) => Ok(Some(value)),
            None => Err(wrong_value(name, expected, value)),
        }
    }

    /// From a string's text or a number's digits.
    pub fn scalar<T>(
        &mut self,
        name: &'static str,
        expected: &str,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Parsed<Option<T>> {
        self.read(name, expected, |value| read(&scalar_text(value)?))
    }

    pub fn name<T>(&mut self, name: &'static str) -> Parsed<Option<T>>
    where
        T: for<'text> From<&'text str>,
    {
        let expected = "a name of letters, digits, `-`, `_` and `.`";
        self.scalar(name, expected, |text| {
            is_plain_name(text).then(|| text.into())
        })
    }

    /// By id or by name.
    pub fn market(&mut self) -> Parsed<Option<String>> {
        self.scalar("market", market_name::EXPECTED, |text| {
            market_name::is_valid(text).then(|| text.to_owned())
        })
    }

    pub fn client_order_id(&mut self) -> Parsed<Option<ClientOrderId>> {
        let expected = "1 to 64 printable ASCII characters";
        self.scalar("client_order_id", expected, parse_client_order_id)
    }

    pub fn sentence(&mut self, name: &'static str) -> Parsed<Option<String>> {
        self.scalar(name, "one line of at most 500 characters", |text| {
            let is_one_line = !text.trim().is_empty() && !text.contains(char::is_control);
            (is_one_line && text.chars().count() <= MAX_SENTENCE_CHARS).then(|| text.to_owned())
        })
    }

    pub fn flag(&mut self, name: &'static str) -> Parsed<bool> {
        let flag = self.read(name, "true or false", |value| value.get().parse().ok())?;
        Ok(flag.unwrap_or(false))
    }

    pub fn positive(&mut self, name: &'static str) -> Parsed<Option<Decimal>> {
        match self.decimal(name)? {
            Some(value) if value <= Decimal::ZERO => {
                Err(format!("{name} must be above zero, and is {value}"))
            }
            value => Ok(value),
        }
    }

    pub fn not_negative(&mut self, name: &'static str) -> Parsed<Option<Decimal>> {
        match self.decimal(name)? {
            Some(value) if value < Decimal::ZERO => {
                Err(format!("{name} must not be negative, and is {value}"))
            }
            value => Ok(value),
        }
    }

    pub fn decimal(&mut self, name: &'static str) -> Parsed<Option<Decimal>> {
        let Some(value) = self.raw(name) else {
            return Ok(None);
        };
        let text = scalar_text(value).unwrap_or_default();
        match money::parse(&text) {
            Some(decimal) => Ok(Some(decimal)),
            None => Err(wrong_value(name, expected_decimal(&text), value)),
        }
    }

    pub fn millis(&mut self, name: &'static str, max: u32) -> Parsed<Option<u32>> {
        let expected = format!("a whole number from 0 to {max}");
        self.scalar(name, &expected, |text| {
            // JSON Schema counts 5.0 as an integer, and Python writes one after any division.
            let digits = text.strip_suffix(".0").unwrap_or(text);
            digits.parse().ok().filter(|millis| *millis <= max)
        })
    }

    /// One of these words, in any letter case.
    pub fn word<T: Copy>(&mut self, name: &'static str, words: &[(&str, T)]) -> Parsed<Option<T>> {
        let Some(value) = self.raw(name) else {
            return Ok(None);
        };
        let text = scalar_text(value).unwrap_or_default();
        for (word, meaning) in words {
            if word.eq_ignore_ascii_case(&text) {
                return Ok(Some(*meaning));
            }
        }
        let allowed: Vec<_> = words.iter().map(|(word, _)| word).collect();
        Err(wrong_value(name, &format!("one of {allowed:?}"), value))
    }

    /// The items of the list `orders`, each still unread.
    pub fn orders(&mut self) -> Parsed<Vec<&'a RawValue>> {
        let as_list = |value: &'a RawValue| serde_json::from_str(value.get()).ok();
        let items: Vec<&RawValue> = self.read("orders", "a list", as_list)?.unwrap_or_default();
        let count = items.len();
        if !(1..=MAX_ITEMS).contains(&count) {
            return Err(format!(
                "orders must hold 1 to {MAX_ITEMS} items, and holds {count}"
            ));
        }
        Ok(items)
    }

    /// Refuses any field that was not asked for.
    pub fn finish(&self) -> Parsed<()> {
        let Some((name, _)) = self.unread.first() else {
            return Ok(());
        };
        let name = shown(name);
        let known = self.known.join(", ");
        Err(format!("unknown field {name}; the fields are {known}"))
    }
}

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(FieldsVisitor)
    }
}

struct FieldsVisitor;

impl<'de> Visitor<'de> for FieldsVisitor {
    type Value = Fields<'de>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Fields<'de>, A::Error> {
        let mut unread: Vec<(Cow<str>, _)> = Vec::with_capacity(8);
        while let Some((Text(name), value)) = map.next_entry()? {
            let is_repeated = unread.iter().any(|(other, _)| *other == name);
            if is_repeated || unread.len() == MAX_FIELDS {
                let why = format!("{} is given twice, or is one field too many", shown(&name));
                return Err(de::Error::custom(why));
            }
            unread.push((name, value));
        }
        let known = Vec::with_capacity(16);
        Ok(Fields { unread, known })
    }
}

pub fn parse_client_order_id(text: &str) -> Option<ClientOrderId> {
    let is_printable = text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    (is_printable && (1..=64).contains(&text.len())).then(|| text.into())
}

/// A caller's text, short and escaped, for an error.
pub fn shown(text: &str) -> String {
    format!("{:?}", shortened(text, 40))
}

fn wrong_value(name: &str, expected: &str, value: &RawValue) -> String {
    let given = match scalar_text(value) {
        Some(text) => shown(&text),
        None if value.get().starts_with('{') => "an object".to_owned(),
        None if value.get().starts_with('[') => "a list".to_owned(),
        None => shortened(value.get(), 40),
    };
    format!("{name} must be {expected}, and is {given}")
}

/// What a decimal that could not be read should have been, by its likeliest fault.
fn expected_decimal(text: &str) -> &'static str {
    let is_numeric = |letter: char| letter.is_ascii_digit() || ".-eE+".contains(letter);
    let has_digit = text.contains(|letter: char| letter.is_ascii_digit());
    if text.contains(',') {
        "a decimal with no comma: leave out separators of thousands, and use a point for fractions"
    } else if has_digit && text.chars().all(is_numeric) {
        "a decimal with at most 15 digits before the point, 18 after it and 28 in all"
    } else {
        "a decimal such as \"0.5\", with no spaces, units or currency signs"
    }
}

fn shortened(text: &str, max_chars: usize) -> String {
    text.chars().take(max_chars).collect()
}

fn is_null(value: &RawValue) -> bool {
    value.get() == "null"
}

fn scalar_text(value: &RawValue) -> Option<Cow<'_, str>> {
    let json = value.get();
    if json.starts_with(|first: char| first == '-' || first.is_ascii_digit()) {
        return Some(json.into());
    }
    let Text(text) = serde_json::from_str(json).ok()?;
    Some(text)
}

fn is_too_deep(body: &[u8]) -> bool {
    let mut depth = 0usize;
    let mut in_string = false;
    let mut is_escaped = false;
    for byte in body {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' if in_string => is_escaped = true,
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > MAX_DEPTH {
            return true;
        }
    }
    false
}
