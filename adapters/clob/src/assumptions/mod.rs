//! What is unverified on each venue, in the order of its table in the manual.

mod verdicts;

use ordermux_core::trial::{
    Assumption, Evidence, NEEDS_A_FAULT, NEEDS_A_FILL, NEEDS_A_TAKER, NEEDS_BOOKS,
    NEEDS_OTHER_ORDERS,
};

use crate::client::Clob;
use crate::dialect::Family;
use verdicts::Judge;

const FORMAT: &str = "That it takes orders as they are signed and sent";
const REFUSALS: &str = "That its refusal texts are the documented ones";

impl Clob {
    pub(crate) fn judge_trial(&self, evidence: &Evidence) -> Vec<Assumption> {
        let dialect = &self.dialect;
        let judge = Judge { dialect, evidence };
        match dialect.family {
            Family::Polymarket => polymarket(&judge),
            Family::Kuest => kuest(&judge),
            Family::Forkast => {
                let mut all = kuest(&judge);
                let fees = "Its fee formula, and whether makers pay";
                all.push(Assumption::untested(fees, NEEDS_A_FILL));
                all
            }
        }
    }
}

fn polymarket(judge: &Judge) -> Vec<Assumption> {
    let judged = Assumption::judged;
    let untested = Assumption::untested;
    vec![
        judged(FORMAT, judge.format()),
        untested(
            "Whether the new engine is live",
            "both engines may answer the trial alike",
        ),
        judged(REFUSALS, judge.refusal_text()),
        judged(
            "That its reasons for not cancelling are the documented ones",
            judge.cancel_reason(),
        ),
        judged(
            "Whether an order that has ended can be read",
            judge.ended_is_readable(),
        ),
        untested(
            "How late a failed trade can still be confirmed",
            NEEDS_A_FILL,
        ),
        untested("Whether an `unmatched` order rests", NEEDS_A_TAKER),
        untested(
            "Whether 425, 500 `order timed out`, or a 429 from the edge placed nothing",
            NEEDS_A_FAULT,
        ),
        untested(
            "Whether a market buy may have more than 4 decimals of shares",
            NEEDS_A_TAKER,
        ),
        untested(
            "Whether the minimum size applies to `ioc` and `fok` orders",
            NEEDS_A_TAKER,
        ),
        untested(
            "Whether a sweep is charged by level or at its average price",
            NEEDS_A_TAKER,
        ),
        untested(
            "The rule of the book stream's `epoch` and `seq`",
            NEEDS_BOOKS,
        ),
        judged("That an order's id is its digest", judge.id_is_digest()),
    ]
}

fn kuest(judge: &Judge) -> Vec<Assumption> {
    let judged = Assumption::judged;
    let untested = Assumption::untested;
    vec![
        judged(FORMAT, judge.format()),
        judged(REFUSALS, judge.refusal_text()),
        judged(
            "That results are in request order",
            judge.results_are_in_order(),
        ),
        untested("The unit of a match's amounts", NEEDS_A_TAKER),
        judged(
            "That a cancelled order reads `unmatched`",
            judge.cancelled_reads_unmatched(),
        ),
        untested(
            "Whether a `pending_settlement` order is listed, or can be cancelled",
            NEEDS_A_FILL,
        ),
        untested("What `order could not be cancelled` means", NEEDS_A_FILL),
        untested(
            "Whether a 503 placed nothing, and whether reads are stale then",
            NEEDS_A_FAULT,
        ),
        untested("Whether a traded order can always be read", NEEDS_A_FILL),
        untested(
            "The heartbeat's path",
            "a heartbeat would end with every order of the key cancelled",
        ),
        judged(
            "That bulk cancel and the bulk read exist",
            judge.bulk_routes(),
        ),
        untested(
            "Whether sizes may have more than 2 decimals",
            NEEDS_OTHER_ORDERS,
        ),
        untested("Whether a position's `asset` is a token id", NEEDS_A_FILL),
        untested("What the book stream's `sequence` counts", NEEDS_BOOKS),
        untested(
            "The test network's hosts for positions and names",
            "the trial tries no other host",
        ),
        untested(
            "That a batch counts as one request",
            "it needs the rate limit to be reached",
        ),
    ]
}
