//! Seeded random faults, and changes of behaviour, for one venue.

use std::time::Duration;

use serde_json::json;

use crate::engine::Behaviour;
use crate::random::Random;
use crate::switches::{ChaosOptions, OrderError, Pushes, Quirk, SelfTrade};
use crate::types::{Chaos, Fault, Route, Venue};

const CLOCK_STEP_MS: i64 = 2000;
const PUSH_JITTER: Duration = Duration::from_millis(200);
const PUSH_REPEATS_PER_MILLE: u32 = 100;
const UNLISTED_TEXT: &str = "the matcher gave no verdict";
const CONNECTION_FAULTS: [Fault; 7] = [
    Fault::GoAwayBefore,
    Fault::GoAwayAfter,
    Fault::GoAwayThenReply,
    Fault::RefuseStream,
    Fault::ResetAfter,
    Fault::SilenceBefore,
    Fault::SilenceAfter,
];

pub struct Generator {
    venue: Venue,
    chaos: Chaos,
    options: ChaosOptions,
    faults: Random,
    /// Apart from `faults`, so that the options do not change which requests meet a fault.
    extras: Random,
    clock_is_ahead: bool,
}

impl Generator {
    pub fn new(venue: Venue, chaos: Chaos, options: ChaosOptions) -> Self {
        let seed = chaos.seed ^ ((venue as u64) << 56);
        Self {
            venue,
            chaos: Chaos { seed, ..chaos },
            options,
            faults: Random::new(seed),
            extras: Random::new(!seed),
            clock_is_ahead: false,
        }
    }

    pub fn pushes(&self) -> Option<Pushes> {
        self.options.pushes.then(|| Pushes {
            seed: self.chaos.seed,
            jitter: PUSH_JITTER,
            repeat_per_mille: PUSH_REPEATS_PER_MILLE,
            ..Pushes::default()
        })
    }

    pub fn clock_step_ms(&self) -> i64 {
        if self.clock_is_ahead {
            CLOCK_STEP_MS
        } else {
            0
        }
    }

    /// Perhaps changes the venue's behaviour, and perhaps gives the request a fault.
    pub fn next(&mut self, route: Route, behaviour: &mut Behaviour) -> Option<Fault> {
        if !matches!(route, Route::Place | Route::Cancel | Route::Lookup) {
            return None;
        }
        self.vary(behaviour);
        if !self.faults.chance(self.chaos.per_mille) {
            return None;
        }
        let plain = self.plain_fault();
        match self.extras.below(3) {
            0 if self.options.order_errors && route == Route::Place => self.order_error(),
            1 if self.options.connections => self.extras.pick(&CONNECTION_FAULTS),
            _ => plain,
        }
    }

    fn vary(&mut self, behaviour: &mut Behaviour) {
        if self.strikes(self.options.quirks) {
            for quirk in reporting_quirks(self.venue) {
                behaviour.set(*quirk, self.extras.chance(500));
            }
        }
        if self.strikes(self.options.failed_trades && self.venue == Venue::Polymarket) {
            behaviour.set(Quirk::TradesFailFirst, self.extras.chance(500));
        }
        if self.strikes(self.options.self_trades) {
            let choice = self.extras.pick(self_trade_choices(self.venue));
            behaviour.self_trade = choice.unwrap_or_default();
        }
        if self.strikes(self.options.clock_steps && self.venue == Venue::Xt) {
            self.clock_is_ahead = !self.clock_is_ahead;
        }
    }

    fn strikes(&mut self, is_enabled: bool) -> bool {
        is_enabled && self.extras.chance(self.chaos.per_mille)
    }

    fn plain_fault(&mut self) -> Option<Fault> {
        let status = self.faults.pick(&[500, 502, 503, 504])?;
        let body = "upstream error".to_owned();
        Some(match self.faults.below(6) {
            0 => Fault::DropBefore,
            1 => Fault::DropAfter,
            2 => Fault::StallBefore(self.chaos.stall),
            3 => Fault::StallAfter(self.chaos.stall),
            4 => Fault::Reply {
                status,
                body,
                retry_after: None,
            },
            _ => Fault::ReplyAfter { status, body },
        })
    }

