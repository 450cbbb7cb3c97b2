//! Spans of time as the file writes them, such as `30d` or `90s`.

use std::time::Duration;

pub fn parse_span(text: &str) -> Option<Duration> {
    let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit_seconds = match unit {
        "d" => 86_400,
        "h" => 3600,
        "m" => 60,
        "s" => 1,
        _ => return None,
    };
    let count: u32 = count.parse().ok()?;
    (count > 0).then(|| Duration::from_secs(u64::from(count) * unit_seconds))
}
