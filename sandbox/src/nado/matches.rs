//! The archive's `matches`: one row for each side of a trade, among those of background traders.

use std::cmp::Reverse;

use alloy_primitives::{B256, keccak256};
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::account;
use super::archive::{Filter, SLOTS, flows, index_of, totals};
use super::products::{self, x18};
use super::records::signed_record;
use crate::engine::{Engine, Holding, Market, Order, Totals, Trade, signed};
use crate::json::{Fields, merged};

/// One order's side of a match.
struct Row {
    index: i64,
    product: u32,
    digest: String,
    /// The order and its signature.
    signed: Value,
    isolated: bool,
    flows: [String; 3],
    cumulative: [String; 3],
    /// Its role, and what it did to the position.
    effect: Value,
}

pub fn matches(engine: &Engine, filter: &Filter) -> Value {
    let mut rows: Vec<_> = filter
        .fills(engine, |_, order| {
            let is_isolated = order.terms.wallet == "isolated";
            filter.isolated.is_none_or(|wanted| wanted == is_isolated)
        })
        .into_iter()
        .map(|fill| Row::real(engine, fill))
        .collect();
    // Background traders match once a second, so the newest row shows how far indexing has come.
    let busy = filter.markets(engine).find(|market| !market.quiet);
    if let Some(market) = busy
        && filter.subaccounts.is_empty()
    {
        let indexed_ms = engine
            .now_ms
            .saturating_sub(engine.lag.as_millis().try_into().unwrap_or(i64::MAX));
        let newest = indexed_ms.min(filter.newest / SLOTS) / 1000;
        rows.extend(
            (0..=newest)
                .rev()
                .take(filter.limit)
                .map(|second| Row::background(market, second)),
        );
    }
    rows.sort_by_key(|row| Reverse(row.index));
    rows.truncate(filter.limit);
    let entries: Value = rows.iter().map(Row::entry).collect();
    rows.dedup_by_key(|row| row.index);
    json!({"matches": entries, "txs": rows.iter().map(Row::transaction).collect::<Value>()})
}

impl Row {
    fn real(engine: &Engine, (trade, order): (&Trade, &Order)) -> Self {
        let wire = order.terms.wire();
        let so_far = engine
            .fills(order)
            .rev()
            .skip_while(|later| later.id != trade.id);
        Self {
            index: index_of(trade),
            product: products::id(&trade.listing),
            digest: order.terms.id.clone(),
            signed: json!({"order": wire.field("order"), "signature": wire.field("signature")}),
            isolated: signed_record(order).1.is_isolated(),
            flows: flows(totals([trade].into_iter(), order), order.terms.buy),
            cumulative: flows(totals(so_far, order), order.terms.buy),
            effect: effect(trade, order),
        }
    }

    fn background(market: &Market, second: i64) -> Self {
        let price = market.best(false).unwrap_or(market.tick);
        let size = market.listing.step;
        let flows = flows(
            Totals {
                size,
                quote: price * size,
                fee: Decimal::ZERO,
            },
            true,
        );
        let balance = json!({"base": account::tagged_balance(&market.listing, Holding::default())});
        let order = json!({
            "sender": B256::repeat_byte(0x5e).to_string(), "priceX18": x18(price), "amount": x18(size),
            "expiration": u32::MAX.to_string(), "nonce": ((second * 1000) << 20).to_string(), "appendix": "513",
        });
        Self {
            index: second * 1000 * SLOTS,
            product: products::id(&market.listing),
            digest: keccak256(order.to_string()).to_string(),
            signed: json!({"order": order, "signature": "0x"}),
            isolated: false,
            effect: json!({"is_taker": true, "pre_balance": balance, "post_balance": balance}),
            cumulative: flows.clone(),
            flows,
        }
    }

    fn entry(&self) -> Value {
        let [base, quote, fee] = &self.flows;
        let [all_base, all_quote, all_fees] = &self.cumulative;
        let entry = json!({
            "submission_idx": self.index.to_string(), "digest": self.digest, "order": self.signed.field("order"),
            "base_filled": base, "quote_filled": quote, "fee": fee, "builder_fee": "0", "sequencer_fee": "0",
            "cumulative_base_filled": all_base, "cumulative_quote_filled": all_quote, "cumulative_fee": all_fees,
            "isolated": self.isolated,
        });
        merged(entry, self.effect.clone())
    }

    fn transaction(&self) -> Value {
        json!({
            "submission_idx": self.index.to_string(), "timestamp": (self.index / SLOTS / 1000).to_string(),
            "tx": {"match_orders": {"product_id": self.product, "amm": false, "taker": self.signed, "maker": self.signed}},
        })
    }
}

fn effect(trade: &Trade, order: &Order) -> Value {
    let is_taker = trade.taker == Some(order.key);
    let before = if is_taker {
        trade.taker_position
    } else {
        trade.maker_position
    };
    let size = signed(trade.size, order.terms.buy);
    let mut after = before;
    after.trade(size, trade.price);
    let cost = size * trade.price + trade.fee_of(order.key).amount;
    after.quote = after.quote.saturating_sub(cost);
    let balance = |held| json!({"base": account::tagged_balance(&trade.listing, held)});
    json!({
        "is_taker": is_taker, "pre_balance": balance(before), "post_balance": balance(after),
        "net_entry_unrealized": x18(account::entry_cost(before)), "closed_amount": x18(before.closed_by(size)),
        "realized_pnl": x18(after.realized - before.realized),
    })
}
