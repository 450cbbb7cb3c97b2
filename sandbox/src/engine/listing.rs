//! What never changes about a market.

use rust_decimal::Decimal;

/// What a taker pays.
#[derive(Clone, Copy)]
pub enum Fee {
    /// `rate × shares × p × (1 - p)`, to 5 decimals.
    Curve(Decimal),
    /// A share of the quote amount.
    Quote(Decimal),
    /// A share of whichever asset the taker receives.
    Received(Decimal),
}

impl Fee {
    pub fn rate(self) -> Decimal {
        let (Self::Curve(rate) | Self::Quote(rate) | Self::Received(rate)) = self;
        rate
    }

    pub(super) fn charge(self, buy: bool, price: Decimal, size: Decimal) -> Decimal {
        match self {
            Self::Curve(rate) => {
                (rate * size * price * (Decimal::ONE - price).max(Decimal::ZERO)).round_dp(5)
            }
            Self::Received(rate) if buy => rate * size,
            Self::Quote(rate) | Self::Received(rate) => rate * size * price,
        }
    }
}

/// The rules of a market that never change.
pub struct Listing {
    /// A token id or a symbol.
    pub name: String,
    /// What lists and pauses go by: the condition id, Nado's product id, or the symbol again.
    pub group: String,
    pub step: Decimal,
    pub minimum: Decimal,
    pub fee: Fee,
}
