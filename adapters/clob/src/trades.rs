//! The venues' trade records, from REST or the stream, as each order's share of them.

use std::collections::BTreeMap;

use ordermux_core::json::Fields;
use ordermux_core::outcome::{Liquidity, Settlement};
use ordermux_core::{Decimal, Level, Trade};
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
    /// What traded at each price. Fees are charged level by level.
    pub levels: Vec<Level>,
    /// The rate that the order signed, which only Forkast charges.
    pub fee_rate_bps: Option<Decimal>,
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
            Some(known) => {
                known.trade.size = known.trade.size.saturating_add(fill.trade.size);
                known.levels.extend(fill.levels);
            }
            None => fills.push(fill),
        }
    }
    Row { fills, is_whole }
}

fn taker_fill(row: &Value, makers: &[Value]) -> Option<Fill> {
    let id = records::id(row, &["taker_order_id"])?;
    let size = row.amount(&["size"])?;
    let Some((price, levels)) = sweep(row, makers, size) else {
        let price = row.amount(&["price"])?;
        return fill(row, row, id, Level { price, size }, Liquidity::Taker);
    };
    let whole = fill(row, row, id, Level { price, size }, Liquidity::Taker)?;
    Some(Fill { levels, ..whole })
}

fn maker_fill(row: &Value, maker: &Value) -> Option<Fill> {
    let id = records::id(maker, &["order_id"])?;
    fill(row, maker, id, maker_level(maker)?, Liquidity::Maker)
}

fn maker_level(maker: &Value) -> Option<Level> {
    Some(Level {
        price: maker.amount(&["price"])?,
        size: maker.amount(&["matched_amount"])?,
    })
}

fn fill(
    row: &Value,
    party: &Value,
    order_id: String,
    level: Level,
    liquidity: Liquidity,
) -> Option<Fill> {
    Some(Fill {
        order_id,
        trade: Trade {
            id: row.id(&["id"])?.to_owned(),
            size: level.size,
            price: level.price,
            liquidity: Some(liquidity),
            at: records::time_ms(row, &["match_time", "matchtime"]),
            settlement: settlement(row),
            ..Trade::default()
        },
        may_be_ours: true,
        token: party.id(records::TOKEN).map(str::to_owned),
        buys: records::buys(party),
        levels: vec![level],
        fee_rate_bps: party.amount(&["fee_rate_bps"]),
    })
}

/// The taker's average price, and the levels that it took, if the makers account for its size.
fn sweep(row: &Value, makers: &[Value], size: Decimal) -> Option<(Decimal, Vec<Level>)> {
    let mut levels = Vec::new();
    let mut shares = Decimal::ZERO;
    let mut cost = Decimal::ZERO;
    for maker in makers {
        let mut level = maker_level(maker)?;
        // Makers of the opposite outcome quote the complement.
        if maker.id(records::TOKEN)? != row.id(records::TOKEN)? {
            level.price = Decimal::ONE - level.price;
        }
        shares = shares.checked_add(level.size)?;
        cost = cost.checked_add(level.size.checked_mul(level.price)?)?;
        levels.push(level);
    }
    if shares != size {
        return None;
    }
    Some((cost.checked_div(size)?.round_dp(12).normalize(), levels))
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
            self.earliest_match = self.earliest_match.into_iter().chain(fill.trade.at).min();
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

    pub fn of_order(&self, id: &str) -> impl Iterator<Item = &Fill> {
        self.fills.get(id).into_iter().flat_map(BTreeMap::values)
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
