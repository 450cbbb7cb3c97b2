//! What happened, counted, so that a run can show that it met every kind of case.

use std::fmt;

macro_rules! counts {
    ($($name:ident: $text:literal,)*) => {
        #[derive(Clone, Copy)]
        pub enum Count {
            $($name,)*
        }

        const NAMES: &[&str] = &[$($text,)*];
    };
}

counts! {
    Worlds: "worlds",
    Steps: "inputs to an engine",
    Commands: "commands",
    Sent: "orders sent to a venue",
    Crashes: "crashes",
    PowerLosses: "power losses",
    LeadersKilled: "leaders killed",
    LeadersFrozen: "leaders replaced while frozen",
    LeadersCutOff: "leaders replaced while cut off from the journal",
    Drains: "clean stops",
    NewsPassedOn: "deposed leaders that passed something on",
    JournalStalls: "journal stalls",
    CommitsFailed: "commits that failed",
    FailedCommitsLanded: "commits that failed and landed",
    CommitsForgotten: "commits lost with the power",
    RecallsFailed: "recalls that failed",
    ClockSteps: "steps of the wall clock",
    Renames: "venues renamed",
    LimitsLowered: "limits lowered",
    VenueOutages: "venue outages",
    SignersFailed: "requests that a signer failed",
    StreamsDropped: "streams dropped",
    RequestsLost: "requests lost on the way to a venue",
    RequestsLate: "requests that reached a venue after their timeout",
    AnswersLost: "answers lost",
    Throttled: "answers of 429",
    PushesLost: "pushes lost",
    PushesLate: "pushes delayed",
    PushesRepeated: "pushes repeated",
    HandoversLate: "commands handed over late",
    Repeats: "requests repeated",
    Accepted: "results: accepted",
    Rejected: "results: rejected",
    Unknown: "results: unknown",
    Replayed: "results: replayed",
    Halted: "results: not sent, halted",
    OverLimit: "results: not sent, over a risk limit",
    SelfTrades: "results: not sent, would trade with its own account",
    OutOfBudget: "results: not sent, out of rate budget",
    Skipped: "results: not sent, skipped",
    NoJournal: "results: not sent, no journal",
    Previews: "results: previews",
    Legs: "legs of orders by instrument",
    SpreadLegs: "legs of spreads",
    SpreadsResumed: "spreads resumed by a repeat",
    SpreadsUnwound: "spreads unwound",
    Replacements: "replacements",
    NativeReplacements: "native replacements",
    Deductions: "replacements less a fill",
    Cancelled: "orders cancelled at a venue",
    CancelledInStall: "orders cancelled while the journal stalled",
    CancelledWhileFilling: "orders cancelled on a retry, while filling",
    CancelledByDigest: "orders cancelled by digest before they were found",
    Wipes: "wipes",
    TimersRunOut: "dead-man timers that ran out",
    UnrecordedStops: "stops answered as unrecorded",
    Trades: "trades",
    TradesFailed: "trades that failed on chain",
    TradesRevived: "trades that failed and were then confirmed",
    LateFills: "fills after an order's end",
    Positions: "positions compared with their venues",
    FoundAbsent: "lookups that proved an order absent",
    Presumed: "lost orders presumed absent",
    TurnedUp: "presumed orders that turned up",
    Candidates: "lookups that gave candidates",
    Swaps: "equal orders that swapped ids",
    Resolved: "orders left for an admin to resolve",
}

#[derive(Clone, Debug, PartialEq)]
pub struct Counts([u64; NAMES.len()]);

impl Counts {
    pub fn new() -> Self {
        Self([0; NAMES.len()])
    }

    pub fn add(&mut self, count: Count) {
        self.0[count as usize] += 1;
    }

    pub fn get(&self, count: Count) -> u64 {
        self.0[count as usize]
    }

    pub fn merge(&mut self, other: &Self) {
        for (own, more) in self.0.iter_mut().zip(other.0) {
            *own += more;
        }
    }

    /// Crashes, power losses and leader changes.
    pub fn takeovers(&self) -> u64 {
        self.get(Count::Crashes)
            + self.get(Count::PowerLosses)
            + self.get(Count::LeadersKilled)
            + self.get(Count::LeadersFrozen)
            + self.get(Count::LeadersCutOff)
    }

    pub fn never_seen(&self) -> Vec<&'static str> {
        let unseen = NAMES.iter().zip(self.0).filter(|(_, count)| *count == 0);
        unseen.map(|(name, _)| *name).collect()
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, count) in NAMES.iter().zip(self.0) {
            writeln!(f, "{count:>12}  {name}")?;
        }
        Ok(())
    }
}
