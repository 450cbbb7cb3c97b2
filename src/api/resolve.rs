//! An admin's word on an order that no lookup can settle.

use axum::extract::Path;
use ordermux_core::Decimal;
use utoipa::ToSchema;

use super::caller::{ADMIN, Caller};
use super::fields::{Fields, Parsed};
use super::labels;
use super::orders::no_such_order;
use super::problem::{Answer, Failure, Json};
use super::schemas::{Amount, PlainName, ResolvedStatus, Sentence};
use super::view::OrderView;
use crate::engine::{self, Command, Reply};
use crate::order::{Status, VenueOrderId};

const STATUSES: &[(&str, Status)] = &[
    ("not_placed", Status::NotPlaced),
    ("open", Status::Open),
    ("filled", Status::Filled),
    ("cancelled", Status::Cancelled),
];

#[derive(ToSchema)]
struct Resolution {
    #[schema(value_type = ResolvedStatus)]
    status: Status,
    /// Needed for `open`, unless the venue knows orders by digest.
    #[schema(value_type = Option<PlainName>)]
    venue_order_id: Option<VenueOrderId>,
    /// Needed for `cancelled`; for `filled` it defaults to the order's size.
    #[schema(value_type = Option<Amount>)]
    filled_size: Option<Decimal>,
    #[schema(value_type = Option<Amount>)]
    average_price: Option<Decimal>,
    #[schema(value_type = Option<Sentence>)]
    note: Option<String>,
}

impl Resolution {
    fn parse(body: &[u8]) -> Parsed<Self> {
        let mut fields = Fields::of_body(body)?;
        let status = fields.word("status", STATUSES)?;
        let venue_order_id = fields.name("venue_order_id")?;
        let filled_size = fields.not_negative("filled_size")?;
        let average_price = fields.positive("average_price")?;
        let note = fields.sentence("note")?;
        fields.finish()?;
        Ok(Self {
            status: status.ok_or("status is required: not_placed, open, filled or cancelled")?,
            venue_order_id,
            filled_size,
            average_price,
            note,
        })
    }
}

/// Settle by hand an order that no lookup can
#[utoipa::path(
    post,
    path = "/v1/orders/{order_id}/resolve",
    tag = "admin",
    params(("order_id" = String, Path)),
    request_body = Resolution,
    responses(
        (status = 200, description = "The order as it now stands", body = OrderView),
        Failure,
    )
)]
pub async fn resolve(Path(order_id): Path<String>, caller: Caller<ADMIN>) -> Answer<OrderView> {
    let request = Resolution::parse(&caller.body)?;
    let command = Command::Resolve(engine::Resolution {
        by: caller.client.name.clone(),
        order_id: order_id.parse().map_err(|_| no_such_order())?,
        status: request.status,
        venue_order_id: request.venue_order_id,
        filled_size: request.filled_size,
        average_price: request.average_price,
        note: request.note,
    });
    match caller.run(command).await? {
        Reply::Resolved(family) => {
            let mut view = OrderView::with_history(&family);
            labels::add(&caller.runtime, [&mut view]);
            Ok(Json(view))
        }
        other => Err(Failure::of_reply(other)),
    }
}
