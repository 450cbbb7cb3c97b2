//! A subaccount's balances, positions and health.

use alloy_primitives::keccak256;
use rust_decimal::{Decimal, dec};
use serde_json::{Map, Value, json};

use super::products::{self, CASH, signed_x18, x18};
use super::signing::Subaccount;
use super::{Outcome, fail, need};
use crate::engine::{
    Cover, Engine, Holding, INITIAL_MARGIN, Ledger, Listing, Market, Terms, Totals, Wallet,
    isolated_asset,
};
use crate::json::{Fields, merged};
use crate::keys;

/// What initial, maintenance and unweighted health take off a position's value.
const MARGINS: [Decimal; 3] = [INITIAL_MARGIN, dec!(0.05), Decimal::ZERO];
/// `default`, padded to 12 bytes.
const DEFAULT_NAME: &str = "64656661756c740000000000";
const MAX_SNAPSHOTS: usize = 100;

pub fn ledger() -> Ledger {
    let opening = [
        (CASH, Holding::of(dec!(10_000_000_000), Decimal::ZERO)),
        ("KBTC", Holding::of(dec!(100_000), dec!(65000))),
        ("wAAPLx", Holding::of(dec!(10_000_000), dec!(230))),
    ];
    let opening = opening.map(|(asset, holding)| (asset.to_owned(), holding));
    let main = format!("{}{DEFAULT_NAME}", keys::ADDRESS.to_lowercase());
    Ledger::new(CASH, &[main], opening.into())
}

/// Makes an order one that another program placed for the subaccount.
pub fn as_outside_order(engine: &Engine, terms: Terms) -> Option<Terms> {
    let sender = Subaccount::read(&terms.holder.as_str().into()).ok()?;
    let (cover, wallet, appendix) = if products::is_isolated_only(&terms.listing) {
        (Cover::Isolated(Decimal::ZERO), "isolated", "257")
    } else {
        (Cover::Margin, "cross", "1")
    };
    let nonce = (i128::from(engine.now_ms) << 20) + (engine.order_count() % (1 << 20)) as i128;
    let order = json!({
        "sender": sender.hex(), "priceX18": x18(terms.price?), "amount": signed_x18(terms.size?, terms.buy),
        "expiration": u32::MAX.to_string(), "nonce": nonce.to_string(), "appendix": appendix,
    });
    let wire =
        json!({"product_id": products::id(&terms.listing), "order": order, "signature": "0x"});
    Some(Terms {
        id: keccak256(wire.to_string()).to_string(),
        account: sender.hex(),
        wallet: wallet.into(),
        cover,
        wire: wire.to_string().into(),
        ..terms
    })
}

/// Refuses an order that the subaccount cannot cover. One that only closes needs no margin.
pub fn check_cover(engine: &Engine, terms: &Terms) -> Outcome<()> {
    if terms.cover == Cover::Full {
        if engine.shortfall(terms).is_some() {
            return fail(2017, "The order would exceed the borrowing limit.");
        }
        return Ok(());
    }
    if terms.reduce_only || Some(engine.closable(terms)) >= terms.size {
        return Ok(());
    }
    let wallet = engine.ledger.wallet(&terms.holder);
    let held = holding(wallet, CASH).held;
    let health = sum(contributions(engine, wallet, INITIAL_MARGIN));
    let needed = held + terms.hold(Totals::default());
    if health < needed || !engine.ledger.has_room_for(&terms.holder) {
        return unhealthy();
    }
    Ok(())
}

pub fn unhealthy<T>() -> Outcome<T> {
    fail(
        2006,
        "Insufficient account health. The order would lower it below the required threshold.",
    )
}

/// `subaccount_info`, which has a row for every product and leaves isolated positions out.
pub fn info(engine: &Engine, subaccount: &str) -> Value {
    let wallet = engine.ledger.reported(subaccount);
    let cash = holding(&wallet, CASH).amount;
    let mut spot = vec![cash_row(cash)];
    let mut perp = Vec::new();
    let ids = engine.markets.iter().map(|it| products::id(&it.listing));
    let mut by_product = vec![json!(["0", "0", "0"]); ids.max().unwrap_or(0) as usize];
    by_product.insert(0, json!([cash; 3].map(x18)));
    for market in &engine.markets {
        let listing = &market.listing;
        let held = holding(&wallet, &listing.base);
        let rows = if listing.is_perp {
            &mut perp
        } else {
            &mut spot
        };
        rows.push(balance_row(listing, held));
        if let Some(figures) = by_product.get_mut(products::id(listing) as usize) {
            *figures = json!(MARGINS.map(|margin| x18(contribution(market, held, margin))));
        }
    }
    let healths = MARGINS.map(|margin| health_json(contributions(engine, &wallet, margin)));
    let own = json!({
        "subaccount": subaccount, "exists": true, "healths": healths, "health_contributions": by_product,
        "spot_count": spot.len(), "perp_count": perp.len(), "spot_balances": spot, "perp_balances": perp,
    });
    merged(own, products::all(engine))
}

