//! What the venue's record of an order repeats of the order as it was sent.

use std::fmt;

use ordermux_core::json::Fields;
use ordermux_core::{Decimal, money};
use serde_json::Value;

use crate::terms::Terms;

#[derive(Clone, Debug, PartialEq)]
pub struct Fingerprint {
    token: String,
    side: String,
    order_type: String,
    price: Decimal,
    shares: Decimal,
    expiration: u64,
}

impl Fingerprint {
    pub fn new(token: &str, terms: &Terms, price: Decimal) -> Self {
        let (side, order_type) = (terms.side().to_owned(), terms.order_type.to_owned());
        let (price, shares, expiration) = (price.normalize(), terms.shares(), terms.expiration);
        let mut print = Self {
            token: token.to_owned(),
            side,
            order_type,
            price,
            shares,
            expiration,
        };
        print.shares = print.comparable(shares);
        print
    }

    pub fn parse(key: &str) -> Option<Self> {
        let [token, side, order_type, price, shares, expiration] =
            key.split(' ').collect::<Vec<_>>().try_into().ok()?;
        Some(Self {
            token: token.to_owned(),
            side: side.to_owned(),
            order_type: order_type.to_owned(),
            price: money::parse(price)?,
            shares: money::parse(shares)?,
            expiration: expiration.parse().ok()?,
        })
    }

    /// The venue derives such an order's price and size from its two amounts, a little off ours.
    fn spends_a_budget(&self) -> bool {
        self.side == "BUY" && self.order_type.starts_with('F')
    }

    fn comparable(&self, shares: Decimal) -> Decimal {
        if self.spends_a_budget() {
            money::floor_places(shares, 2)
        } else {
            shares.normalize()
        }
    }

    pub fn matches(&self, record: &Value) -> bool {
        // Amounts are whole millionths, which can move the derived price in its last places.
        let slack = if self.spends_a_budget() {
            self.price / Decimal::ONE_THOUSAND
        } else {
            money::unit(5)
        };
        let price_fits = match record.amount(&["price"]) {
            Some(price) => price.saturating_sub(self.price).abs() <= slack,
            None => self.order_type.starts_with('F'),
        };
        let hair = if self.spends_a_budget() {
            money::unit(3)
        } else {
            Decimal::ZERO
        };
        let size_fits = |shares: Decimal| {
            [shares, shares + hair]
                .map(|shares| self.comparable(shares))
                .contains(&self.shares)
        };
        let expiration = record.text(&["expiration"]).parse::<u64>().ok();
        price_fits
            && record
                .amount(&["original_size", "originalSize"])
                .is_some_and(size_fits)
            && record.text(&["asset_id", "assetId"]) == self.token
            && record.text(&["side"]).eq_ignore_ascii_case(&self.side)
            && record
                .text(&["order_type", "orderType", "type"])
                .eq_ignore_ascii_case(&self.order_type)
            && expiration.is_none_or(|expiration| expiration == self.expiration)
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            token,
            side,
            order_type,
            price,
            shares,
            expiration,
        } = self;
        write!(
            f,
            "{token} {side} {order_type} {price} {shares} {expiration}"
        )
    }
}
