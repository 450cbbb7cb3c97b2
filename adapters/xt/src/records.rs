//! An order as XT shows it: its states, its figures and its fees.
//!
//! Fills are reported as running totals only. A pushed trade has no fee, and whether it has the
//! same id as a listed one is unverified.

use ordermux_core::json::Fields;
use ordermux_core::{Decimal, End, FeePaid, Progress, Report};
use serde_json::Value;

/// A state that is not listed says only that the venue has the order.
pub fn progress(state: &str) -> Progress {
    match state {
        "NEW" | "PARTIALLY_FILLED" => Progress::Resting,
        "FILLED" => Progress::Ended(End::Filled),
        "CANCELED" => Progress::Ended(End::Cancelled),
        "EXPIRED" => Progress::Ended(End::Expired),
        "REJECTED" => Progress::Ended(End::Rejected),
        _ => Progress::Taken,
    }
}

#[derive(Clone)]
pub struct Record {
    pub report: Report,
    /// Without `deductServices`, only the order's trades show a fee in a second currency.
    pub lists_all_fees: bool,
}

impl Record {
    pub fn read(row: &Value) -> Option<Self> {
        // When the list is not empty, it replaces the row's own fee.
        let fees = match row.list(&["deductServices"]) {
            Some([]) | None => sum_fees(std::slice::from_ref(row)),
            Some(deductions) => sum_fees(deductions),
        };
        // `executedQty` is in the quote currency on a market buy, so it can vouch only for a zero.
        let untouched = row.amount(&["executedQty"]).filter(Decimal::is_zero);
        let report = Report {
            handle: row.id(&["clientOrderId"]).map(str::to_owned),
            filled: row.amount(&["tradeBase"]).or(untouched),
            quote: row.amount(&["tradeQuote"]),
            fees,
            ..Report::new(row.id(&["orderId"])?, progress(row.text(&["state"])))
        };
        Some(Self {
            lists_all_fees: row.get("deductServices").is_some() && !report.fees.is_empty(),
            report,
        })
    }
}

/// The totals of one order's trades. `None` if any of them is unreadable.
pub fn sum_trades(order_id: &str, trades: &[Value]) -> Option<Report> {
    let mut filled = Decimal::ZERO;
    let mut quote = Decimal::ZERO;
    for trade in trades {
        filled = filled.checked_add(trade.amount(&["quantity"])?)?;
        quote = quote.checked_add(trade.amount(&["quoteQty"])?)?;
    }
    Some(Report {
        filled: Some(filled.normalize()),
        quote: Some(quote.normalize()),
        fees: sum_fees(trades),
        ..Report::new(order_id, Progress::Taken)
    })
}

/// One entry for each currency, in the order in which they first appear.
fn sum_fees(rows: &[Value]) -> Vec<FeePaid> {
    let mut fees: Vec<FeePaid> = Vec::new();
    for row in rows {
        let Some(amount) = row.decimal(&["fee"]) else {
            continue;
        };
        let fee = FeePaid::stated(amount, row.id(&["feeCurrency"]));
        match fees.iter_mut().find(|known| known.asset == fee.asset) {
            Some(known) => known.amount = known.amount.saturating_add(amount).normalize(),
            None => fees.push(fee),
        }
    }
    fees
}
