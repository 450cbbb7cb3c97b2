//! A venue's reply, and what its status and headers say.

use std::borrow::Cow;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, header};
use serde_json::Value;

use crate::clock::{self, Reading};
use crate::json::{self, Fields};
use crate::{Code, Problem};

pub(super) const DEFAULT_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE_SECONDS: i64 = 600;

#[derive(Clone, Debug, Default)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// When the request left, in Unix milliseconds on our clock.
    pub asked_at: i64,
}

impl Reply {
    pub fn new(status: u16, body: impl Into<Bytes>) -> Self {
        Self {
            status,
            body: body.into(),
            ..Self::default()
        }
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    pub fn json(&self) -> Value {
        json::parse(&self.body)
    }

    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.body)
    }

    /// The time that this reply's body states, as a reading of the venue's clock.
    pub fn stated_time(&self, venue_ms: i64, resolution_ms: i64) -> Reading {
        Reading {
            asked_at: self.asked_at,
            venue_ms,
            resolution_ms,
            age_seconds: self.age_seconds(),
            may_be_restamped: false,
        }
    }

    /// The `Date` header, as a reading of the venue's clock.
    pub fn date(&self) -> Option<Reading> {
        Some(Reading {
            may_be_restamped: true,
            ..self.stated_time(self.date_ms()?, 1000)
        })
    }

    /// Why a read failed, by its HTTP status.
    pub fn failure(&self) -> Problem {
        let code = match self.status {
            401 => Code::VenueAuth,
            403 | 451 => Code::VenueBlocked,
            429 => Code::RateLimited,
            _ => Code::VenueUnavailable,
        };
        Problem::from_venue(code, &self.status.to_string(), &self.text())
    }

    /// How long the venue wants to be left alone, if it says so.
    pub(super) fn pause(&self) -> Option<Duration> {
        if !matches!(self.status, 425 | 429 | 503) {
            return None;
        }
        let body = self.json();
        // Post-only orders still pass in this mode.
        if body.text(&["code"]) == "post_only_mode" {
            return None;
        }
        let in_body = body.integer(&["retry_after_seconds"]);
        if let Some(seconds) = self.retry_after_seconds().or(in_body) {
            let seconds = seconds.clamp(0, LONGEST_PAUSE_SECONDS);
            return Some(Duration::from_secs(seconds.unsigned_abs()));
        }
        (self.status != 503).then_some(DEFAULT_PAUSE)
    }

    fn retry_after_seconds(&self) -> Option<i64> {
        let text = self.header(&header::RETRY_AFTER)?;
        if let Ok(seconds) = text.parse() {
            return Some(seconds);
        }
        let now = self.date_ms().unwrap_or_else(clock::now_ms);
        Some((http_date_ms(text)? - now) / 1000)
    }

    /// How long a cache has held this reply. Of a list, the first counts (RFC 9111, section 5.1).
    fn age_seconds(&self) -> Option<u64> {
        let first = self.header(&header::AGE)?.split(',').next()?;
        first.trim().parse().ok()
    }

    fn date_ms(&self) -> Option<i64> {
        http_date_ms(self.header(&header::DATE)?)
    }

    fn header(&self, name: &HeaderName) -> Option<&str> {
        let text = self.headers.get(name)?.to_str().ok()?;
        Some(text.trim())
    }
}

fn http_date_ms(text: &str) -> Option<i64> {
    let parser = jiff::fmt::rfc2822::DateTimeParser::new();
    let time = parser.parse_timestamp(text).ok()?;
    Some(time.as_millisecond())
}
