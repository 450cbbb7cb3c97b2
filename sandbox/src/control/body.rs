//! Reading the control API's request bodies.

use std::str::FromStr;
use std::time::Duration;

use rust_decimal::Decimal;
use serde_json::Value;

use super::problem::{Problem, need};
use crate::json::{Fields, amount, in_range, literal};
use crate::switches::{ChaosOptions, OrderError, Pushes};
use crate::types::{Chaos, Fault, Route};

pub const ROUTES: [(&str, Route); 14] = [
    ("place", Route::Place),
    ("cancel", Route::Cancel),
    ("lookup", Route::Lookup),
    ("market", Route::Market),
    ("book", Route::Book),
    ("time", Route::Time),
    ("auth", Route::Auth),
    ("heartbeat", Route::Heartbeat),
    ("stream", Route::Stream),
    ("balances", Route::Balances),
    ("positions", Route::Positions),
    ("catalogue", Route::Catalogue),
    ("book_stream", Route::BookStream),
    ("any", Route::Any),
];

type Parsed<T> = Result<T, Problem>;

pub struct Body(Value);

impl Body {
    /// An empty body has no fields.
    pub fn parse(bytes: &[u8]) -> Parsed<Self> {
        if bytes.is_empty() {
            return Ok(Self(Value::Null));
        }
        need(serde_json::from_slice(bytes).ok().map(Self), "body")
    }

    /// Reads a field that may be left out, but not be wrong.
    pub fn optional<'a, T>(
        &'a self,
        key: &str,
        read: impl Fn(&'a Self, &str) -> Parsed<T>,
    ) -> Parsed<Option<T>> {
        if !self.0.has(key) {
            return Ok(None);
        }
        read(self, key).map(Some)
    }

    pub fn text(&self, key: &str) -> Parsed<&str> {
        need(self.0.text(key), key)
    }

    pub fn flag(&self, key: &str) -> Parsed<bool> {
        need(self.0.field(key).as_bool(), key)
    }

    pub fn number<T: FromStr>(&self, key: &str) -> Parsed<T> {
        need(self.0.bare(key), key)
    }

    pub fn amount(&self, key: &str) -> Parsed<Decimal> {
        need(amount(self.0.field(key)), key)
    }

    /// An amount that may also be zero or negative.
    pub fn signed_amount(&self, key: &str) -> Parsed<Decimal> {
        let digits = need(literal(self.0.field(key)), key)?;
        let amount = Decimal::from_str_exact(digits).ok();
        need(amount.filter(|it| it.is_zero() || in_range(it.abs())), key)
    }

    pub fn texts(&self, key: &str) -> Parsed<Vec<String>> {
        let items = need(self.0.list(key), key)?.iter();
        need(items.map(|it| it.as_str().map(Into::into)).collect(), key)
    }

    pub fn millis(&self, key: &str) -> Parsed<Duration> {
        self.number(key).map(Duration::from_millis)
    }

    /// The value that the field names.
    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Parsed<T> {
        let name = self.text(key)?;
        let found = choices.iter().find(|(known, _)| *known == name);
        need(found.map(|(_, value)| *value), key)
    }

    pub fn levels(&self, side: &str) -> Parsed<Vec<(Decimal, Decimal)>> {
        let read = |level: &Value| amount(level.get(0)?).zip(amount(level.get(1)?));
        let levels = need(self.0.list(side), side)?;
        need(levels.iter().map(read).collect(), side)
    }

    pub fn chaos(&self) -> Parsed<Chaos> {
        Ok(Chaos {
            seed: self.number("seed")?,
            per_mille: self.per_mille("per_mille")?,
            stall: self.millis("millis")?,
        })
    }

    pub fn chaos_options(&self) -> Parsed<ChaosOptions> {
        Ok(ChaosOptions {
            quirks: self.is_set("quirks")?,
            pushes: self.is_set("pushes")?,
            order_errors: self.is_set("order_errors")?,
            failed_trades: self.is_set("failed_trades")?,
            self_trades: self.is_set("self_trades")?,
            clock_steps: self.is_set("clock_steps")?,
            connections: self.is_set("connections")?,
        })
    }

    pub fn pushes(&self) -> Parsed<Pushes> {
        let millis = |key| self.optional(key, Self::millis);
        let per_mille = |key| self.optional(key, Self::per_mille);
        Ok(Pushes {
            seed: self.optional("seed", Self::number)?.unwrap_or(0),
            delay: millis("delay_millis")?.unwrap_or_default(),
            jitter: millis("jitter_millis")?.unwrap_or_default(),
            repeat_per_mille: per_mille("repeat_per_mille")?.unwrap_or(0),
            loss_per_mille: per_mille("loss_per_mille")?.unwrap_or(0),
        })
    }

    pub fn fault(&self) -> Parsed<Fault> {
        let body = self.0.text("body").unwrap_or_default().to_owned();
        Ok(match self.text("fault")? {
            "stall_before" => Fault::StallBefore(self.millis("millis")?),
            "stall_after" => Fault::StallAfter(self.millis("millis")?),
            "drop_before" => Fault::DropBefore,
            "drop_after" => Fault::DropAfter,
            "reply" => Fault::Reply {
                status: self.status()?,
                body,
                retry_after: self.0.bare("retry_after"),
            },
            "reply_after" => Fault::ReplyAfter {
                status: self.status()?,
                body,
            },
            "throttle" => Fault::Throttle {
                retry_after: self.number("retry_after")?,
            },
            "short_reply" => Fault::ShortReply,
            "reversed_reply" => Fault::ReversedReply,
            "garbled_item" => Fault::GarbledItem(self.number("index")?),
            "echo_headers" => Fault::EchoHeaders,
            "delayed" => Fault::Delayed,
            "order_error" => Fault::OrderError(self.order_error()?),
            "cached" => Fault::Cached {
                age: self.number("age")?,
            },
            "go_away_before" => Fault::GoAwayBefore,
            "go_away_after" => Fault::GoAwayAfter,
            "go_away_then_reply" => Fault::GoAwayThenReply,
            "refuse_stream" => Fault::RefuseStream,
            "reset_after" => Fault::ResetAfter,
            "silence_before" => Fault::SilenceBefore,
            "silence_after" => Fault::SilenceAfter,
            _ => return need(None, "fault"),
        })
    }

    fn order_error(&self) -> Parsed<OrderError> {
        Ok(OrderError {
            index: self.optional("index", Self::number)?,
            text: self.text("text")?.into(),
            code: self.optional("code", Self::number)?,
            booked: self.is_set("booked")?,
            with_id: self.is_set("with_id")?,
        })
    }

    fn is_set(&self, key: &str) -> Parsed<bool> {
        Ok(self.optional(key, Self::flag)? == Some(true))
    }

    fn per_mille(&self, key: &str) -> Parsed<u32> {
        need(self.0.bare(key).filter(|share| *share <= 1000), key)
    }

    fn status(&self) -> Parsed<u16> {
        let status = self.0.bare("status");
        need(
            status.filter(|status| (200..600).contains(status)),
            "status",
        )
    }
}
