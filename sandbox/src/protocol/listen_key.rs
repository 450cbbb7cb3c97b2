//! A key that admits its holder to a private stream until it lapses.

use std::time::Duration;

const FIRST_KEY: &str = "sandbox.listen.key.7f3a9c1e5b";

#[derive(Default)]
pub struct ListenKey {
    /// Counted on the venue's clock from the last request for the key. `None` is for ever.
    pub lifetime: Option<Duration>,
    /// Makes the key lapse whatever its age.
    pub is_revoked: bool,
    issued_ms: Option<i64>,
    lapses: u64,
}

impl ListenKey {
    pub fn current(&self) -> String {
        match self.lapses {
            0 => FIRST_KEY.into(),
            lapses => format!("{FIRST_KEY}.{lapses}"),
        }
    }

    /// Hands out the key, and restarts its lifetime.
    pub fn issue(&mut self, now_ms: i64) -> String {
        self.issued_ms = Some(now_ms);
        self.current()
    }

    /// Replaces the key if its time is up, and says whether it was.
    pub fn lapse_if_due(&mut self, now_ms: i64) -> bool {
        if !self.is_revoked && !self.is_too_old(now_ms) {
            return false;
        }
        self.is_revoked = false;
        self.issued_ms = None;
        self.lapses += 1;
        true
    }

    fn is_too_old(&self, now_ms: i64) -> bool {
        let (Some(lifetime), Some(issued_ms)) = (self.lifetime, self.issued_ms) else {
            return false;
        };
        u128::try_from(now_ms - issued_ms).is_ok_and(|age| age >= lifetime.as_millis())
    }
}
