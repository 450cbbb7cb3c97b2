//! XT's spot and margin balances. Open orders hold the frozen part.

use rust_decimal::{Decimal, dec};
use serde_json::{Value, json};

use super::{ACCOUNT, Outcome, Refusal, snowflake, symbols};
use crate::engine::{Engine, Holding, Ledger, Terms, Wallet};
use crate::json::{merged, plain};
use crate::wire::Request;

const CASH: &str = "usdt";
const SPOT: &str = "spot";
const MARGIN: &str = "lever";
const OPENING: [(&str, Decimal); 5] = [
    (CASH, dec!(10_000_000_000)),
    ("btc", dec!(100_000)),
    ("eth", dec!(10_000_000)),
    ("shib", dec!(100_000_000_000_000)),
    ("xt", dec!(100_000_000)),
];

pub fn ledger() -> Ledger {
    let opening = OPENING.map(|(name, amount)| (name.into(), Holding::of(amount, Decimal::ZERO)));
    Ledger::new(CASH, &[SPOT.into(), MARGIN.into()], opening.into())
}

/// Makes an order one that another program placed for the account.
pub fn as_outside_order(engine: &Engine, terms: Terms) -> Option<Terms> {
    if ![SPOT, MARGIN].contains(&terms.holder.as_str()) {
        return None;
    }
    Some(Terms {
        id: snowflake(engine.now_ms, engine.order_count()),
        account: ACCOUNT.into(),
        wallet: terms.holder.to_uppercase(),
        ..terms
    })
}

/// Empty assets are listed only when they are asked for.
pub fn all(engine: &Engine, request: &Request) -> Value {
    let wallet = engine.ledger.reported(SPOT);
    let is_filtered = request.param("currencies").is_some();
    let mut assets = Vec::new();
    let mut total = Decimal::ZERO;
    for (currency, holding) in &wallet {
        let is_shown = is_filtered || !holding.amount.is_zero();
        if is_shown && request.admits("currencies", currency) {
            total = total.saturating_add(in_usdt(engine, currency, holding.amount));
            assets.push(asset(engine, &wallet, currency));
        }
    }
    json!({"totalUsdtAmount": plain(total), "totalBtcAmount": plain(in_btc(engine, total)), "assets": assets})
}

pub fn one(engine: &Engine, request: &Request) -> Outcome {
    let wallet = engine.ledger.reported(SPOT);
    let currency = request.param("currency").unwrap_or_default().to_lowercase();
    if !wallet.contains_key(&currency) {
        return Err(Refusal("CURRENCY_001", None));
    }
    Ok(asset(engine, &wallet, &currency))
}

/// All pairs share one margin wallet, which never borrows.
pub fn margin(engine: &Engine, request: &Request) -> Outcome {
    let listing = &symbols::market(engine, request.param("symbol"))?.listing;
    let wallet = engine.ledger.reported(MARGIN);
    let mut net = Decimal::ZERO;
    let [base, quote] = [&listing.base, &listing.quote].map(|currency| {
        let holding = wallet.get(currency).copied().unwrap_or_default();
        net = net.saturating_add(in_usdt(engine, currency, holding.amount));
        let loans = json!({"loanAmount": "0", "interestAmount": "0"});
        merged(amounts(currency, holding), loans)
    });
    Ok(json!({
        "symbol": listing.name, "base": base, "quote": quote, "usdtNetAmount": plain(net), "usdtLoanAmount": "0",
    }))
}

fn asset(engine: &Engine, wallet: &Wallet, currency: &str) -> Value {
    let holding = wallet.get(currency).copied().unwrap_or_default();
    let value = in_usdt(engine, currency, holding.amount);
    let id = OPENING.iter().position(|(known, _)| *known == currency);
    let converted = json!({
        "currencyId": id.map_or(0, |index| index + 1), "convertUsdtAmount": plain(value),
        "convertBtcAmount": plain(in_btc(engine, value)),
    });
    merged(amounts(currency, holding), converted)
}

fn amounts(currency: &str, holding: Holding) -> Value {
    json!({
        "currency": currency, "availableAmount": plain(holding.free()), "frozenAmount": plain(holding.held),
        "totalAmount": plain(holding.amount),
    })
}

/// A currency with no market counts for nothing.
fn in_usdt(engine: &Engine, currency: &str, amount: Decimal) -> Decimal {
    if currency == CASH {
        return amount;
    }
    let market = engine.market(&format!("{currency}_{CASH}"));
    let price = market.map_or(Decimal::ZERO, |market| market.mark());
    amount.saturating_mul(price).round_dp(8)
}

fn in_btc(engine: &Engine, usdt: Decimal) -> Decimal {
    let price = in_usdt(engine, "btc", Decimal::ONE);
    usdt.checked_div(price).unwrap_or_default().round_dp(8)
}
