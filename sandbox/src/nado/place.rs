//! `place_order` and `place_orders`.

use alloy_primitives::{Address, B256, I256};
use rust_decimal::{Decimal, dec};
use serde_json::{Value, json};

use super::appendix::Appendix;
use super::products::{self, x18};
use super::signing::{self, Subaccount};
use super::{EXECUTE_WINDOWS, Failure, Outcome, account, fail, need, spend};
use crate::crypto::word;
use crate::engine::{Cover, Engine, FUNDS, Kill, Market, Terms, TimeInForce, on_grid};
use crate::json::Fields;
use crate::protocol::Context;
use crate::switches::{Quirk, SelfTrade};

const ORDER: &str = "Order(bytes32 sender,int128 priceX18,int128 amount,uint64 expiration,uint64 nonce,uint128 appendix)";
const MAX_BATCH: usize = 50;
const INTERNAL_ERROR: u32 = 5000;
const MAX_OPEN: usize = 500;
/// The customary expiration of an order that is good till cancelled.
const NEVER: u64 = u32::MAX as u64;

pub struct Item<'a> {
    wire: &'a Value,
    pub sender: Subaccount,
    product: u32,
    price: i128,
    amount: i128,
    expiration: u64,
    nonce: u64,
    appendix: Appendix,
}

pub fn one(context: &mut Context, body: &Value) -> Outcome {
    let item = Item::read(body)?;
    spend(
        context,
        &item.sender.budget(),
        item.weight(),
        &EXECUTE_WINDOWS,
    )?;
    item.authorise()?;
    Ok(json!({"digest": item.place(context, 0)?}))
}

pub fn many(context: &mut Context, body: &Value) -> Outcome {
    let items = need(body.list("orders"))?
        .iter()
        .map(Item::read)
        .collect::<Outcome<Vec<_>>>()?;
    let sender = need(items.first())?.sender;
    if items.len() > MAX_BATCH {
        return fail(
            2111,
            format!(
                "Batch size {} exceeds the maximum of {MAX_BATCH} orders.",
                items.len()
            ),
        );
    }
    if items.iter().any(|item| item.sender != sender) {
        return fail(2114, "All orders in a batch must have the same sender.");
    }
    spend(
        context,
        &sender.budget(),
        items.iter().map(Item::weight).sum(),
        &EXECUTE_WINDOWS,
    )?;
    let mut results = Vec::new();
    for (index, item) in items.iter().enumerate() {
        // An item's failure has a text and no code.
        let error = match item.authorise().and_then(|_| item.place(context, index)) {
            Ok(_) => None,
            Err(Failure::Coded(_, text)) => Some(text),
            Err(_) => Some("The provided signature is malformed.".into()),
        };
        let with_id = context.error_for(index).is_some_and(|error| error.with_id);
        let digest = (error.is_none() || with_id).then(|| item.digest().to_string());
        results.push(json!({"digest": digest, "error": error}));
        if error.is_some() && body.is_true("stop_on_failure") {
            break;
        }
    }
    if context.engine.has(Quirk::SkippedItemsAreNull) {
        results.resize(items.len(), json!({"digest": null, "error": null}));
    }
    Ok(results.into())
}

impl<'a> Item<'a> {
    pub fn read(wire: &'a Value) -> Outcome<Self> {
        let order = wire.field("order");
        if wire.has("id") {
            need(wire.bare::<u64>("id"))?;
        }
        Ok(Self {
            wire,
            sender: Subaccount::read(order.field("sender"))?,
            product: need(wire.bare("product_id"))?,
            price: need(order.quoted("priceX18"))?,
            amount: need(order.quoted("amount"))?,
            expiration: need(order.quoted("expiration"))?,
            nonce: need(order.quoted("nonce"))?,
            appendix: Appendix(need(order.quoted("appendix"))?),
        })
    }

    pub fn weight(&self) -> usize {
        if self.may_borrow() { 1 } else { 20 }
    }

    fn may_borrow(&self) -> bool {
        self.wire.field("spot_leverage").as_bool() != Some(false)
    }

    fn cover(&self) -> Cover {
        if self.appendix.is_isolated() {
            Cover::Isolated(self.appendix.isolated_margin())
        } else if self.may_borrow() {
            Cover::Margin
        } else {
            Cover::Full
        }
    }

    pub fn authorise(&self) -> Outcome<Address> {
        self.sender
            .authorise(self.digest(), self.wire.field("signature"))
    }

    /// Places an authorised order, which is at `index` in its request, and returns its digest.
    pub fn place(&self, context: &mut Context, index: usize) -> Outcome<String> {
        let Some(error) = context.error_for(index) else {
            return self.book(context);
        };
        if error.booked {
            // The injected error stands in for whatever the engine says.
            let _ = self.book(context);
        }
        fail(error.code.unwrap_or(INTERNAL_ERROR), &error.text)
    }

