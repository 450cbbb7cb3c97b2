//! Orders and trades as each CLOB shows them.

use alloy_primitives::{Address, keccak256};
use jiff::Timestamp;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::{Clob, catalogue, ulid};
use crate::engine::{Engine, Fee, Listing, Order, Settlement, Status, TimeInForce, Trade};
use crate::json::{Fields, merged, plain, scaled};
use crate::switches::Quirk;
use crate::types::Venue;

/// The wallet behind seeded liquidity and ordered fills.
const STRANGER: Address = Address::repeat_byte(0x5e);
const STRANGER_ACCOUNT: &str = "5e5e5e5e-5e5e-4e5e-8e5e-5e5e5e5e5e5e";

/// One side of a trade.
struct Party<'a> {
    order_id: String,
    wallet: String,
    account: &'a str,
}

pub struct TradeRow<'a> {
    pub trade: &'a Trade,
    /// Whether this is a self-trade's second row.
    pub is_makers_copy: bool,
}

/// The market in which the taker traded.
pub fn taker_listing<'a>(engine: &'a Engine, trade: &'a Trade) -> &'a Listing {
    if trade.taker.is_none()
        && engine.has(Quirk::TakerOnOtherOutcome)
        && let Some(other) = engine.market(&catalogue::opposite(&trade.listing.name))
    {
        return &other.listing;
    }
    &trade.listing
}

pub fn is_pending_settlement(engine: &Engine, order: &Order) -> bool {
    let is_unsettled = |trade: &Trade| trade.settlement == Settlement::Matched;
    engine.has(Quirk::PendingSettlement) && engine.fills(order).any(is_unsettled)
}

impl Clob {
    /// An order in a read.
    pub(super) fn order_row(&self, engine: &Engine, order: &Order) -> Value {
        let mut row = if self.venue == Venue::Forkast || engine.has(Quirk::CamelCaseOrders) {
            self.camel_case_order(engine, order)
        } else {
            self.order_json(engine, order)
        };
        if engine.has(Quirk::StatusPrefixes) {
            row = prefix_status(row, "ORDER_STATUS_");
        }
        row
    }

    /// A trade in a read.
    pub(super) fn trade_row(&self, engine: &Engine, row: TradeRow, account: &str) -> Value {
        let mut record = self.trade_json(engine, row.trade, account);
        if row.is_makers_copy {
            record = merged(record, json!({"type": "MAKER"}));
        }
        if engine.has(Quirk::IsoTradeTimes) {
            let time = iso(row.trade.time_ms);
            record = merged(record, json!({"match_time": time, "last_update": time}));
        }
        if engine.has(Quirk::StatusPrefixes) {
            record = prefix_status(record, "TRADE_STATUS_");
        }
        record
    }

    pub(super) fn order_json(&self, engine: &Engine, order: &Order) -> Value {
        let terms = &order.terms;
        let sizes = json!({
            "asset_id": terms.listing.name, "maker_address": terms.wallet, "order_type": order_type(order),
            "original_size": plain(terms.size.unwrap_or_default()), "size_matched": plain(order.matched.size),
        });
        let created = order.created_ms / 1000;
        let history = if self.venue == Venue::Kuest {
            json!({"created_at": iso(order.created_ms)})
        } else if engine.has(Quirk::NewEngine) {
            json!({"created_at": created})
        } else {
            json!({"created_at": created, "associate_trades": engine.trade_ids(order)})
        };
        merged(merged(self.common_fields(engine, order), sizes), history)
    }

    fn camel_case_order(&self, engine: &Engine, order: &Order) -> Value {
        let terms = &order.terms;
        let shares = |amount: Decimal| format!("{amount:.6}");
        let type_key = if self.venue == Venue::Forkast {
            "type"
        } else {
            "orderType"
        };
        let own = json!({
            "assetId": terms.listing.name, "makerAddress": terms.wallet, type_key: order_type(order),
            "originalSize": shares(terms.size.unwrap_or_default()), "sizeMatched": shares(order.matched.size),
            "associateTrades": engine.trade_ids(order),
            "createdAt": iso(order.created_ms), "updatedAt": iso(order.updated_ms),
        });
        merged(self.common_fields(engine, order), own)
    }

    fn common_fields(&self, engine: &Engine, order: &Order) -> Value {
        let terms = &order.terms;
        let status = match &order.shown_status {
            Some(word) => word.as_str(),
            None if self.is_polymarket() => polymarket_status(engine, order),
            None => self.lower_case_status(engine, order),
        };
        json!({
            "id": terms.id, "status": status, "market": terms.listing.group, "side": side(terms.buy),
            "owner": self.owner(&terms.account), "outcome": catalogue::outcome(engine, &terms.listing),
            "price": terms.price.map(plain), "expiration": terms.expires_at.unwrap_or(0).to_string(),
        })
    }

