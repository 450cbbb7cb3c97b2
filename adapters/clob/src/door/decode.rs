//! From a bot's signed entry to an order. It goes by the entry alone, and never by a market's
//! rules, so that a resend decodes to the same order whatever has changed meanwhile.

use std::borrow::Cow;

use alloy_primitives::{Address, B256, U256, hex};
use ordermux_core::door::{Draft, Keys};
use ordermux_core::order::Options;
use ordermux_core::{Decimal, OrderRequest, Side, TimeInForce, json, money};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::entrance::Entrance;
use super::refusal::Refusal;
use super::signature::Order;
use crate::dialect::WalletType;
use crate::terms::{PLACES, parse_token};

/// No tick has more decimals.
const PRICE_PLACES: u32 = 4;
const CENT_PLACES: u32 = 2;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Entry<'a> {
    #[serde(borrow)]
    order: SignedOrder<'a>,
    order_type: Option<&'a str>,
    post_only: Option<bool>,
}

/// Numbers may be quoted or bare.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SignedOrder<'a> {
    salt: Value,
    maker: Address,
    signer: Address,
    taker: Option<Address>,
    token_id: &'a str,
    maker_amount: Value,
    taker_amount: Value,
    side: &'a str,
    signature_type: u8,
    /// Version 1 has none.
    timestamp: Option<Value>,
    expiration: Option<Value>,
    metadata: Option<B256>,
    builder: Option<B256>,
    #[serde(borrow)]
    signature: Cow<'a, str>,
}

pub struct Decoded {
    pub draft: Draft,
    pub digest: B256,
}

fn invalid(why: impl std::fmt::Display) -> Refusal {
    Refusal::bad(format!("Invalid order payload: {why}"))
}

impl Entrance {
    pub fn decode(&self, entry: &RawValue, keys: &Keys) -> Result<Decoded, Refusal> {
        let entry: Entry = serde_json::from_str(entry.get()).map_err(invalid)?;
        let order = signed_part(&entry.order)?;
        let signature = hex::decode(&*entry.order.signature).unwrap_or_default();
        let key = keys.address.unwrap_or_default();
        let Some(digest) = self.verifier.digest(&order, &signature, key) else {
            let why = "the order is not signed by this client's door_address, on this chain";
            return Err(Refusal::bad(format!("invalid signature: {why}")));
        };

        let mut request = read_amounts(&order, time_in_force(entry.order_type)?)?;
        request.expires_at = self.read_expiry(&entry.order, request.time_in_force)?;
        request.post_only = entry.post_only.unwrap_or(false);
        if request.post_only && request.time_in_force.is_immediate() {
            return Err(invalid("postOnly requires GTC or GTD"));
        }
        add_word(&mut request.options, "metadata", order.metadata);
        if keys.keep_builder {
            add_word(&mut request.options, "builder", order.builder);
        }
        let draft = Draft {
            id: self.ids.client_order_id(&digest),
            market: entry.order.token_id.to_owned(),
            request,
        };
        Ok(Decoded { draft, digest })
    }

    /// The bot's `expiration` is what the venue should see, and the adapter adds its buffer.
    fn read_expiry(
        &self,
        order: &SignedOrder,
        time_in_force: TimeInForce,
    ) -> Result<Option<i64>, Refusal> {
        let text = order.expiration.as_ref().map_or(Some("0"), json::text);
        let expiration = text.and_then(|text| text.parse::<u32>().ok());
        let buffer = self.clob.account.gtd_buffer;
        match (expiration, time_in_force == TimeInForce::Gtd) {
            (Some(0), false) => Ok(None),
            (Some(end @ 1..), true) => Ok(Some(i64::from(end) - buffer)),
            _ => Err(Refusal::bad(
                "invalid expiration: it is in Unix seconds on a GTD order, and 0 on any other",
            )),
        }
    }
}

