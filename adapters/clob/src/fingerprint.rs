//! What the venue's record of an order repeats of the order as it was sent.

use std::fmt;

use ordermux_core::json::Fields;
use ordermux_core::{Decimal, money};
use serde_json::Value;

use crate::records::{ORDER_TYPE, SIZE, TOKEN};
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
        let mut print = Self {
            token: token.to_owned(),
            side: terms.side().to_owned(),
            order_type: terms.order_type.to_owned(),
            price: price.normalize(),
            shares: terms.shares(),
            expiration: terms.expiration,
        };
        print.shares = print.comparable(print.shares);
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

    fn is_immediate(&self) -> bool {
        matches!(self.order_type.as_str(), "FOK" | "FAK")
    }

    /// The venue derives such an order's price and size from its two amounts, a little off ours.
    fn spends_a_budget(&self) -> bool {
        self.side == "BUY" && self.is_immediate()
    }

    fn comparable(&self, shares: Decimal) -> Decimal {
        if self.spends_a_budget() {
            money::floor_places(shares, 2)
        } else {
            shares.normalize()
        }
    }

    fn has_price(&self, price: Decimal) -> bool {
        // Amounts are whole millionths, which can move the derived price in its last places.
        let slack = if self.spends_a_budget() {
            self.price / Decimal::ONE_THOUSAND
        } else {
            money::unit(5)
        };
        price.saturating_sub(self.price).abs() <= slack
    }

    fn has_size(&self, shares: Decimal) -> bool {
        let a_hair_more = self.comparable(shares.saturating_add(money::unit(3)));
        self.comparable(shares) == self.shares
            || (self.spends_a_budget() && a_hair_more == self.shares)
    }

    fn has_expiration(&self, record: &Value) -> bool {
        let expiration = record.text(&["expiration"]).parse::<u64>().ok();
        expiration.is_none_or(|expiration| expiration == self.expiration)
    }

    /// Whether the record has every part of the fingerprint.
    pub fn matches(&self, record: &Value) -> bool {
        let has_price = match record.amount(&["price"]) {
            Some(price) => self.has_price(price),
            None => self.is_immediate(),
        };
        has_price
            && record.amount(SIZE).is_some_and(|size| self.has_size(size))
            && record.text(TOKEN) == self.token
            && record.text(&["side"]).eq_ignore_ascii_case(&self.side)
            && record
                .text(ORDER_TYPE)
                .eq_ignore_ascii_case(&self.order_type)
            && self.has_expiration(record)
    }

    /// Whether nothing in the record rules the order out. A field may be absent, and the figures
    /// of an immediate buy may be further off than `matches` allows, or in dollars.
    pub fn resembles(&self, record: &Value) -> bool {
        let allows = |names, ours: &str| {
            let theirs = record.text(names);
            theirs.is_empty() || theirs.eq_ignore_ascii_case(ours)
        };
        let is_near = |theirs: Decimal, ours: Decimal| {
            let slack = ours / Decimal::ONE_HUNDRED;
            self.spends_a_budget() && theirs.saturating_sub(ours).abs() <= slack
        };
        let dollars = self.shares.saturating_mul(self.price);
        let allows_price = |price| self.has_price(price) || is_near(price, self.price);
        let allows_size =
            |size| self.has_size(size) || is_near(size, self.shares) || is_near(size, dollars);
        allows(TOKEN, &self.token)
            && allows(&["side"], &self.side)
            && allows(ORDER_TYPE, &self.order_type)
            && record.amount(&["price"]).is_none_or(allows_price)
            && record.amount(SIZE).is_none_or(allows_size)
            && self.has_expiration(record)
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} ", self.token, self.side, self.order_type)?;
        write!(f, "{} {} {}", self.price, self.shares, self.expiration)
    }
}
