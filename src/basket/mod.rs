//! Reads a basket of orders from CSV, as spreadsheets save it. The answer is every order of the
//! file, or every fault in it. Nothing doubtful is guessed at, and no row is passed over.

mod cells;
mod header;
mod numbers;
mod sheet;
mod split;

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

pub use self::cells::as_text;
use self::header::{Field, Header, Kind};
use self::numbers::Marks;
use self::sheet::Row;
use self::split::Splits;
use crate::order::NewOrder;

const MAX_ORDERS: usize = 10_000;
const MAX_FAULTS: usize = 1000;

#[derive(Debug)]
pub struct Basket {
    pub orders: Vec<NewOrder>,
    /// Each order's line in the file, counted from 1.
    pub rows: Vec<u64>,
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = BasketFault)]
pub struct Fault {
    /// The line in the file, counted from 1. Null if the fault is the whole file's.
    pub row: Option<u64>,
    /// Null if the fault is the whole row's.
    pub column: Option<String>,
    pub message: String,
}

/// Reads an order's JSON as the API does, so that a basket has no rules of its own for orders.
/// The error for one bad value starts with "FIELD must".
pub type ReadOrder = fn(&Value) -> Result<NewOrder, String>;

pub fn read(file: &[u8], read_order: ReadOrder) -> Result<Basket, Vec<Fault>> {
    let of_file = |message| vec![Fault::of_file(message)];
    let text = sheet::decode(file).map_err(of_file)?;
    let mut faults = Vec::new();
    let header = Header::find(&text, &mut faults).map_err(of_file)?;

    let rows = sheet::rows(&text, header.separator).filter(|row| row.line > header.line);
    let mut rows: Vec<Row> = rows.take(MAX_ORDERS + 1).collect();
    if rows.len() > MAX_ORDERS {
        let message = format!("a basket holds at most {MAX_ORDERS} orders; split the file");
        return Err(of_file(message));
    }
    if rows.is_empty() {
        let message = "there is no order below this header";
        faults.push(Fault::of_row(header.line, message));
    }
    // Cells that may have slipped into other columns would only give misleading faults.
    rows.retain(|row| {
        let fault = header.misfit(row);
        let fits = fault.is_none();
        faults.extend(fault);
        fits
    });

    let reader = RowReader {
        marks: decimal_marks(&header, &rows),
        header,
        read_order,
    };
    let mut basket = Basket {
        orders: Vec::new(),
        rows: Vec::new(),
    };
    let splits = Splits::new(&reader, &rows);
    for row in &rows {
        match reader.order(row) {
            Ok(order) => {
                faults.extend(splits.fault(row));
                basket.orders.push(order);
                basket.rows.push(row.line);
            }
            Err(of_row) => faults.extend(of_row),
        }
    }
    faults.extend(repeated_ids(&basket));
    if faults.is_empty() {
        return Ok(basket);
    }
    Err(in_order(faults))
}

struct RowReader {
    header: Header,
    marks: Marks,
    read_order: ReadOrder,
}

impl RowReader {
    fn order(&self, row: &Row) -> Result<NewOrder, Vec<Fault>> {
        let mut fields = Map::new();
        let mut faults = Vec::new();
        for (field, text) in self.header.cells(row) {
            match self.value(field, text) {
                Ok(value) => {
                    fields.insert(field.name.to_owned(), value);
                }
                Err(message) => faults.push(Fault::of_cell(row.line, field.name, message)),
            }
        }
        // Under a faulty header, every row would repeat that a field is missing.
        if !faults.is_empty() || !self.header.is_sound {
            return Err(faults);
        }
        (self.read_order)(&Value::Object(fields)).map_err(|message| {
            vec![Fault {
                row: Some(row.line),
                column: column_named_in(&message).map(str::to_owned),
                message,
            }]
        })
    }

    fn value(&self, field: Field, text: &str) -> Result<Value, String> {
        let value = match field.kind {
            Kind::Text => Value::from(text),
            Kind::Id => cells::id(text)?.into(),
            Kind::Number => self.marks.read(text)?.to_string().into(),
            Kind::Flag => cells::flag(text)?.into(),
            Kind::Json => cells::json(text)?,
        };
        // An order's first error would hide the others, so each value is also tried alone.
        let alone = Map::from_iter([(field.name.to_owned(), value.clone())]);
        match (self.read_order)(&Value::Object(alone)) {
            Err(message) if message.starts_with(&format!("{} must", field.name)) => Err(message),
            _ => Ok(value),
        }
    }
}

fn decimal_marks(header: &Header, rows: &[Row]) -> Marks {
    let mut marks = Marks::new(header.separator);
    for row in rows {
        for (field, text) in header.cells(row) {
            if field.kind == Kind::Number {
                marks.learn(row.line, text);
            }
        }
    }
    marks
}

/// The column to look at, for an error about a whole order.
fn column_named_in(message: &str) -> Option<&'static str> {
    let message = message.replace("market order", "");
    let mut words = message.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    words.find_map(|word| Some(header::field(word)?.name))
}

/// The API would take the second row for a repeat of the first, and place only one.
fn repeated_ids(basket: &Basket) -> Vec<Fault> {
    let mut first_rows = BTreeMap::new();
    let mut faults = Vec::new();
    for (order, &row) in basket.orders.iter().zip(&basket.rows) {
        let Some(id) = &order.client_order_id else {
            continue;
        };
        let first = *first_rows.entry(id).or_insert(row);
        if first != row {
            let message = format!("{id:?} is also the id of row {first}; give each its own");
            faults.push(Fault::of_cell(row, "client_order_id", message));
        }
    }
    faults
}

fn in_order(mut faults: Vec<Fault>) -> Vec<Fault> {
    faults.sort_by_key(|fault| fault.row);
    if faults.len() > MAX_FAULTS {
        let more = faults.len() - MAX_FAULTS;
        faults.truncate(MAX_FAULTS);
        faults.push(Fault::of_file(format!("{more} more faults are not listed")));
    }
    faults
}

impl Fault {
    fn of_file(message: String) -> Self {
        Self {
            row: None,
            column: None,
            message,
        }
    }

    fn of_row(row: u64, message: impl Into<String>) -> Self {
        Self {
            row: Some(row),
            ..Self::of_file(message.into())
        }
    }

    fn of_cell(row: u64, column: &str, message: impl Into<String>) -> Self {
        Self {
            column: Some(column.to_owned()),
            ..Self::of_row(row, message)
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.row, &self.column) {
            (Some(row), Some(column)) => write!(f, "row {row}, column {column}: ")?,
            (Some(row), None) => write!(f, "row {row}: ")?,
            (None, _) => {}
        }
        f.write_str(&self.message)
    }
}