    fn order_error(&mut self) -> Option<Fault> {
        let text = self.extras.pick(unclear_texts(self.venue))?;
        let booked = self.extras.chance(500);
        if self.venue == Venue::Xt {
            return Some(xt_failure(text, booked));
        }
        Some(Fault::OrderError(OrderError {
            index: self.extras.chance(500).then_some(0),
            booked,
            with_id: self.extras.chance(500),
            ..OrderError::refused(text)
        }))
    }
}

/// An XT item has a flag that settles its fate, so only a whole request can fail unclearly.
fn xt_failure(code: &str, booked: bool) -> Fault {
    let status = 200;
    let body = json!({"rc": 1, "mc": code, "ma": [], "result": null}).to_string();
    if booked {
        return Fault::ReplyAfter { status, body };
    }
    Fault::Reply {
        status,
        body,
        retry_after: None,
    }
}

fn unclear_texts(venue: Venue) -> &'static [&'static str] {
    match venue {
        Venue::Polymarket => &["context canceled", "could not insert order", UNLISTED_TEXT],
        Venue::Kuest => &["internal_error", "transport error", UNLISTED_TEXT],
        Venue::Forkast => &["could not run the execution", UNLISTED_TEXT],
        Venue::Nado => &["Internal error.", UNLISTED_TEXT],
        Venue::Xt => &["COMMON_002", "FAILURE", "ORDER_999"],
    }
}

/// The quirks that may change from one request to the next without refusing a valid order.
fn reporting_quirks(venue: Venue) -> &'static [Quirk] {
    match venue {
        Venue::Polymarket => &[
            Quirk::NewEngine,
            Quirk::PartFillEndsMatched,
            Quirk::DollarSizeInPushes,
            Quirk::GroupedTrades,
            Quirk::NotFoundIsEmpty,
            Quirk::NotFoundIs404,
            Quirk::StatusPrefixes,
            Quirk::MatchedCancelReason,
            Quirk::PushesInArrays,
            Quirk::EndedOrdersUnreadable,
            Quirk::TakerOnOtherOutcome,
            Quirk::SettlementSteps,
        ],
        Venue::Kuest => &[
            Quirk::SettlementSteps,
            Quirk::EndedIsUnmatched,
            Quirk::CancelFailsByStatus,
            Quirk::PendingSettlement,
            Quirk::CamelCaseOrders,
            Quirk::EmptyLastCursor,
            Quirk::TakerOnOtherOutcome,
            Quirk::SelfTradeHasTwoRows,
            Quirk::IsoTradeTimes,
        ],
        Venue::Forkast => &[
            Quirk::EndedIsUnmatched,
            Quirk::CancelFailsByStatus,
            Quirk::TakerOnOtherOutcome,
            Quirk::SelfTradeHasTwoRows,
            Quirk::IsoTradeTimes,
            Quirk::NoStatusInReplies,
        ],
        Venue::Nado => &[
            Quirk::MissingDigestFailsCancel,
            Quirk::UnfilledOrdersAccepted,
            Quirk::UnsignedFillSizes,
            Quirk::SkippedItemsAreNull,
        ],
        Venue::Xt => &[
            Quirk::HugeFarBid,
            Quirk::HugeFilterMax,
            Quirk::FeesInPlatformCoin,
            Quirk::SlowCancels,
            Quirk::KilledIsCanceled,
            Quirk::InclusiveFromId,
            Quirk::ShortOrderPushes,
        ],
    }
}

fn self_trade_choices(venue: Venue) -> &'static [SelfTrade] {
    match venue {
        Venue::Polymarket => &[SelfTrade::Match, SelfTrade::CancelIncoming],
        Venue::Nado => &[SelfTrade::CancelResting, SelfTrade::Refuse],
        Venue::Kuest | Venue::Forkast | Venue::Xt => &[SelfTrade::Match],
    }
}