    fn lower_case_status(&self, engine: &Engine, order: &Order) -> &'static str {
        match order.status {
            _ if is_pending_settlement(engine, order) => "pending_settlement",
            Status::Delayed => "delayed",
            Status::Live => "live",
            Status::Filled => "matched",
            _ if engine.has(Quirk::EndedIsUnmatched) => "unmatched",
            Status::Killed if order.trades.is_empty() => "unmatched",
            _ if self.venue == Venue::Forkast => "cancelled",
            Status::Expired => "expired",
            Status::Cancelled | Status::Killed => "canceled",
        }
    }

    /// The top level describes the taker, whichever side `account` was on.
    pub(super) fn trade_json(&self, engine: &Engine, trade: &Trade, account: &str) -> Value {
        let asset = &trade.listing.name;
        let mut size = Decimal::ZERO;
        let mut quote = Decimal::ZERO;
        let mut makers = Vec::new();
        for (index, leg) in engine.legs(trade).enumerate() {
            size += leg.size;
            quote += leg.quote();
            let maker = self.party(engine, leg, leg.maker, &format!("maker {index}"));
            makers.push(json!({
                "order_id": maker.order_id, "owner": self.owner(maker.account), "maker_address": maker.wallet,
                "matched_amount": plain(leg.size), "price": plain(leg.price), "asset_id": asset,
                "side": self.trade_side(!leg.taker_buys),
            }));
        }
        let mut price = match quote.checked_div(size) {
            Some(average) if makers.len() > 1 => average.round_dp(6),
            _ => trade.price,
        };
        let listing = taker_listing(engine, trade);
        let mut taker_buys = trade.taker_buys;
        if listing.name != *asset {
            // Buying one outcome at p is selling the other at 1 - p.
            price = Decimal::ONE - price;
            taker_buys = !taker_buys;
        }
        let taker = self.party(engine, trade, trade.taker, "taker");
        let role_key = if self.is_polymarket() {
            "trader_side"
        } else {
            "type"
        };
        let role = if taker.account == account {
            "TAKER"
        } else {
            "MAKER"
        };
        let time = (trade.time_ms / 1000).to_string();
        json!({
            "id": trade.id, "taker_order_id": taker.order_id, "market": listing.group, "asset_id": listing.name,
            "side": self.trade_side(taker_buys), "size": plain(size), "price": plain(price),
            "status": trade_status(trade), "fee_rate_bps": self.fee_rate_bps(engine, trade),
            "match_time": time, "last_update": time, "outcome": catalogue::outcome(engine, listing),
            "bucket_index": 0, "owner": self.owner(taker.account), "maker_address": taker.wallet,
            "transaction_hash": transaction_hash(engine, trade), role_key: role, "maker_orders": makers,
        })
    }

    /// On Forkast it is what the taker signed, and was charged.
    fn fee_rate_bps(&self, engine: &Engine, trade: &Trade) -> String {
        let taker = trade.taker.and_then(|key| engine.order_at(key));
        match taker.map(|order| order.terms.fee) {
            Some(Fee::Signed(rate)) => scaled(rate, 4),
            _ => self.base_fee().to_string(),
        }
    }

    fn party<'a>(
        &self,
        engine: &'a Engine,
        trade: &Trade,
        key: Option<usize>,
        role: &str,
    ) -> Party<'a> {
        if let Some(order) = key.and_then(|key| engine.order_at(key)) {
            return Party {
                order_id: order.terms.id.clone(),
                wallet: order.terms.wallet.clone(),
                account: &order.terms.account,
            };
        }
        let seed = format!("{role} {}", trade.id);
        let order_id = if self.is_polymarket() {
            keccak256(seed).to_string()
        } else {
            ulid(trade.time_ms, &seed)
        };
        Party {
            order_id,
            wallet: STRANGER.to_string(),
            account: STRANGER_ACCOUNT,
        }
    }

    fn trade_side(&self, buy: bool) -> String {
        if self.is_polymarket() {
            side(buy).into()
        } else {
            side(buy).to_lowercase()
        }
    }

    /// Only Polymarket shows the API key; the others show a user's ULID.
    fn owner(&self, account: &str) -> String {
        if self.is_polymarket() {
            account.into()
        } else {
            ulid(1_700_000_000_000, account)
        }
    }
}

fn polymarket_status(engine: &Engine, order: &Order) -> &'static str {
    let has_traded = !order.trades.is_empty();
    match order.status {
        Status::Delayed => "DELAYED",
        Status::Live => "LIVE",
        Status::Filled => "MATCHED",
        _ if has_traded && engine.has(Quirk::PartFillEndsMatched) => "MATCHED",
        Status::Killed if has_traded && engine.has(Quirk::NewEngine) => "MATCHED",
        Status::Cancelled | Status::Killed => "CANCELED",
        Status::Expired if engine.has(Quirk::NewEngine) => "INVALID",
        Status::Expired => "CANCELED_EXPIRED_ORDER",
    }
}

fn trade_status(trade: &Trade) -> &'static str {
    match trade.settlement {
        Settlement::Matched => "MATCHED",
        Settlement::Retrying => "RETRYING",
        Settlement::Mined => "MINED",
        Settlement::Confirmed => "CONFIRMED",
        Settlement::Failed => "FAILED",
    }
}

fn transaction_hash(engine: &Engine, trade: &Trade) -> String {
    if engine.has(Quirk::NewEngine) && trade.settlement != Settlement::Confirmed {
        return String::new();
    }
    keccak256(&trade.id).to_string()
}

fn prefix_status(row: Value, prefix: &str) -> Value {
    let status = format!("{prefix}{}", row.text("status").unwrap_or_default());
    merged(row, json!({"status": status}))
}

fn order_type(order: &Order) -> &'static str {
    match order.terms.time_in_force {
        TimeInForce::Gtc => "GTC",
        TimeInForce::Gtd => "GTD",
        TimeInForce::Ioc => "FAK",
        TimeInForce::Fok => "FOK",
    }
}

fn side(buy: bool) -> &'static str {
    if buy { "BUY" } else { "SELL" }
}

fn iso(millis: i64) -> String {
    format!(
        "{:.3}",
        Timestamp::from_millisecond(millis).unwrap_or_default()
    )
}