fn signed_part(order: &SignedOrder) -> Result<Order, Refusal> {
    let Some(timestamp) = &order.timestamp else {
        return Err(invalid("it has no timestamp; sign order version 2"));
    };
    if order.taker.is_some_and(|taker| !taker.is_zero()) {
        return Err(invalid("an order cannot name its taker"));
    }
    if order.signature_type > WalletType::Deposit as u8 {
        return Err(invalid("signatureType must be 0 to 3"));
    }
    let side = match order.side {
        "BUY" => 0,
        "SELL" => 1,
        _ => return Err(invalid("side must be BUY or SELL")),
    };
    let token = parse_token(order.token_id);
    Ok(Order {
        salt: whole("salt", &order.salt)?,
        maker: order.maker,
        signer: order.signer,
        tokenId: token.ok_or_else(|| invalid("tokenId must be a decimal number"))?,
        makerAmount: whole("makerAmount", &order.maker_amount)?,
        takerAmount: whole("takerAmount", &order.taker_amount)?,
        side,
        signatureType: order.signature_type,
        timestamp: whole("timestamp", timestamp)?,
        metadata: order.metadata.unwrap_or_default(),
        builder: order.builder.unwrap_or_default(),
    })
}

fn whole(name: &str, value: &Value) -> Result<U256, Refusal> {
    let number = json::text(value).and_then(|text| U256::from_str_radix(text, 10).ok());
    number.ok_or_else(|| invalid(format!("{name} must be a whole number")))
}

fn time_in_force(order_type: Option<&str>) -> Result<TimeInForce, Refusal> {
    match order_type {
        Some("GTC") | None => Ok(TimeInForce::Gtc),
        Some("GTD") => Ok(TimeInForce::Gtd),
        Some("FAK") => Ok(TimeInForce::Ioc),
        Some("FOK") => Ok(TimeInForce::Fok),
        Some(_) => Err(invalid("orderType must be GTC, GTD, FOK or FAK")),
    }
}

/// The wire has no price, only what is given and what is wanted for it.
fn read_amounts(order: &Order, time_in_force: TimeInForce) -> Result<OrderRequest, Refusal> {
    let given = millionths("makerAmount", order.makerAmount)?;
    let wanted = millionths("takerAmount", order.takerAmount)?;
    let (side, shares, dollars) = match order.side {
        0 => (Side::Buy, wanted, given),
        _ => (Side::Sell, given, wanted),
    };
    let scaled = dollars * 10i128.pow(PRICE_PLACES);
    let is_exact = scaled % shares == 0;
    let price = decimal(scaled / shares, PRICE_PLACES)?;
    let shares = decimal(shares, PLACES)?;
    let mut request = OrderRequest {
        time_in_force,
        ..OrderRequest::limit(side, price, shares)
    };
    if price.is_zero() {
        return Err(off_tick());
    }

    let spends_a_budget = side == Side::Buy && time_in_force.is_immediate();
    if is_exact && (shares.scale() <= CENT_PLACES || !spends_a_budget) {
        return Ok(request);
    }
    if !spends_a_budget {
        return Err(off_tick());
    }
    let dollars = decimal(dollars, PLACES)?;
    if dollars.scale() > CENT_PLACES {
        let text = "invalid amounts, the market buy orders maker amount supports a max accuracy of 2 decimals";
        return Err(Refusal::bad(text));
    }
    // The SDK cut the shares short, which left their price just above the tick.
    request.size = None;
    request.notional = Some(dollars);
    request.round = true;
    // With fewer decimals than the bot's, the same dollars would ask for fewer shares.
    let places = shares.scale().max(CENT_PLACES);
    let options = &mut request.options.0;
    options.insert("share_decimals".to_owned(), places.into());
    Ok(request)
}

/// Above zero, and small enough that no product of it overflows.
fn millionths(name: &str, amount: U256) -> Result<i128, Refusal> {
    match u64::try_from(amount) {
        Ok(amount @ 1..) => Ok(amount.into()),
        _ => Err(invalid(format!("{name} is zero or too large"))),
    }
}

fn decimal(units: i128, places: u32) -> Result<Decimal, Refusal> {
    money::from_units(units, places).ok_or_else(off_tick)
}

fn off_tick() -> Refusal {
    Refusal::bad("order is invalid. Price breaks minimum tick size rules")
}

fn add_word(options: &mut Options, name: &str, word: B256) {
    if !word.is_zero() {
        options.0.insert(name.to_owned(), word.to_string().into());
    }
}
