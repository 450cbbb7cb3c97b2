//! From a normalized order to Nado's integers, its appendix and its JSON item.

use alloy_primitives::B256;
use ordermux_core::market::Class;
use ordermux_core::{Code, Decimal, Market, OrderRequest, Problem, Side, TimeInForce, json, money};
use serde_json::{Value, json};

use crate::sign::Order;

pub const PLACES: u32 = 18;
pub const REDUCE_ONLY_BIT: u32 = 11;
const APPENDIX_VERSION: u128 = 1;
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

/// The order's `options`, checked against its market.
struct Options {
    /// In millionths of a dollar. Any figure makes the order isolated.
    margin: Option<u64>,
    spot_leverage: Option<bool>,
    borrow_margin: Option<bool>,
    builder: u64,
    builder_fee_rate: u64,
}

impl Options {
    fn read(order: &OrderRequest, market: &Market) -> Result<Self, Problem> {
        let given = &order.options;
        let expected = "an amount with at most 6 decimals";
        let mut options = Self {
            margin: given.read("isolated_margin", expected, margin_units)?,
            spot_leverage: given.flag("spot_leverage")?,
            borrow_margin: given.flag("borrow_margin")?,
            builder: given.whole("builder", u16::MAX.into())?.unwrap_or(0),
            builder_fee_rate: given.whole("builder_fee_rate", 1023)?.unwrap_or(0),
        };
        // Such a market has only an isolated position to close, and closing it takes no margin.
        if order.reduce_only && market.isolated_only {
            options.margin.get_or_insert(0);
        }
        options.check(market)?;
        Ok(options)
    }

    fn check(&self, market: &Market) -> Result<(), Problem> {
        let is_spot = market.class == Class::Spot;
        if is_spot && self.margin.is_some() {
            let message = "options.isolated_margin is for perpetuals, and this is a spot market";
            return Err(Problem::new(Code::Unsupported, message));
        }
        if !is_spot && self.spot_leverage.is_some() {
            let message = "options.spot_leverage is for spot markets, and this is a perpetual";
            return Err(Problem::new(Code::Unsupported, message));
        }
        if self.margin.is_none() && (market.isolated_only || self.borrow_margin.is_some()) {
            let message = "this order must be isolated; give options.isolated_margin";
            return Err(Problem::new(Code::InvalidOrder, message));
        }
        if self.builder == 0 && self.builder_fee_rate > 0 {
            let message = "options.builder_fee_rate needs options.builder";
            return Err(Problem::new(Code::InvalidOrder, message));
        }
        Ok(())
    }
}

fn margin_units(value: &Value) -> Option<u64> {
    let margin = money::parse(json::text(value)?)?;
    u64::try_from(money::to_units(margin, MARGIN_PLACES)?).ok()
}

fn appendix(order: &OrderRequest, options: &Options) -> u128 {
    let order_type: u128 = match order.time_in_force {
        TimeInForce::Ioc => 1,
        TimeInForce::Fok => 2,
        _ if order.post_only => 3,
        _ => 0,
    };
    APPENDIX_VERSION
        | u128::from(options.margin.is_some()) << 8
        | order_type << 9
        | u128::from(order.reduce_only) << REDUCE_ONLY_BIT
        | u128::from(options.builder_fee_rate) << 38
        | u128::from(options.builder) << 48
        | u128::from(options.margin.unwrap_or(0)) << 64
}

fn to_x18(value: Option<Decimal>) -> Result<i128, Problem> {
    let units = value.and_then(|value| money::to_units(value, PLACES));
    units.ok_or_else(|| Problem::new(Code::InvalidOrder, "the order needs a price and a size"))
}

impl Terms {
    pub fn new(order: &OrderRequest, market: &Market) -> Result<Self, Problem> {
        let options = Options::read(order, market)?;
        let size = to_x18(order.size)?;
        let is_spot = market.class == Class::Spot;
        let is_isolated = options.margin.is_some();
        Ok(Self {
            product: crate::markets::product(market)?,
            price: to_x18(order.price)?,
            amount: if order.side == Side::Buy { size } else { -size },
            expiration: order
                .expires_at
                .map_or(GOOD_TILL_CANCELLED, i64::unsigned_abs),
            appendix: appendix(order, &options),
            spot_leverage: is_spot.then_some(options.spot_leverage.unwrap_or(false)),
            borrow_margin: is_isolated.then_some(options.borrow_margin.unwrap_or(false)),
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