    fn book(&self, context: &mut Context) -> Outcome<String> {
        let engine = &mut *context.engine;
        signing::check_deadline(engine, self.nonce)?;
        let terms = self.terms(engine)?;
        let open = || {
            engine
                .open_orders(&terms.account, Some(&terms.listing.group))
                .count()
        };
        if context.limits.enforced && terms.time_in_force.rests() && open() >= MAX_OPEN {
            return fail(
                2005,
                "You have reached the maximum number of open orders for this market.",
            );
        }
        if engine.reducible(&terms) == Some(Decimal::ZERO) {
            return fail(2064, "Reduce only order increases position.");
        }
        account::check_cover(engine, &terms)?;
        let refuses_self_trade = engine.self_trade() == SelfTrade::Refuse && !terms.post_only;
        if refuses_self_trade && engine.would_meet_own(&terms) {
            // The matches before the account's own order stand.
            if engine.would_trade(&terms) {
                engine.place(terms, false);
            }
            return fail(2073, "Self-match is not allowed.");
        }
        let accepts_unfilled = engine.has(Quirk::UnfilledOrdersAccepted);
        match engine.would_kill(&terms) {
            Some(Kill::WouldCross) => {
                return fail(
                    2008,
                    "The order cannot be placed as it is post-only and crosses the book.",
                );
            }
            Some(Kill::NotFullyFilled) if !accepts_unfilled => {
                return fail(2031, "The Fill or Kill order could not be entirely filled.");
            }
            Some(Kill::NoMatch) if !accepts_unfilled && !engine.would_meet_own(&terms) => {
                return fail(2056, "The IOC order does not cross the book.");
            }
            _ => {}
        }
        let id = terms.id.clone();
        engine.place(terms, false);
        Ok(id)
    }

    fn digest(&self) -> B256 {
        let signed = |value: i128| B256::from(I256::try_from(value).unwrap_or_default().into_raw());
        let price = signed(self.price);
        let amount = signed(self.amount);
        let appendix = word(self.appendix.0);
        let fields = [
            self.sender.0,
            price,
            amount,
            word(self.expiration),
            word(self.nonce),
            appendix,
        ];
        signing::digest(Address::from_word(word(self.product)), ORDER, &fields)
    }

    fn terms(&self, engine: &Engine) -> Outcome<Terms> {
        let id = self.digest().to_string();
        if engine.remembers(&id) {
            return fail(2013, "An order with the same digest already exists.");
        }
        let market = products::product(engine, self.product)?;
        self.appendix.check(engine)?;
        self.check_market(market)?;
        let (price, size) = self.price_and_size(market)?;
        let expiration = i64::try_from(self.expiration).unwrap_or(i64::MAX);
        if expiration <= engine.now_seconds() {
            return fail(2004, "The order has already expired.");
        }
        let time_in_force = match self.appendix.order_type() {
            "ioc" => TimeInForce::Ioc,
            "fok" => TimeInForce::Fok,
            _ if self.expiration >= NEVER => TimeInForce::Gtc,
            _ => TimeInForce::Gtd,
        };
        let margin_mode = if self.appendix.is_isolated() {
            "isolated"
        } else {
            "cross"
        };
        Ok(Terms {
            id,
            client_id: self.wire.bare("id"),
            account: self.sender.hex(),
            wallet: margin_mode.into(),
            holder: self.sender.hex(),
            cover: self.cover(),
            fee: market.listing.fee,
            listing: market.listing.clone(),
            buy: self.amount > 0,
            price: Some(price),
            size: Some(size),
            budget: None,
            time_in_force,
            post_only: self.appendix.order_type() == "post_only",
            reduce_only: self.appendix.is_reduce_only(),
            expires_at: (time_in_force == TimeInForce::Gtd).then_some(expiration),
            wire: self.wire.to_string().into(),
        })
    }

    fn check_market(&self, market: &Market) -> Outcome<()> {
        let perp = market.listing.is_perp;
        let isolated = self.appendix.is_isolated();
        if market.paused {
            return fail(2069, "Trading is blocked for this market.");
        }
        if perp && self.wire.has("spot_leverage") {
            return fail(
                2019,
                "Spot leverage cannot be applied to a product that is not a spot product.",
            );
        }
        if isolated && !perp {
            return fail(2083, "Isolated orders cannot be placed on a spot product.");
        }
        if !isolated && products::is_isolated_only(&market.listing) {
            return fail(2122, "This market is isolated-only.");
        }
        Ok(())
    }

    fn price_and_size(&self, market: &Market) -> Outcome<(Decimal, Decimal)> {
        if self.price <= 0 {
            return fail(2055, "The order price must be greater than 0.");
        }
        if self.amount == 0 {
            return fail(2002, "The order amount is zero.");
        }
        let read = |value| {
            Decimal::try_from_i128_with_scale(value, 18).map(|value| value.abs().normalize())
        };
        let (Ok(price), Ok(size)) = (read(self.price), read(self.amount.max(-i128::MAX))) else {
            return fail(2091, "The order amount is too large.");
        };
        let listing = &market.listing;
        if !on_grid(price, market.tick) {
            return fail(
                2000,
                format!(
                    "Order price must be divisible by price_increment_x18 {}.",
                    x18(market.tick)
                ),
            );
        }
        if !on_grid(size, listing.step) {
            return fail(
                2001,
                format!(
                    "Order amount must be divisible by size_increment {}.",
                    x18(listing.step)
                ),
            );
        }
        if !self.appendix.is_taker() && price * size < listing.minimum {
            return fail(
                2094,
                format!(
                    "Order amount times price must be at least min_size {}.",
                    x18(listing.minimum)
                ),
            );
        }
        if market
            .middle()
            .is_some_and(|oracle| !(oracle * dec!(0.2)..=oracle * dec!(5)).contains(&price))
        {
            return fail(
                2007,
                "Order price must be within 20% to 500% of the oracle price.",
            );
        }
        if price * size > FUNDS {
            return account::unhealthy();
        }
        Ok((price, size))
    }
}