pub fn isolated_positions(engine: &Engine, subaccount: &str) -> Value {
    let wallet = engine.ledger.reported(subaccount);
    let mut positions = Vec::new();
    for market in &engine.markets {
        let listing = &market.listing;
        let held = holding(&wallet, &isolated_asset(listing));
        if held.amount.is_zero() {
            continue;
        }
        let base_healths = MARGINS.map(|margin| contribution(market, held, margin));
        let owner = subaccount.get(..42).unwrap_or_default();
        positions.push(json!({
            "subaccount": format!("{owner}{:018x}69736f", products::id(listing)),
            "base_balance": balance_row(listing, held), "quote_balance": cash_row(held.margin),
            "base_product": products::summary(market), "quote_product": products::cash_summary(),
            "healths": base_healths.map(|base| health_json(vec![base, held.margin])),
            "base_healths": base_healths.map(x18), "quote_healths": ([held.margin; 3].map(x18)),
        }));
    }
    json!({"isolated_positions": positions})
}

/// The archive's `account_snapshots`. Whatever time is asked for, it shows the newest state.
pub fn snapshots(engine: &Engine, query: &Value) -> Outcome {
    let subaccounts = need(query.list("subaccounts"))?;
    let timestamps = need(query.list("timestamps"))?;
    if subaccounts.len() * timestamps.len() > MAX_SNAPSHOTS {
        return fail(3000, "Too many subaccounts or timestamps.");
    }
    let mut snapshots = Map::new();
    for subaccount in subaccounts {
        let subaccount = Subaccount::read(subaccount)?.hex();
        let rows = snapshot(engine, &subaccount);
        let mut by_time = Map::new();
        for timestamp in timestamps {
            by_time.insert(need(timestamp.as_u64())?.to_string(), rows.clone());
        }
        snapshots.insert(subaccount, by_time.into());
    }
    Ok(json!({"snapshots": snapshots}))
}

fn snapshot(engine: &Engine, subaccount: &str) -> Value {
    let wallet = engine.ledger.reported(subaccount);
    let mut rows = Vec::new();
    for market in &engine.markets {
        let listing = &market.listing;
        let id = products::id(listing);
        for (isolated, asset) in [
            (false, listing.base.clone()),
            (true, isolated_asset(listing)),
        ] {
            let held = holding(&wallet, &asset);
            if held.amount.is_zero() {
                continue;
            }
            let balance = tagged_balance(listing, held);
            let kind = if listing.is_perp { "perp" } else { "spot" };
            let cost = x18(entry_cost(held));
            rows.push(json!({
                "submission_idx": "0", "event_type": "match_orders", "product": {kind: products::summary(market)},
                "net_interest_unrealized": "0", "net_interest_cumulative": "0", "quote_volume_cumulative": "0",
                "subaccount": subaccount, "product_id": id, "isolated": isolated,
                "isolated_product_id": isolated.then_some(id), "pre_balance": balance, "post_balance": balance,
                "net_entry_unrealized": cost, "net_entry_cumulative": cost,
                "net_funding_unrealized": "0", "net_funding_cumulative": "0",
            }));
        }
    }
    rows.into()
}

/// Signed like the position.
pub fn entry_cost(held: Holding) -> Decimal {
    held.amount.saturating_mul(held.average).round_dp(12)
}

/// A balance as the archive shows it.
pub fn tagged_balance(listing: &Listing, held: Holding) -> Value {
    let kind = if listing.is_perp { "perp" } else { "spot" };
    json!({kind: balance_row(listing, held)})
}

fn balance_row(listing: &Listing, held: Holding) -> Value {
    let mut balance = json!({"amount": x18(held.amount)});
    if listing.is_perp {
        let own = json!({"v_quote_balance": x18(held.quote), "last_cumulative_funding_x18": "0"});
        balance = merged(balance, own);
    }
    json!({"product_id": products::id(listing), "balance": balance})
}

fn cash_row(amount: Decimal) -> Value {
    json!({"product_id": 0, "balance": {"amount": x18(amount)}})
}

fn holding(wallet: &Wallet, asset: &str) -> Holding {
    wallet.get(asset).copied().unwrap_or_default()
}

fn contribution(market: &Market, held: Holding, margin: Decimal) -> Decimal {
    let value = held.amount.saturating_mul(market.mark());
    let weighted = value.saturating_sub(value.abs() * margin);
    weighted.saturating_add(held.quote)
}

/// What cash and each cross position add to health.
fn contributions(engine: &Engine, wallet: &Wallet, margin: Decimal) -> Vec<Decimal> {
    let mut parts = vec![holding(wallet, CASH).amount];
    for market in &engine.markets {
        let held = holding(wallet, &market.listing.base);
        parts.push(contribution(market, held, margin));
    }
    parts
}

fn health_json(parts: Vec<Decimal>) -> Value {
    let (gains, debts): (Vec<_>, Vec<_>) = parts.into_iter().partition(Decimal::is_sign_positive);
    let assets = sum(gains);
    let liabilities = -sum(debts);
    json!({"assets": x18(assets), "liabilities": x18(liabilities), "health": x18(assets - liabilities)})
}

fn sum(parts: Vec<Decimal>) -> Decimal {
    parts
        .into_iter()
        .fold(Decimal::ZERO, Decimal::saturating_add)
}
