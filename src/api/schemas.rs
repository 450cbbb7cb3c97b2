//! How the OpenAPI document describes what callers send. Bodies are read field by field, so these
//! types are never built.
#![expect(dead_code, reason = "they only describe")]

use ordermux_core::{Side, TimeInForce};
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::openapi::schema::{ObjectBuilder, OneOfBuilder, SchemaFormat, Type};
use utoipa::openapi::{KnownFormat, RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use crate::order::OrderType;

fn text(pattern: &str) -> ObjectBuilder {
    ObjectBuilder::new()
        .schema_type(Type::String)
        .pattern(Some(pattern))
}

macro_rules! described {
    ($name:ident, $schema:expr) => {
        #[derive(Deserialize)]
        pub struct $name;

        impl ToSchema for $name {}

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                $schema.into()
            }
        }
    };
}

described!(
    PlainName,
    text("^[A-Za-z0-9][A-Za-z0-9_.-]{0,127}$")
        .description(Some("Letters, digits, `-`, `_` and `.`"))
);
described!(
    MarketRef,
    text(
        r"^[A-Za-z0-9]([A-Za-z0-9_.-]{0,127}|[A-Za-z0-9_.-]{0,255}:[^\x00-\x1f\x7f-\x9f]{0,200})$"
    )
    .description(Some(
        "A token id, a symbol, or a name such as `will-it-rain:Yes`"
    ))
);
described!(
    ClientOrderId,
    text("^[ -~]{1,64}$").description(Some(
        "1 to 64 printable ASCII characters, unique for each client"
    ))
);
described!(
    Sentence,
    text(r"^[^\x00-\x1f\x7f-\x9f]*[^\s\x00-\x1f\x7f-\x9f][^\x00-\x1f\x7f-\x9f]*$")
        .max_length(Some(500))
        .description(Some("One line of at most 500 characters"))
);
described!(
    Amount,
    OneOfBuilder::new()
        .item(text(r"^([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"))
        .item(
            ObjectBuilder::new()
                .schema_type(Type::Number)
                .minimum(Some(0))
        )
        .description(Some(
            "A decimal. Prefer a string, which no JSON library rounds"
        ))
);
described!(
    SignedAmount,
    OneOfBuilder::new()
        .item(text(r"^-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"))
        .item(ObjectBuilder::new().schema_type(Type::Number))
        .description(Some("A decimal that may be negative"))
);
described!(
    Expiry,
    OneOfBuilder::new()
        .item(
            ObjectBuilder::new()
                .schema_type(Type::String)
                .format(Some(SchemaFormat::KnownFormat(KnownFormat::DateTime)))
        )
        .item(
            ObjectBuilder::new()
                .schema_type(Type::Integer)
                .minimum(Some(1))
        )
        .description(Some("An RFC 3339 time with its offset, or Unix seconds"))
);

/// Give `venue` and `market`, or `instrument` alone. An unknown field is an error.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewOrder {
    /// Give every order one. It makes sending the order again safe.
    client_order_id: Option<ClientOrderId>,
    venue: Option<PlainName>,
    market: Option<MarketRef>,
    /// In place of `venue` and `market`, to route by price.
    instrument: Option<PlainName>,
    side: Side,
    #[serde(rename = "type")]
    order_type: Option<OrderType>,
    /// The limit, or a market order's worst price.
    price: Option<Amount>,
    size: Option<Amount>,
    /// On a market buy, the quote amount to spend.
    notional: Option<Amount>,
    time_in_force: Option<TimeInForce>,
    expires_at: Option<Expiry>,
    post_only: Option<bool>,
    reduce_only: Option<bool>,
    /// Move an off-grid price in the caller's favour, and the size down.
    round: Option<bool>,
    /// The venue's own fields.
    #[schema(value_type = Option<Object>)]
    options: Option<Map<String, Value>>,
}

/// One of the two ids.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OrderRef {
    order_id: Option<String>,
    client_order_id: Option<ClientOrderId>,
}

/// The statuses that an admin may give an order.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ResolvedStatus {
    NotPlaced,
    Open,
    Filled,
    Cancelled,
}
