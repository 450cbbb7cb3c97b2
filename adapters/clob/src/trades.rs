//! The venues' trade records, from REST or the stream, as each order's share of them.

use std::collections::BTreeMap;

use ordermux_core::json::Fields;
use ordermux_core::outcome::Settlement;
use ordermux_core::{Decimal, Trade};
use serde_json::Value;

use crate::records;

/// One order's part in one trade.
#[derive(Clone, Debug)]
pub struct Fill {
    pub order_id: String,
    pub trade: Trade,
    /// False for a taker that the record shows to be someone else.
    pub may_be_ours: bool,
    pub token: Option<String>,
    pub buys: Option<bool>,
    pub matched_at: Option<i64>,
}

pub struct Row {
    pub fills: Vec<Fill>,
    /// False if a part that may be ours could not be read.
    pub is_whole: bool,
}

fn settlement(row: &Value) -> Settlement {
    let status = row.text(&["status"]).to_ascii_uppercase();
    match status.trim_start_matches("TRADE_STATUS_") {
        "CONFIRMED" => Settlement::Confirmed,
        "FAILED" => Settlement::Failed,
        _ => Settlement::Pending,
    }
}

/// The taker's part, and those of the makers that belong to `wallet`.
pub fn read_row(row: &Value, wallet: &str) -> Row {
    let makers = row.list(&["maker_orders"]).unwrap_or_default();
    let we_made = row
        .text(&["trader_side", "type"])
        .eq_ignore_ascii_case("maker");
    let may_have_taken = !we_made || records::is_made_by(row, wallet);
    let mut fills: Vec<Fill> = Vec::new();
    let mut is_whole = !(we_made && makers.is_empty());
    match taker_fill(row, makers) {
        Some(fill) => fills.push(Fill {
            may_be_ours: may_have_taken,
            ..fill
        }),
        None => is_whole &= we_made,
    }
    for maker in makers {
        if !records::is_made_by(maker, wallet) {
            continue;
        }
        let Some(fill) = maker_fill(row, maker) else {
            is_whole = false;
            continue;
        };
        // One trade can be a whole settlement group, and then may hold a maker twice.
        match fills
            .iter_mut()
            .find(|known| known.order_id == fill.order_id)
        {
            Some(known) => known.trade.size = known.trade.size.saturating_add(fill.trade.size),
            None => fills.push(fill),
        }
    }
    Row { fills, is_whole }
}

fn taker_fill(row: &Value, makers: &[Value]) -> Option<Fill> {
    let size = row.amount(&["size"])?;
    let price = taker_price(row, makers, size).or(row.amount(&["price"]))?;
    fill(
        row,
        row,
        records::id(row, &["taker_order_id"])?,
        size,
        price,
    )
}

fn maker_fill(row: &Value, maker: &Value) -> Option<Fill> {
    let size = maker.amount(&["matched_amount"])?;
    let price = maker.amount(&["price"])?;
    fill(row, maker, records::id(maker, &["order_id"])?, size, price)
}

fn fill(
    row: &Value,
    party: &Value,
    order_id: String,
    size: Decimal,
    price: Decimal,
) -> Option<Fill> {
    Some(Fill {
        order_id,
        trade: Trade {
            id: row.id(&["id"])?.to_owned(),
            size,
            price,
            settlement: settlement(row),
            ..Trade::default()
        },
        may_be_ours: true,
        token: party.id(records::TOKEN).map(str::to_owned),
        buys: records::buys(party),
        matched_at: records::time_ms(row, &["match_time", "matchtime"]),
    })
}

/// One trade can sweep several levels, and makers of the opposite outcome quote the complement.
fn taker_price(row: &Value, makers: &[Value], size: Decimal) -> Option<Decimal> {
    let mut shares = Decimal::ZERO;
    let mut cost = Decimal::ZERO;
    for maker in makers {
        let amount = maker.amount(&["matched_amount"])?;
        let mut price = maker.amount(&["price"])?;
        if maker.id(records::TOKEN)? != row.id(records::TOKEN)? {
            price = Decimal::ONE - price;
        }
        shares = shares.checked_add(amount)?;
        cost = cost.checked_add(amount.checked_mul(price)?)?;
    }
    if shares != size {
        return None;
    }
    Some(cost.checked_div(size)?.round_dp(12).normalize())
}

/// A list of the account's trades, read to its end.
#[derive(Default)]
pub struct TradeList {
    /// By order id, and then by trade id, since a list that grows between pages repeats rows.
    fills: BTreeMap<String, BTreeMap<String, Fill>>,
    has_unreadable_row: bool,
    rows: usize,
    earliest_match: Option<i64>,
    /// The venue does not page the list, and may cut it short without saying so.
    pub is_unpaged: bool,
}

impl TradeList {
    pub fn add(&mut self, row: Row) {
        self.rows += 1;
        self.has_unreadable_row |= !row.is_whole;
        for mut fill in row.fills {
            self.earliest_match = self.earliest_match.into_iter().chain(fill.matched_at).min();
            let of_order = self.fills.entry(fill.order_id.clone()).or_default();
            if let Some(known) = of_order.get(&fill.trade.id) {
                fill.trade.settlement = fill.trade.settlement.max(known.trade.settlement);
            }
            of_order.insert(fill.trade.id.clone(), fill);
        }
    }

    pub fn fills(&self) -> impl Iterator<Item = &Fill> {
        self.fills.values().flat_map(BTreeMap::values)
    }

    pub fn of_order(&self, id: &str) -> Vec<Trade> {
        let fills = self.fills.get(id).into_iter().flat_map(BTreeMap::values);
        fills.map(|fill| fill.trade.clone()).collect()
    }

    /// Whether the list has every trade since this time.
    pub fn is_whole_since(&self, time_ms: i64) -> bool {
        // A list that was cut has a round length.
        let is_round =
            self.rows > 0 && (self.rows.is_multiple_of(10) || self.rows.is_multiple_of(25));
        let reaches_back = self.earliest_match.is_some_and(|at| at < time_ms);
        let may_be_cut = self.is_unpaged && is_round && !reaches_back;
        !self.has_unreadable_row && !may_be_cut
    }
}

pub fn shares(trades: &[Trade]) -> Decimal {
    let sizes = trades.iter().map(|trade| trade.size);
    sizes.fold(Decimal::ZERO, Decimal::saturating_add)
}

pub fn dollars(trades: &[Trade]) -> Decimal {
    let costs = trades
        .iter()
        .map(|trade| trade.size.saturating_mul(trade.price));
    costs.fold(Decimal::ZERO, Decimal::saturating_add)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_taker_pays_the_average_of_its_makers_and_a_repeated_maker_is_summed() {
        let maker = |id, wallet, token, size, price| {
            json!({"order_id": id, "maker_address": wallet, "asset_id": token,
                "matched_amount": size, "price": price})
        };
        let row = json!({"id": "t", "taker_order_id": "0xA", "asset_id": "1", "size": "10",
        "price": "0.6", "status": "TRADE_STATUS_FAILED", "maker_orders": [
            maker("0xB", "them", "1", "5", "0.5"),
            maker("0xC", "US", "2", "2", "0.4"),
            maker("0xC", "US", "2", "3", "0.4"),
        ]});
        let describe = |Fill {
                            order_id, trade, ..
                        }: &Fill| {
            format!(
                "{order_id} {} {} {:?}",
                trade.size, trade.price, trade.settlement
            )
        };
        let fills: Vec<_> = read_row(&row, "us").fills.iter().map(describe).collect();
        assert_eq!(fills, ["0xa 10 0.55 Failed", "0xc 5 0.4 Failed"]);
    }
}
