//! What never changes about a market.

use rust_decimal::{Decimal, RoundingStrategy, dec};

/// What is left of Kuest's fee after the builder's share.
const VENUE_SHARE: Decimal = dec!(0.7);

/// What a taker pays.
#[derive(Clone, Copy)]
pub enum Fee {
    /// `rate × shares × p × (1 - p)`, floored to 5 decimals.
    Curve(Decimal),
    /// The same curve, raised by a builder's share.
    SharedCurve(Decimal),
    /// `rate × shares × min(p, 1 - p)`, which a buyer pays in shares.
    Signed(Decimal),
    /// A share of the quote amount.
    Quote(Decimal),
    /// A share of whichever asset the taker receives.
    Received(Decimal),
}

impl Fee {
    pub fn rate(self) -> Decimal {
        match self {
            Self::Curve(rate) | Self::SharedCurve(rate) | Self::Signed(rate) => rate,
            Self::Quote(rate) | Self::Received(rate) => rate,
        }
    }

    /// Whether a buyer pays it out of what was bought.
    pub(super) fn is_taken_from_shares(self) -> bool {
        matches!(self, Self::Signed(_) | Self::Received(_))
    }

    pub(super) fn charge(self, buy: bool, price: Decimal, size: Decimal) -> Decimal {
        let other_price = (Decimal::ONE - price).max(Decimal::ZERO);
        let on_size = self.rate() * size;
        match self {
            Self::Curve(_) => (on_size * price * other_price).trunc_with_scale(5),
            Self::SharedCurve(_) => with_builder_share(on_size * price * other_price),
            Self::Signed(_) => {
                let dollars = on_size * price.min(other_price);
                let fee = if buy { dollars / price } else { dollars };
                fee.trunc_with_scale(6)
            }
            Self::Received(_) if buy => on_size,
            Self::Quote(_) | Self::Received(_) => on_size * price,
        }
    }
}

fn with_builder_share(base: Decimal) -> Decimal {
    if base < dec!(0.00001) {
        return Decimal::ZERO;
    }
    let base = base.round_dp_with_strategy(5, RoundingStrategy::MidpointAwayFromZero);
    (base / VENUE_SHARE).round_dp_with_strategy(5, RoundingStrategy::AwayFromZero)
}

/// The rules of a market that never change.
pub struct Listing {
    /// A token id or a symbol.
    pub name: String,
    /// What lists and pauses go by: the condition id, Nado's product id, or the symbol again.
    pub group: String,
    /// The asset that is traded, and the one that pays for it.
    pub base: String,
    pub quote: String,
    pub is_perp: bool,
    pub step: Decimal,
    pub minimum: Decimal,
    pub fee: Fee,
}
