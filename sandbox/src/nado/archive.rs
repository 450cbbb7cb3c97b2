//! The archive: matched orders only, and as far behind the engine as the lookup lag says.

use std::cmp::Reverse;

use serde_json::{Value, json};

use super::matches::matches;
use super::products::{self, signed_x18, x18};
use super::records::signed_record;
use super::signing::{self, Subaccount};
use super::{Failure, Outcome, QUERY_WINDOWS, account, envelope, fail, need, spend};
use crate::crypto;
use crate::engine::{Engine, Market, Order, Totals, Trade};
use crate::json::{Fields, merged};
use crate::protocol::Context;
use crate::wire::Reply;

const MAX_LIMIT: usize = 500;
const MAX_FILTERS: usize = 20;
/// Submission indexes per millisecond. The first of each is left to the background traders.
pub const SLOTS: i64 = 1000;

/// Grows with time, so that real and background matches sort together.
pub fn submission_index(now_ms: i64, serial: usize) -> String {
    (now_ms * SLOTS + 1 + serial as i64 % (SLOTS - 1)).to_string()
}

pub fn index_of(trade: &Trade) -> i64 {
    trade.id.parse().unwrap_or_default()
}

pub struct Filter {
    pub subaccounts: Vec<String>,
    products: Vec<u32>,
    pub limit: usize,
    /// The highest submission index wanted.
    pub newest: i64,
    /// `None` for both kinds of margin.
    pub isolated: Option<bool>,
}

pub fn answer(context: &mut Context, query: Option<(&str, &Value)>) -> Reply {
    let outcome = need(query).and_then(|(kind, query)| {
        if kind == "account_snapshots" {
            spend(context, "archive queries", 5, &QUERY_WINDOWS)?;
            return account::snapshots(context.engine, query);
        }
        let filter = Filter::read(query)?;
        let weight = 2 + filter.limit * filter.subaccounts.len().max(1)
            / if kind == "orders" { 20 } else { 10 };
        spend(context, "archive queries", weight, &QUERY_WINDOWS)?;
        match kind {
            "orders" => orders(context.engine, query, &filter),
            "matches" => Ok(matches(context.engine, &filter)),
            _ => Err(Failure::Malformed),
        }
    });
    match outcome {
        Ok(body) => Reply::ok(body),
        Err(Failure::Coded(code, text)) => {
            Reply::json(400, json!({"error": text, "error_code": code}))
        }
        Err(failure) => envelope(Err(failure), json!({})),
    }
}

impl Filter {
    fn read(query: &Value) -> Outcome<Self> {
        let subaccounts = query.list("subaccounts").unwrap_or_default().iter();
        let subaccounts = subaccounts
            .map(|one| Subaccount::read(one).map(Subaccount::hex))
            .collect::<Outcome<Vec<_>>>()?;
        let products = if query.has("product_ids") {
            signing::product_ids(query, "product_ids")?
        } else {
            Vec::new()
        };
        if subaccounts.len().max(products.len()) > MAX_FILTERS {
            return fail(3000, "Too many subaccounts or products.");
        }
        let until = query
            .either::<i64>("max_time")
            .map(|time| time.saturating_add(1).saturating_mul(1000 * SLOTS));
        let newest = until
            .map_or(i64::MAX, |end| end.saturating_sub(1))
            .min(query.either("idx").unwrap_or(i64::MAX));
        Ok(Self {
            subaccounts,
            products,
            limit: query.either("limit").unwrap_or(100).min(MAX_LIMIT),
            newest,
            isolated: query.field("isolated").as_bool(),
        })
    }

