//! Fills as CSV rows that a spreadsheet neither rounds nor runs.

use ordermux_core::outcome::{Liquidity, Settlement};
use ordermux_core::{Decimal, FeePaid, Side};
use serde::Serialize;

use super::fill_view::FillView;
use super::view::Time;
use crate::basket::as_text;

/// Without it, Excel does not read a file as UTF-8.
const BYTE_ORDER_MARK: &str = "\u{feff}";
const COLUMNS: &str = "fill_id,order_id,parent_order_id,client_order_id,client,venue,market,label,\
    side,price,size,fee,fee_asset,fee_estimated,other_fees,liquidity,settlement,at";

/// It has too few cells for a row, so a strict reader of CSV stops at it too.
pub const INCOMPLETE: &str = "ERROR: this export is incomplete. Run it again.\r\n";

pub fn header() -> String {
    format!("{BYTE_ORDER_MARK}{COLUMNS}\r\n")
}

/// In the order of [`COLUMNS`].
#[derive(Serialize)]
struct Row {
    fill_id: String,
    order_id: String,
    parent_order_id: Option<String>,
    client_order_id: Option<String>,
    client: String,
    venue: String,
    market: String,
    label: Option<String>,
    side: Side,
    price: Option<Decimal>,
    size: Decimal,
    fee: Option<Decimal>,
    fee_asset: Option<String>,
    fee_estimated: Option<bool>,
    other_fees: Option<String>,
    liquidity: Option<Liquidity>,
    settlement: Settlement,
    at: Time,
}

impl Row {
    fn of(fill: &FillView) -> Self {
        let fee = fill.fees.first();
        let others: Vec<_> = fill.fees.iter().skip(1).map(fee_text).collect();
        Self {
            fill_id: as_text(&fill.fill_id),
            order_id: as_text(&fill.order_id.to_string()),
            parent_order_id: fill.parent_order_id.map(|id| as_text(&id.to_string())),
            client_order_id: fill.client_order_id.as_deref().map(as_text),
            client: as_text(&fill.client),
            venue: as_text(&fill.venue),
            market: as_text(&fill.market),
            label: fill.label.as_deref().map(as_text),
            side: fill.side,
            price: fill.price,
            size: fill.size,
            fee: fee.map(|fee| fee.amount),
            fee_asset: fee.and_then(|fee| fee.asset.as_deref()).map(as_text),
            fee_estimated: fee.map(|fee| fee.estimated),
            other_fees: (!others.is_empty()).then(|| as_text(&others.join(" + "))),
            liquidity: fill.liquidity,
            settlement: fill.settlement,
            at: fill.at,
        }
    }
}

pub fn rows(fills: impl Iterator<Item = FillView>) -> csv::Result<Vec<u8>> {
    // Text is quoted, since some spreadsheets also split a cell at a semicolon.
    let mut writer = csv::WriterBuilder::new()
        .has_headers(false)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());
    for fill in fills {
        writer.serialize(Row::of(&fill))?;
    }
    let bytes = writer.into_inner();
    bytes.map_err(|error| error.into_error().into())
}

fn fee_text(fee: &FeePaid) -> String {
    let asset = fee.asset.as_deref().unwrap_or("?");
    let note = if fee.estimated { " (estimated)" } else { "" };
    format!("{} {asset}{note}", fee.amount)
}
