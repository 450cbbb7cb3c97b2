//! Why one order is refused, in each venue's words.

use rust_decimal::Decimal;

use crate::engine::{Kill, Shortfall};
use crate::json::scaled;

pub enum Refusal {
    UnknownToken,
    UnknownCondition,
    Signature,
    FeeRate,
    NotReady,
    Tick {
        price: Decimal,
        tick: Decimal,
    },
    TooSmall {
        size: Decimal,
        minimum: Decimal,
    },
    /// Polymarket's floor of one dollar on a buy that would match.
    TooCheap(Decimal),
    ImmediateBuyPrecision,
    SharePrecision,
    Expiration,
    PostOnlyType,
    Funds,
    Uncovered {
        shortfall: Shortfall,
        buy: bool,
    },
    Duplicate,
    Killed {
        why: Kill,
        buy: bool,
    },
}

impl Refusal {
    pub fn polymarket(&self, id: &str) -> String {
        match self {
            Self::UnknownToken | Self::UnknownCondition => {
                "Invalid order payload: the orderbook does not exist".into()
            }
            Self::Signature => "invalid signature".into(),
            Self::FeeRate => "Invalid order payload: invalid fee rate".into(),
            Self::NotReady => "the market is not yet ready to process new orders".into(),
            Self::Tick { price, tick } => {
                format!(
                    "order {id} is invalid. Price ({price}) breaks minimum tick size rule: {tick}"
                )
            }
            Self::TooSmall { size, minimum } => {
                format!("order {id} is invalid. Size ({size}) lower than the minimum: {minimum}")
            }
            Self::TooCheap(value) => {
                format!("invalid amount for a marketable BUY order (${value}), min size: $1")
            }
            Self::ImmediateBuyPrecision => {
                "invalid amounts, the market buy orders maker amount supports a max \
                accuracy of 2 decimals, taker amount a max of 4 decimals"
                    .into()
            }
            Self::SharePrecision => {
                "invalid amounts, the share amount supports a max accuracy of 2 decimals".into()
            }
            Self::Expiration => "invalid expiration".into(),
            Self::PostOnlyType => {
                "invalid post-only order: only GTC and GTD order types are allowed".into()
            }
            Self::Funds => "not enough balance / allowance".into(),
            Self::Uncovered { shortfall, .. } => format!(
                "not enough balance / allowance: balance: {}, order amount: {}",
                scaled(shortfall.free, 6),
                scaled(shortfall.needed, 6)
            ),
            Self::Duplicate => format!("order {id} is invalid. Duplicated."),
            Self::Killed {
                why: Kill::WouldCross,
                ..
            } => "invalid post-only order: order crosses book".into(),
            Self::Killed {
                why: Kill::NotFullyFilled,
                ..
            } => "order couldn't be fully filled. FOK orders are fully filled or killed.".into(),
            Self::Killed {
                why: Kill::NoMatch, ..
            } => "no orders found to match with FAK order. FAK orders are \
                partially filled or killed if no match is found."
                .into(),
        }
    }

    /// What Kuest says today, where that is more than its catalogue's text.
    pub fn kuest(&self) -> String {
        match self {
            Self::Uncovered {
                shortfall,
                buy: false,
            } => format!(
                "position balance {} below required {}",
                scaled(shortfall.free, 6),
                scaled(shortfall.needed, 6)
            ),
            _ => self.catalogued().2.into(),
        }
    }

    /// Kuest's and Forkast's `success` flag, code and text. Most refusals claim success.
    pub fn catalogued(&self) -> (bool, &'static str, &'static str) {
        let generic = |text| (true, "INVALID_ORDER_ERROR", text);
        match self {
            Self::UnknownToken => generic("token is not registered"),
            Self::UnknownCondition => generic("condition is not registered"),
            Self::Signature => generic("invalid order signature"),
            Self::NotReady => (
                false,
                "MARKET_NOT_READY",
                "the market is not yet ready to process new orders",
            ),
            Self::Tick { .. } => (
                true,
                "INVALID_ORDER_MIN_TICK_SIZE",
                "order is invalid. Price breaks minimum tick size rules",
            ),
            Self::TooSmall { .. } | Self::TooCheap(_) => (
                true,
                "INVALID_ORDER_MIN_SIZE",
                "order is invalid. Size lower than the minimum",
            ),
            Self::Expiration => (true, "INVALID_ORDER_EXPIRATION", "invalid expiration"),
            Self::PostOnlyType => generic("postOnly requires GTC or GTD"),
            Self::Funds | Self::Uncovered { .. } => (
                true,
                "INVALID_ORDER_NOT_ENOUGH_BALANCE",
                "not enough balance / allowance",
            ),
            Self::Killed {
                why: Kill::WouldCross,
                buy: true,
            } => generic("postOnly would cross the best ask"),
            Self::Killed {
                why: Kill::WouldCross,
                buy: false,
            } => generic("postOnly would cross the best bid"),
            Self::Killed { .. } => (
                false,
                "FOK_ORDER_NOT_FILLED_ERROR",
                "order couldn\u{2019}t be fully filled, FOK orders are fully filled/killed",
            ),
            Self::FeeRate
            | Self::ImmediateBuyPrecision
            | Self::SharePrecision
            | Self::Duplicate => generic("could not insert order"),
        }
    }
}
