//! Takes out of a transcript whatever could move an account's money or tell whose it is.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use ordermux_core::json;
use ordermux_core::secret::{REDACTED, redact};
use serde_json::Value;

/// A key whose name holds one of these, in lower case and without punctuation.
const PRIVATE_PARTS: [&str; 17] = [
    "accesstoken",
    "account",
    "address",
    "apikey",
    "appkey",
    "email",
    "listenkey",
    "owner",
    "passphrase",
    "password",
    "pseudonym",
    "secret",
    "sender",
    "signature",
    "signer",
    "user",
    "wallet",
];
const PRIVATE_KEYS: [&str; 8] = [
    "bio",
    "ip",
    "key",
    "maker",
    "name",
    "profileimage",
    "taker",
    "uid",
];
/// These tell only the kind of something.
const PUBLIC_KEYS: [&str; 1] = ["signaturetype"];
/// Shorter values would strike out ordinary words and figures.
const SHORTEST_SOUGHT: usize = 8;
const MAX_SOUGHT: usize = 2000;
/// An address is 40 digits. A digest is longer, and leads to the address in public records.
const SHORTEST_HEX: usize = 40;
/// What follows `0x` may be an address that was shortened.
const SHORTEST_PREFIXED_HEX: usize = 4;
/// The lengths of a decimal token id.
const TOKEN_DIGITS: std::ops::RangeInclusive<usize> = 65..=78;

#[derive(Default)]
pub struct Scrubber {
    /// Values that were seen under a private key, and are struck wherever else they stand.
    /// By length, so that a value can go before any that it contains.
    sought: BTreeSet<(usize, String)>,
    /// Each hex value keeps one number, so that a reader can follow an order.
    aliases: BTreeMap<String, usize>,
}

impl Scrubber {
    pub fn seek(&mut self, text: &str) {
        // Hex gets its alias anyway.
        let is_hex = text.starts_with("0x");
        if text.len() >= SHORTEST_SOUGHT && !is_hex && self.sought.len() < MAX_SOUGHT {
            self.sought.insert((text.len(), text.to_owned()));
        }
    }

    /// Call it on everything before anything is scrubbed.
    pub fn learn(&mut self, value: &Value) {
        match value {
            Value::Array(items) => {
                for item in items {
                    self.learn(item);
                }
            }
            Value::Object(fields) => {
                for (key, value) in fields {
                    match json::text(value) {
                        Some(text) if is_private(key) && key != "name" => self.seek(text),
                        _ => self.learn(value),
                    }
                }
            }
            _ => {}
        }
    }

    pub fn value(&mut self, value: &Value) -> Value {
        match value {
            Value::String(text) => self.text(text).into(),
            Value::Number(number) if self.is_sought(number.as_str()) => REDACTED.into(),
            Value::Array(items) => items.iter().map(|item| self.value(item)).collect(),
            Value::Object(fields) => {
                let mut clean = serde_json::Map::new();
                for (key, value) in fields {
                    let value = if is_private(key) {
                        self.private(value)
                    } else {
                        self.value(value)
                    };
                    clean.insert(self.text(key), value);
                }
                clean.into()
            }
            other => other.clone(),
        }
    }

    fn is_sought(&self, text: &str) -> bool {
        self.sought.contains(&(text.len(), text.to_owned()))
    }

    fn private(&mut self, value: &Value) -> Value {
        match value {
            Value::String(_) | Value::Number(_) => REDACTED.into(),
            Value::Array(items) => items.iter().map(|item| self.private(item)).collect(),
            other => self.value(other),
        }
    }

    fn text(&mut self, text: &str) -> String {
        let mut text = redact(text);
        for (_, value) in self.sought.iter().rev() {
            if text.contains(value) {
                text = text.replace(value, REDACTED);
            }
        }
        self.without_hex(&without_contacts(&text))
    }

