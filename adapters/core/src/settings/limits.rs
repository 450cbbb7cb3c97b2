//! An adapter's published rate limits, with the operator's `rate_limit` laid over them.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{ConfigError, Connection, Section, is_loopback};
use crate::budget::{Limit, Refill};

const RANGE: RangeInclusive<u32> = 1..=100_000_000;

pub struct Limits<'a> {
    /// `None` when limits are off.
    overrides: Option<Section<'a>>,
    declared: Vec<Arc<Limit>>,
}

/// The limit, or nothing when limits are off.
type Declared = Result<Vec<Arc<Limit>>, ConfigError>;

impl<'a> Limits<'a> {
    pub fn read(venue: &Section<'a>, connection: &Connection) -> Result<Self, ConfigError> {
        let key = "rate_limit";
        let is_off = |text: &str| text.eq_ignore_ascii_case("off").then_some(());
        let off = !venue.is_table(key)
            && venue
                .parsed(key, "\"off\" or a table of limits", is_off)?
                .is_some();
        if off && !is_loopback(&connection.url) {
            return Err(venue.error(
                key,
                "may be \"off\" only with a loopback url; raise single limits instead",
            ));
        }
        let overrides = if off { None } else { Some(venue.table(key)?) };
        Ok(Self {
            overrides,
            declared: Vec::new(),
        })
    }

    /// At most `limit` in any `seconds`, counted for `scope`.
    pub fn window(
        &mut self,
        name: &'static str,
        scope: &str,
        limit: u32,
        seconds: i64,
    ) -> Declared {
        self.shared_window(name, scope, limit, seconds, 0)
    }

    /// A window that cancels draw on too, with `reserve_percent` of it kept for them.
    pub fn shared_window(
        &mut self,
        name: &'static str,
        scope: &str,
        limit: u32,
        seconds: i64,
        reserve_percent: u32,
    ) -> Declared {
        let Some(overrides) = &self.overrides else {
            return Ok(Vec::new());
        };
        let (capacity, reserve) = if overrides.is_table(name) {
            let table = overrides.table(name)?;
            let capacity = table.whole("limit", RANGE)?.unwrap_or(limit);
            let reserve = table.whole("reserve", 0..=capacity - 1)?;
            table.finish()?;
            (capacity, reserve)
        } else {
            (overrides.whole(name, RANGE)?.unwrap_or(limit), None)
        };
        let usual_reserve = capacity.saturating_mul(reserve_percent).div_ceil(100);
        let reserve = reserve.unwrap_or(usual_reserve.min(capacity - 1));
        let refill = Refill::Window {
            millis: seconds * 1000,
        };
        Ok(self.declare(name, scope, capacity, refill, reserve))
    }

    pub fn bucket(
        &mut self,
        name: &'static str,
        scope: &str,
        per_second: u32,
        burst: u32,
    ) -> Declared {
        let Some(overrides) = &self.overrides else {
            return Ok(Vec::new());
        };
        let table = overrides.table(name)?;
        let per_second = table.whole("per_second", RANGE)?.unwrap_or(per_second);
        let burst = table.whole("burst", RANGE)?.unwrap_or(burst);
        table.finish()?;
        Ok(self.declare(name, scope, burst, Refill::Bucket { per_second }, 0))
    }

    fn declare(
        &mut self,
        name: &'static str,
        scope: &str,
        capacity: u32,
        refill: Refill,
        reserve: u32,
    ) -> Vec<Arc<Limit>> {
        let limit = Arc::new(Limit {
            name,
            key: format!("{scope} {name}"),
            capacity,
            refill,
            reserve,
        });
        self.declared.push(limit.clone());
        vec![limit]
    }

    pub fn finish(self) -> Result<Vec<Arc<Limit>>, ConfigError> {
        if let Some(overrides) = &self.overrides {
            overrides.finish()?;
        }
        Ok(self.declared)
    }
}
