//! Requests and replies as the venues see them: whole, and apart from any socket.

use std::collections::BTreeMap;

use axum::http::{HeaderMap, request::Parts};
use rust_decimal::Decimal;
use serde_json::Value;

pub struct Request {
    pub method: String,
    pub path: String,
    /// As sent, without the `?`.
    pub query: String,
    /// Decoded and sorted by key.
    pub params: BTreeMap<String, String>,
    pub headers: HeaderMap,
    pub body: String,
    /// `null` unless the body is JSON.
    pub json: Value,
}

impl Request {
    pub fn new(parts: &Parts, body: &[u8]) -> Self {
        let query = parts.uri.query().unwrap_or_default();
        Self {
            method: parts.method.to_string(),
            path: parts.uri.path().into(),
            query: query.into(),
            params: form_urlencoded::parse(query.as_bytes())
                .into_owned()
                .collect(),
            headers: parts.headers.clone(),
            body: String::from_utf8_lossy(body).into_owned(),
            json: serde_json::from_slice(body).unwrap_or_default(),
        }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// An empty parameter counts as absent.
    pub fn param(&self, name: &str) -> Option<&str> {
        self.params
            .get(name)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }

    pub fn number(&self, name: &str) -> Option<i64> {
        self.param(name)?.parse().ok()
    }

    pub fn count(&self, name: &str) -> Option<usize> {
        self.param(name)?.parse().ok()
    }

    pub fn amount(&self, name: &str) -> Option<Decimal> {
        Decimal::from_str_exact(self.param(name)?).ok()
    }

    /// Every value of a parameter that may be repeated, or be a list with commas.
    pub fn values(&self, name: &str) -> Vec<String> {
        let mut values = Vec::new();
        for (key, list) in form_urlencoded::parse(self.query.as_bytes()) {
            if key == name && !list.is_empty() {
                values.extend(list.split(',').map(str::to_owned));
            }
        }
        values
    }

    /// Whether such a parameter is absent, or has this value in any letter case.
    pub fn admits(&self, name: &str, value: &str) -> bool {
        let is_value = |wanted: &String| wanted.eq_ignore_ascii_case(value);
        self.param(name).is_none() || self.values(name).iter().any(is_value)
    }

    /// The parts of the path, with their percent-escapes read.
    pub fn decoded_segments(&self) -> Vec<String> {
        let decode = |segment: &str| {
            // In a path, these two are only themselves.
            let escaped = segment.replace('+', "%2B").replace('&', "%26");
            let pair = format!("={escaped}");
            let mut pairs = form_urlencoded::parse(pair.as_bytes());
            pairs.next().unwrap_or_default().1.into_owned()
        };
        self.path.split('/').skip(1).map(decode).collect()
    }

    /// Whether there is a body that is not labelled as JSON.
    pub fn is_mislabelled(&self) -> bool {
        let labelled = self
            .header("content-type")
            .is_some_and(|kind| kind.starts_with("application/json"));
        !self.body.is_empty() && !labelled
    }

    pub fn last_segment(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }
}

pub enum Payload {
    Json(Value),
    Text(String),
}

pub struct Reply {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub payload: Payload,
    /// How many seconds it has lain in a cache.
    pub age: Option<u32>,
}

/// Refusals travel as `Err`, so that a handler can leave early with `?`.
pub type Answer<T = Reply> = Result<T, Reply>;

impl Reply {
    pub fn ok(body: Value) -> Self {
        Self::json(200, body)
    }

    pub fn json(status: u16, body: Value) -> Self {
        Self {
            status,
            headers: Vec::new(),
            payload: Payload::Json(body),
            age: None,
        }
    }

    pub fn text(status: u16, body: impl Into<String>) -> Self {
        Self {
            status,
            headers: Vec::new(),
            payload: Payload::Text(body.into()),
            age: None,
        }
    }

    pub fn not_found() -> Self {
        Self::text(404, "404 page not found")
    }

    pub fn with(mut self, header: &'static str, value: impl ToString) -> Self {
        self.headers.push((header, value.to_string()));
        self
    }
}
