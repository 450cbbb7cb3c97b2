//! What the trial prints as it goes, which the transcript repeats.

use std::io::Write;

use ordermux_core::secret::redact;
use ordermux_core::trial::{Assumption, Verdict};

use crate::cli::say;
use crate::cli::table::plain;
use crate::order::Order;

const LONGEST_LINE: usize = 1000;

#[derive(Default)]
pub struct Report {
    pub lines: Vec<String>,
    has_failed: bool,
}

impl Report {
    /// Returns whether the step passed.
    pub fn step(&mut self, name: &str, outcome: Result<String, String>) -> bool {
        match &outcome {
            Ok(seen) => self.print("ok", name, seen),
            Err(why) => self.failed(name, why),
        }
        outcome.is_ok()
    }

    pub fn failed(&mut self, name: &str, why: &str) {
        self.has_failed = true;
        self.print("FAILED", name, why);
    }

    pub fn skipped(&mut self, name: &str, why: &str) {
        self.print("skipped", name, why);
    }

    pub fn assumptions(&mut self, assumptions: &[Assumption]) {
        say!("\nWhat is unverified on this venue:\n");
        for Assumption { text, verdict } in assumptions {
            match verdict {
                Verdict::Confirmed(seen) => self.print("confirmed", text, seen),
                Verdict::Tolerated(seen) => {
                    let seen = format!("{seen}. Change nothing: ordermux handles this too");
                    self.print("contradicted", text, &seen);
                }
                Verdict::Contradicted { seen, change } => {
                    self.has_failed = true;
                    self.print("contradicted", text, &format!("{seen}. {change}"));
                }
                Verdict::NotTested(why) => self.print("not tested", text, why),
            }
        }
    }

    pub fn has_passed(&self) -> bool {
        !self.has_failed
    }

    pub fn conclude(&self) {
        let verdict = if self.has_failed {
            "did not pass"
        } else {
            "passed"
        };
        say!("\nThe trial {verdict}. None of its orders is live.");
    }

    fn print(&mut self, verdict: &str, name: &str, text: &str) {
        let text = plain(&redact(text));
        let line = format!("{verdict:<12}  {name}: {text}");
        say!("  {}", line.chars().take(LONGEST_LINE).collect::<String>());
        self.lines.push(line);
    }
}

/// Unlike `eprintln!`, this does not panic when the terminal has gone.
pub fn warn(line: &str) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

pub fn venue_id(order: &Order) -> &str {
    let id = order.state.venue_order_id.as_deref();
    id.unwrap_or("an order with no id")
}
