//! What a venue says that the account holds.

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Balance {
    /// In upper case.
    pub asset: String,
    pub total: Decimal,
    /// What a new order could use.
    pub available: Decimal,
}

/// A position of the whole account, whoever traded it.
#[derive(Clone, Debug, PartialEq)]
pub struct Holding {
    /// In upper case: a spot market's base asset, or else the market's name.
    pub asset: String,
    /// Negative for a short position or a loan.
    pub size: Decimal,
    /// The venue may have rounded `size` by up to this much.
    pub tolerance: Decimal,
}

/// An order of the account that rests on the book, whoever placed it.
#[derive(Clone, Debug, PartialEq)]
pub struct OpenOrder {
    pub venue_order_id: String,
    /// As in [`Market::name`](crate::Market::name).
    pub market: String,
    pub price: Option<Decimal>,
    /// What is left to fill. Negative for a sell.
    pub remaining: Decimal,
}
