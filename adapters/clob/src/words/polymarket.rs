//! Polymarket's words, for both of its matching engines. The new one's refusal texts could not be
//! read, so any that differ leave an order unknown.

use ordermux_core::Code;

use super::{Denial, Status, Words};

const HALTS: &[&str] = &[
    "trading is disabled",
    "trading is currently disabled",
    "trading is currently cancel-only",
];

pub const POLYMARKET: Words = Words {
    statuses: &[
        ("live", Status::Live),
        ("delayed", Status::Delayed),
        ("matched", Status::MatchedAndEnded),
        ("unmatched", Status::Undecided),
        ("invalid", Status::Cancelled),
        ("canceled", Status::Cancelled),
        ("canceled_expired_order", Status::Expired),
        ("canceled_*", Status::Cancelled),
    ],
    // Whole phrases, since a single word such as "owner" can turn up in any fault's text.
    refusals: &[
        (Code::OffTick, &["breaks minimum tick size"]),
        (Code::OffStep, &["supports a max accuracy"]),
        (
            Code::BelowMinimum,
            &["lower than the minimum", "invalid amount"],
        ),
        (
            Code::InsufficientFunds,
            &["not enough balance", "allowance is not enough"],
        ),
        (
            Code::WouldCross,
            &["order crosses book", "crosses the book"],
        ),
        (
            Code::NotFilled,
            &["fok orders are fully filled", "no orders found to match"],
        ),
        (
            Code::VenuePaused,
            &[
                "not yet ready to process",
                "post-only mode",
                "post_only_mode",
            ],
        ),
        (Code::VenuePaused, HALTS),
        (
            Code::VenueBlocked,
            &[
                "address banned",
                "trading restricted",
                "close-only",
                "closed only mode",
            ],
        ),
        (
            Code::VenueAuth,
            &[
                "invalid api key",
                "invalid l1 request headers",
                "invalid signature",
                "owner has to be the owner",
                "signer address has to be",
                "maker address not allowed",
            ],
        ),
        (
            Code::UnknownMarket,
            &["no orderbook exists", "invalid token id"],
        ),
        (
            Code::InvalidOrder,
            &[
                "invalid expiration",
                "order_version_mismatch",
                "invalid order payload",
                "too many orders in payload",
                "invalid post-only order",
            ],
        ),
    ],
    // Not 401, which is sent for any fault whose text has the word "unauthorized".
    refusing_statuses: &[(403, Code::VenueBlocked)],
    halts: HALTS,
    denials: &[
        ("can't be found", Denial::NotFound),
        ("order not found", Denial::NotFound),
        ("matched orders can't be canceled", Denial::Traded),
    ],
};