    pub fn markets<'a>(&self, engine: &'a Engine) -> impl Iterator<Item = &'a Market> {
        let wanted = |market: &&Market| self.products.contains(&products::id(&market.listing));
        engine
            .markets
            .iter()
            .filter(move |market| self.products.is_empty() || wanted(market))
    }

    /// The newest `limit` fills for which `keep` holds.
    pub fn fills<'a>(
        &self,
        engine: &'a Engine,
        keep: impl Fn(&Trade, &Order) -> bool,
    ) -> Vec<(&'a Trade, &'a Order)> {
        let everyone = [Engine::EVERYONE.to_owned()];
        let mut fills = Vec::new();
        for account in if self.subaccounts.is_empty() {
            &everyone
        } else {
            self.subaccounts.as_slice()
        } {
            for market in self.markets(engine) {
                let trades = engine.trades_of(account, Some(&market.listing.group));
                let sides = trades
                    .filter(|trade| index_of(trade) <= self.newest)
                    .flat_map(|trade| engine.parties(trade).map(move |order| (trade, order)))
                    .filter(|(_, order)| {
                        account == Engine::EVERYONE || order.terms.account == *account
                    });
                fills.extend(
                    sides
                        .filter(|(trade, order)| keep(trade, order))
                        .take(self.limit),
                );
            }
        }
        fills.sort_by_key(|(trade, _)| Reverse(index_of(trade)));
        fills.truncate(self.limit);
        fills
    }
}

fn orders(engine: &Engine, query: &Value, filter: &Filter) -> Outcome {
    let found: Vec<_> = if let Some(digests) = query.list("digests") {
        if ["subaccounts", "product_ids", "max_time"]
            .into_iter()
            .any(|key| query.has(key))
        {
            return fail(
                3000,
                "'digests' cannot be combined with 'subaccounts', 'product_ids' or 'max_time'.",
            );
        }
        if digests.len() > filter.limit {
            return fail(
                3001,
                "Too many digests: their number must not exceed 'limit'.",
            );
        }
        let digests: Vec<_> = need(
            digests
                .iter()
                .map(|digest| crypto::bytes32(digest.as_str()?))
                .collect(),
        )?;
        digests
            .iter()
            .filter_map(|digest| engine.order(&digest.to_string()))
            .collect()
    } else {
        let is_first = |trade: &Trade, order: &Order| {
            engine
                .fills(order)
                .next()
                .is_some_and(|it| it.id == trade.id)
        };
        filter
            .fills(engine, is_first)
            .into_iter()
            .map(|(_, order)| order)
            .collect()
    };
    Ok(
        json!({"orders": found.into_iter().filter_map(|order| order_record(engine, order)).collect::<Value>()}),
    )
}

pub fn totals<'a>(trades: impl Iterator<Item = &'a Trade>, order: &Order) -> Totals {
    let mut totals = Totals::default();
    for trade in trades {
        totals.add(trade, order.key);
    }
    totals
}

/// Base, quote and fee. The quote has the opposite sign of the base, and includes the fee.
pub fn flows(totals: Totals, buy: bool) -> [String; 3] {
    let quote = if buy { -totals.quote } else { totals.quote };
    [
        signed_x18(totals.size, buy),
        x18(quote - totals.fee),
        x18(totals.fee),
    ]
}

fn order_record(engine: &Engine, order: &Order) -> Option<Value> {
    let indexed = || {
        engine
            .fills(order)
            .filter(|trade| !order.forgotten && engine.shows_trade(trade))
    };
    let first = indexed().next()?;
    let last = indexed().next_back()?;
    let [base, quote, fee] = flows(totals(indexed(), order), order.terms.buy);
    let (record, appendix) = signed_record(order);
    let fills = json!({
        "subaccount": order.terms.account, "isolated": appendix.is_isolated(),
        "base_filled": base, "quote_filled": quote, "fee": fee, "builder_fee": "0",
        "submission_idx": first.id, "last_fill_submission_idx": last.id,
        "first_fill_timestamp": (first.time_ms / 1000).to_string(),
        "last_fill_timestamp": (last.time_ms / 1000).to_string(),
    });
    Some(merged(record, fills))
}
