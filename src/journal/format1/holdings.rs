//! Format 1 kept no fills and no positions. They are built from the orders that it still has.

use std::collections::BTreeMap;

use crate::journal::db::{Db, cells};
use crate::journal::fills::{self, OrderFills};
use crate::journal::fold::Fold;
use crate::journal::tables::FILLS;
use crate::journal::{Result, orders};
use crate::order::record::Record;
use crate::order::{Fill, Position, PositionKey};

const ROWS_A_STEP: i64 = 1000;

/// Spares decoding the many orders that never traded.
const MAY_HAVE_TRADED: &str = r#"(state LIKE '%"trades"%'
    OR (state LIKE '%"counted"%' AND state NOT LIKE '%"counted":"0"%'))"#;

pub fn build(db: &mut dyn Db) -> Result<()> {
    write_fills(db)?;
    let positions = add_up_fills(db)?.into_values();
    let records: Vec<_> = positions.map(Box::new).map(Record::Position).collect();
    for records in records.chunks(ROWS_A_STEP as usize) {
        Fold::of(records, 1)?.write(db)?;
    }
    Ok(())
}

fn write_fills(db: &mut dyn Db) -> Result<()> {
    let select = orders::SELECT;
    let sql = format!("{select} WHERE id > ?1 AND {MAY_HAVE_TRADED} ORDER BY id LIMIT ?2");
    let mut after = String::new();
    loop {
        let rows = db.query(&sql, cells![after, ROWS_A_STEP])?;
        let Some(last) = rows.last() else {
            return Ok(());
        };
        after = last.text(0).to_owned();
        let mut fill_rows = Vec::new();
        for row in &rows {
            let order = orders::decode(row)?;
            if fills::has_traded(&order) {
                fill_rows.extend(OrderFills::of(&order)?.rows);
            }
        }
        db.run_one(FILLS.write(fill_rows))?;
    }
}

/// In order of time, on which an average cost depends.
fn add_up_fills(db: &mut dyn Db) -> Result<BTreeMap<PositionKey, Position>> {
    let sql = "SELECT sort_key, fill FROM fills WHERE sort_key > ?1 ORDER BY sort_key LIMIT ?2";
    let mut positions = BTreeMap::new();
    let mut after = String::new();
    loop {
        let rows = db.query(sql, cells![after, ROWS_A_STEP])?;
        let Some(last) = rows.last() else {
            return Ok(positions);
        };
        after = last.text(0).to_owned();
        let fills = rows.iter().map(|row| row.json(1));
        let fills = fills.collect::<Result<Vec<Fill>>>()?;
        let unpriced = fills.iter().filter(|fill| fill.price.is_none());
        let orders = orders::by_ids(db, unpriced.map(|fill| fill.order_id))?;
        for fill in &fills {
            let booked = orders.get(&fill.order_id).map(|own| own.booked_price(fill));
            let price = fill.price.or(booked).unwrap_or_default();
            for key in PositionKey::both(&fill.account, &fill.market, &fill.client) {
                let new = || Position::new(key.clone(), fill.venue.clone());
                let position = positions.entry(key.clone()).or_insert_with(new);
                position.venue = fill.venue.clone();
                position.apply(fill, price, fill.at);
            }
        }
    }
}
