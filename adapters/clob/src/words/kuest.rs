//! The words of Kuest, and of Forkast, which ran the same server before it was renamed.

use ordermux_core::Code;

use super::{Denial, Status, Words};

pub const KUEST: Words = Words {
    statuses: &[
        ("live", Status::Live),
        ("delayed", Status::Delayed),
        ("pending_settlement", Status::Settling),
        ("matched", Status::Matched),
        ("unmatched", Status::ProbablyEnded),
        ("filled", Status::Filled),
        ("canceled", Status::Cancelled),
        ("cancelled", Status::Cancelled),
        ("expired", Status::Expired),
        ("rejected", Status::Rejected),
    ],
    refusals: &[
        (
            Code::OffTick,
            &["breaks minimum tick size", "invalid_order_min_tick_size"],
        ),
        (
            Code::BelowMinimum,
            &["lower than the minimum", "invalid_order_min_size"],
        ),
        (
            Code::InsufficientFunds,
            &[
                "not enough balance",
                "not_enough_balance",
                "insufficient unlocked",
                "not enough unlocked balance",
                "balance * below required",
                "allowance * below required",
                "on-chain precheck failed",
            ],
        ),
        (Code::WouldCross, &["would cross the best"]),
        (
            Code::NotFilled,
            &["fok orders are fully filled", "fok_order_not_filled"],
        ),
        (
            Code::VenuePaused,
            &[
                "system_paused",
                "condition_paused",
                "post-only mode",
                "post_only_mode",
                "not yet ready to process",
                "not yet accepting orders",
                "market_not_ready",
                "orderbook not ready",
                "unable to derive price for",
                "trading_restarting",
            ],
        ),
        (Code::VenueBlocked, &["user_banned"]),
        (
            Code::VenueAuth,
            &[
                "invalid_l2",
                "invalid order signature",
                "owner_address_mismatch",
            ],
        ),
        (
            Code::UnknownMarket,
            &["token is not registered", "condition is not registered"],
        ),
        (
            Code::InvalidOrder,
            &[
                "invalid expiration",
                "invalid_order_expiration",
                "order expired",
                "invalid order payload",
                "batch supports at most",
                "unsupported verifying contract",
                "requires gtc or gtd",
            ],
        ),
        // Its code, INVALID_ORDER_ERROR, is a catch-all, and with other words proves nothing.
        (Code::VenueRefused, &["could not insert order"]),
    ],
    refusing_statuses: &[
        (401, Code::VenueAuth),
        (403, Code::VenueBlocked),
        (425, Code::VenuePaused),
        (429, Code::RateLimited),
    ],
    halts: &[],
    denials: &[
        ("order not found", Denial::NotFound),
        ("order_not_found", Denial::NotFound),
        ("could not be cancelled", Denial::Declined),
    ],
};

pub const FORKAST: Words = Words {
    refusing_statuses: &[
        (401, Code::VenueAuth),
        (403, Code::VenueAuth),
        (425, Code::VenuePaused),
        (429, Code::RateLimited),
    ],
    ..KUEST
};
