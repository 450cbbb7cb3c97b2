//! From a normalized order to Nado's integers, its appendix and its JSON item.

use alloy_primitives::B256;
use ordermux_core::market::Class;
use ordermux_core::{Code, Decimal, Market, OrderRequest, Problem, Side, TimeInForce, json, money};
use serde_json::{Value, json};

use crate::sign::Order;

pub const PLACES: u32 = 18;
const MARGIN_PLACES: u32 = 6;
const GOOD_TILL_CANCELLED: u64 = u32::MAX as u64;
const WEIGHT_WITHOUT_LEVERAGE: u32 = 20;

#[derive(Clone, Debug)]
pub struct Terms {
    pub product: u32,
    price: i128,
    amount: i128,
    expiration: u64,
    appendix: u128,
    /// Only on spot. Left out, the venue would borrow.
    spot_leverage: Option<bool>,
    /// Only when isolated.
    borrow_margin: Option<bool>,
}

impl Terms {
    pub fn new(order: &OrderRequest, market: &Market) -> Result<Self, Problem> {
        let refuse = |code, message: &str| Err(Problem::new(code, message));
        let options = &order.options;
        let margin = options.read(
            "isolated_margin",
            "an amount with at most 6 decimals",
            |value| {
                u64::try_from(money::to_units(
                    money::parse(json::text(value)?)?,
                    MARGIN_PLACES,
                )?)
                .ok()
            },
        )?;
        let (leverage, borrow) = (
            options.flag("spot_leverage")?,
            options.flag("borrow_margin")?,
        );
        let builder = options.whole("builder", u16::MAX.into())?.unwrap_or(0);
        let builder_fee = options.whole("builder_fee_rate", 1023)?.unwrap_or(0);
        let is_spot = market.class == Class::Spot;
        if order.reduce_only && !order.time_in_force.is_immediate() {
            return refuse(
                Code::Unsupported,
                "this venue takes reduce_only only on ioc and fok orders",
            );
        } else if is_spot && margin.is_some() {
            return refuse(
                Code::Unsupported,
                "options.isolated_margin is for perpetuals, and this is a spot market",
            );
        } else if !is_spot && leverage.is_some() {
            return refuse(
                Code::Unsupported,
                "options.spot_leverage is for spot markets, and this is a perpetual",
            );
        } else if margin.is_none() && (market.isolated_only || borrow.is_some()) {
            return refuse(
                Code::InvalidOrder,
                "this order must be isolated; give options.isolated_margin",
            );
        } else if builder == 0 && builder_fee > 0 {
            return refuse(
                Code::InvalidOrder,
                "options.builder_fee_rate needs options.builder",
            );
        }
        let order_type: u128 = match order.time_in_force {
            TimeInForce::Ioc => 1,
            TimeInForce::Fok => 2,
            _ if order.post_only => 3,
            _ => 0,
        };
        let appendix = 1
            | u128::from(margin.is_some()) << 8
            | order_type << 9
            | u128::from(order.reduce_only) << 11
            | u128::from(builder_fee) << 38
            | u128::from(builder) << 48
            | u128::from(margin.unwrap_or(0)) << 64;
        let x18 = |value: Option<Decimal>| {
            let scaled = value.and_then(|value| money::to_units(value, PLACES));
            scaled.ok_or_else(|| {
                Problem::new(Code::InvalidOrder, "the order needs a price and a size")
            })
        };
        Ok(Self {
            product: market
                .native_id
                .parse()
                .map_err(|_| Problem::unreadable("product id"))?,
            price: x18(order.price)?,
            amount: x18(order.size)? * if order.side == Side::Buy { 1 } else { -1 },
            expiration: order
                .expires_at
                .map_or(GOOD_TILL_CANCELLED, i64::unsigned_abs),
            appendix,
            spot_leverage: is_spot.then_some(leverage.unwrap_or(false)),
            borrow_margin: margin.map(|_| borrow.unwrap_or(false)),
        })
    }

    pub fn weight(&self) -> u32 {
        if self.spot_leverage == Some(false) {
            WEIGHT_WITHOUT_LEVERAGE
        } else {
            1
        }
    }

    pub fn message(&self, sender: B256, nonce: u64) -> Order {
        let Self {
            price,
            amount,
            expiration,
            appendix,
            ..
        } = *self;
        Order {
            sender,
            priceX18: price,
            amount,
            expiration,
            nonce,
            appendix,
        }
    }

    pub fn item(&self, sender: B256, nonce: u64, signature: Option<String>) -> Value {
        let order = json!({
            "sender": sender,
            "priceX18": self.price.to_string(),
            "amount": self.amount.to_string(),
            "expiration": self.expiration.to_string(),
            "nonce": nonce.to_string(),
            "appendix": self.appendix.to_string(),
        });
        let fields = [
            ("product_id", Some(self.product.into())),
            ("order", Some(order)),
            ("signature", signature.map(Value::from)),
            ("spot_leverage", self.spot_leverage.map(Value::from)),
            ("borrow_margin", self.borrow_margin.map(Value::from)),
        ];
        fields
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    }
}

/// The magnitude of a signed 18-decimal figure.
pub fn magnitude(value: &Value) -> Option<Decimal> {
    signed(value).map(|value| value.abs())
}

pub fn signed(value: &Value) -> Option<Decimal> {
    money::from_units(json::text(value)?.parse().ok()?, PLACES)
}
