//! The story of a world, which is written down only when a seed is replayed.

use std::fmt::Write;

use super::dice::{MS, SECOND, Time};

/// Adds a line about these tickets. With no ticket, the line concerns every order.
macro_rules! note {
    ($world:expr, $tickets:expr, $($text:tt)*) => {
        if $world.trace.is_on() {
            let tickets: Vec<usize> = $tickets.to_vec();
            let text = format!($($text)*);
            $world.trace.add($world.now, Some(tickets), text);
        }
    };
}

/// Ends the world with a broken promise about these tickets.
macro_rules! fail {
    ($world:expr, $tickets:expr, $($text:tt)*) => {{
        let failure = $crate::simulation::trace::Failure {
            at: $world.now,
            tickets: $tickets.to_vec(),
            text: format!($($text)*),
        };
        $world.failure.get_or_insert(failure);
    }};
}

const MAX_LINES_SHOWN: usize = 200;

#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    pub at: Time,
    pub tickets: Vec<usize>,
    pub text: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    Off,
    Story,
    /// Also every input and effect, as the engine has them.
    Everything,
}

#[derive(PartialEq)]
struct Line {
    at: Time,
    /// `None` for a raw input or effect.
    tickets: Option<Vec<usize>>,
    text: String,
}

#[derive(PartialEq)]
pub struct Trace {
    pub detail: Detail,
    lines: Vec<Line>,
}

pub fn clock(time: Time) -> String {
    format!("{}.{:03} s", time / SECOND, time % SECOND / MS)
}

impl Trace {
    pub fn new(detail: Detail) -> Self {
        Self {
            detail,
            lines: Vec::new(),
        }
    }

    pub fn is_on(&self) -> bool {
        self.detail != Detail::Off
    }

    pub fn add(&mut self, at: Time, tickets: Option<Vec<usize>>, text: String) {
        self.lines.push(Line { at, tickets, text });
    }

    /// The last lines that concern any of these tickets.
    pub fn about(&self, tickets: &[usize]) -> String {
        let concerns = |line: &&Line| match &line.tickets {
            Some(own) => own.is_empty() || own.iter().any(|ticket| tickets.contains(ticket)),
            None => false,
        };
        let lines: Vec<&Line> = self.lines.iter().filter(concerns).collect();
        let first = lines.len().saturating_sub(MAX_LINES_SHOWN);
        render(lines.into_iter().skip(first))
    }

    pub fn whole(&self) -> String {
        render(self.lines.iter())
    }
}

fn render<'a>(lines: impl Iterator<Item = &'a Line>) -> String {
    let mut text = String::new();
    for line in lines {
        writeln!(text, "{:>12}  {}", clock(line.at), line.text).unwrap();
    }
    text
}
