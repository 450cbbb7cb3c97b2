//! Strict reading of a caller's JSON. Numbers are read from their text, and a field that is
//! unknown or given twice is an error.

use std::borrow::Cow;

use ordermux_core::{Decimal, money};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

const MAX_DEPTH: usize = 16;
const MAX_FIELDS: usize = 64;
pub const MAX_ITEMS: usize = 1000;

pub type Parsed<T> = Result<T, String>;

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

pub struct Fields<'a> {
    unread: Vec<(Cow<'a, str>, &'a RawValue)>,
    known: Vec<&'static str>,
}

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Collect;
        impl<'de> Visitor<'de> for Collect {
            type Value = Fields<'de>;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("a JSON object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Fields<'de>, A::Error> {
                let mut unread: Vec<(Cow<str>, _)> = Vec::with_capacity(8);
                while let Some((Text(name), value)) = map.next_entry()? {
                    if unread.len() == MAX_FIELDS || unread.iter().any(|(other, _)| *other == name)
                    {
                        return Err(serde::de::Error::custom(format_args!(
                            "{} is given twice, or is one field too many",
                            shown(&name)
                        )));
                    }
                    unread.push((name, value));
                }
                Ok(Fields {
                    unread,
                    known: Vec::with_capacity(16),
                })
            }
        }
        deserializer.deserialize_map(Collect)
    }
}

/// A caller's text, short and escaped, for an error.
pub fn shown(text: &str) -> String {
    format!("{:?}", text.chars().take(40).collect::<String>())
}

fn is_too_deep(body: &[u8]) -> bool {
    let (mut depth, mut in_string, mut escaped) = (0usize, false, false);
    body.iter().any(|byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth > MAX_DEPTH
    })
}

impl<'a> Fields<'a> {
    pub fn of_body(body: &'a [u8]) -> Parsed<Self> {
        if is_too_deep(body) {
            return Err(format!("the body is nested more than {MAX_DEPTH} deep"));
        }
        let body = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body);
        let cut =
            |error: serde_json::Error| error.to_string().chars().take(200).collect::<String>();
        serde_json::from_slice(body)
            .map_err(|error| format!("the body is not a valid JSON object: {}", cut(error)))
    }

    pub fn of(value: &'a RawValue) -> Parsed<Self> {
        if !value.get().starts_with('{') {
            return Err("expected a JSON object".to_owned());
        }
        serde_json::from_str(value.get()).map_err(|error| error.to_string())
    }

    pub fn has_null(&self) -> bool {
        self.unread.iter().any(|(_, value)| value.get() == "null")
    }

    /// `null` is the same as absent.
    pub fn raw(&mut self, name: &'static str) -> Option<&'a RawValue> {
        self.known.push(name);
        let (_, value) = self
            .unread
            .swap_remove(self.unread.iter().position(|(other, _)| other == name)?);
        Some(value).filter(|value| value.get() != "null")
    }

    pub fn read<T>(
        &mut self,
        name: &'static str,
        expected: &str,
        read: impl FnOnce(&'a RawValue) -> Option<T>,
    ) -> Parsed<Option<T>> {
        self.raw(name)
            .map(|value| read(value).ok_or_else(|| format!("{name} must be {expected}")))
            .transpose()
    }

    /// From a string's text or a number's digits.
    pub fn scalar<T>(
        &mut self,
        name: &'static str,
        expected: &str,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Parsed<Option<T>> {
        self.read(name, expected, |value| {
            match value.get().as_bytes().first()? {
                b'-' | b'0'..=b'9' => read(value.get()),
                _ => read(&serde_json::from_str::<Text>(value.get()).ok()?.0),
            }
        })
    }

    pub fn name(&mut self, name: &'static str) -> Parsed<Option<String>> {
        let expected = "a name of letters, digits, `-`, `_` and `.`";
        self.scalar(name, expected, |text| {
            ordermux_core::json::is_plain_name(text).then(|| text.to_owned())
        })
    }

    pub fn client_order_id(&mut self) -> Parsed<Option<String>> {
        self.scalar(
            "client_order_id",
            "1 to 64 printable ASCII characters",
            |text| is_client_order_id(text).then(|| text.to_owned()),
        )
    }

    pub fn sentence(&mut self, name: &'static str) -> Parsed<Option<String>> {
        let is_fit = |text: &str| {
            !text.trim().is_empty() && text.len() <= 500 && !text.contains(char::is_control)
        };
        self.scalar(name, "one line of at most 500 bytes", |text| {
            is_fit(text).then(|| text.to_owned())
        })
    }

    pub fn flag(&mut self, name: &'static str) -> Parsed<bool> {
        Ok(self
            .read(name, "true or false", |value| value.get().parse().ok())?
            .unwrap_or(false))
    }

    pub fn positive(&mut self, name: &'static str) -> Parsed<Option<Decimal>> {
        let expected = "a decimal above zero, with at most 15 digits before the point, 18 after it and 28 in all";
        self.scalar(name, expected, |text| {
            money::parse(text).filter(|value| *value > Decimal::ZERO)
        })
    }

    pub fn millis(&mut self, name: &'static str, max: u32) -> Parsed<Option<u32>> {
        self.scalar(name, &format!("a whole number from 0 to {max}"), |text| {
            text.parse().ok().filter(|millis| *millis <= max)
        })
    }

    pub fn word<T: Copy>(&mut self, name: &'static str, words: &[(&str, T)]) -> Parsed<Option<T>> {
        let find = |text: &str| {
            words
                .iter()
                .find(|(word, _)| word.eq_ignore_ascii_case(text))
                .map(|(_, value)| *value)
        };
        self.scalar(name, "", find).map_err(|start| {
            format!(
                "{start}one of {:?}",
                words.iter().map(|(word, _)| word).collect::<Vec<_>>()
            )
        })
    }

    pub fn orders(&mut self) -> Parsed<Vec<&'a RawValue>> {
        let items: Option<Vec<&RawValue>> = self.read("orders", "a list", |value| {
            serde_json::from_str(value.get()).ok()
        })?;
        match items.unwrap_or_default() {
            items if (1..=MAX_ITEMS).contains(&items.len()) => Ok(items),
            items => Err(format!(
                "orders must hold 1 to {MAX_ITEMS} items, and holds {}",
                items.len()
            )),
        }
    }

    pub fn finish(&self) -> Parsed<()> {
        self.unread.first().map_or(Ok(()), |(name, _)| {
            Err(format!(
                "unknown field {}; the fields are {}",
                shown(name),
                self.known.join(", ")
            ))
        })
    }
}

pub fn is_client_order_id(text: &str) -> bool {
    (1..=64).contains(&text.len()) && text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
}