    fn without_hex(&mut self, text: &str) -> String {
        let mut clean = String::with_capacity(text.len());
        for piece in text.split_inclusive(|letter: char| !letter.is_ascii_hexdigit()) {
            let rest = piece.trim_start_matches(|letter: char| letter.is_ascii_hexdigit());
            let digits = piece.strip_suffix(rest).unwrap_or(piece);
            let is_prefixed = clean.ends_with("0x") || clean.ends_with("0X");
            if !is_identifying(digits, is_prefixed) {
                clean.push_str(piece);
                continue;
            }
            let next = self.aliases.len() + 1;
            let number = self
                .aliases
                .entry(digits.to_ascii_lowercase())
                .or_insert(next);
            clean.push_str(&format!("[hex {number}]{rest}"));
        }
        clean
    }
}

/// An error's text may name the caller's IP address or email address.
fn without_contacts(text: &str) -> String {
    let is_in_word = |letter: char| letter.is_alphanumeric() || ".:@_+-".contains(letter);
    let mut clean = String::with_capacity(text.len());
    for piece in text.split_inclusive(|letter| !is_in_word(letter)) {
        let word = piece.trim_end_matches(|letter: char| !letter.is_alphanumeric());
        if is_a_contact(word) {
            clean.push_str(REDACTED);
            clean.push_str(piece.strip_prefix(word).unwrap_or_default());
        } else {
            clean.push_str(piece);
        }
    }
    clean
}

fn is_a_contact(word: &str) -> bool {
    let domain = word.split_once('@').map(|(_, domain)| domain);
    let mut parts = word.split([':', '@', '_', '+', '-']);
    domain.is_some_and(|domain| domain.contains('.'))
        || word.parse::<IpAddr>().is_ok()
        || parts.any(|part| part.parse::<Ipv4Addr>().is_ok())
}

fn is_identifying(digits: &str, is_prefixed: bool) -> bool {
    if is_prefixed {
        return digits.len() >= SHORTEST_PREFIXED_HEX;
    }
    let is_decimal = digits.bytes().all(|digit| digit.is_ascii_digit());
    let is_token = is_decimal && TOKEN_DIGITS.contains(&digits.len());
    digits.len() >= SHORTEST_HEX && !is_token
}

fn is_private(key: &str) -> bool {
    let mut key = key.to_ascii_lowercase();
    key.retain(|letter| letter.is_ascii_alphanumeric());
    let has_private_part = PRIVATE_PARTS.iter().any(|part| key.contains(part));
    (has_private_part || PRIVATE_KEYS.contains(&key.as_str()))
        && !PUBLIC_KEYS.contains(&key.as_str())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_private_value_goes_wherever_it_stands_and_an_order_can_still_be_followed() {
        let digest = "ab".repeat(32);
        let token = "7".repeat(77);
        let entry = json!({
            "accountId": 6_100_200_300_u64,
            "error": format!("6100200300 of 0xf39F… and {} lacks funds", "Cd".repeat(20)),
            "ids": [format!("0x{digest}"), digest.to_uppercase(), 6_100_200_300_u64],
            "price": "0.01",
            "token": token,
        });
        let mut scrubber = Scrubber::default();
        scrubber.learn(&entry);
        let expected = json!({
            "accountId": "[redacted]",
            "error": "[redacted] of 0x[hex 1]… and [hex 2] lacks funds",
            "ids": ["0x[hex 3]", "[hex 3]", "[redacted]"],
            "price": "0.01",
            "token": token,
        });
        assert_eq!(scrubber.value(&entry), expected);
    }

    #[test]
    fn ip_and_email_addresses_go_and_times_prices_and_topics_stay() {
        let private = "ip:203.0.113.77, [2001:db8::7]:443 or ops+x@example.com.";
        let expected = "[redacted], [[redacted]]:443 or [redacted].";
        assert_eq!(without_contacts(private), expected);
        let public = "2026-12-24T12:30:00.5Z 0.01 depth_update@btc_usdt 0.1.0";
        assert_eq!(without_contacts(public), public);
    }
}
