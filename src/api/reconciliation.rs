//! Where the venues' positions and open orders differ from ours.

use ordermux_core::Decimal;
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{ADMIN, Caller};
use super::filters::Parameters;
use super::problem::{Answer, Failure, Json};
use super::schemas::PlainName;
use super::search::UnreadVenue;
use crate::engine::{Command, Difference, DifferenceKind, Reconciliation, Reply};
use crate::order::VenueName;
use crate::runtime::Runtime;

#[derive(Serialize, ToSchema)]
#[schema(as = Reconciliation)]
pub struct ReconciliationView {
    differences: Vec<DifferenceView>,
    /// Differences that have not outlasted their venue's lag yet, and may clear by themselves.
    suspected: Vec<DifferenceView>,
    /// The venues that could not be compared in full.
    errors: Vec<UnreadVenue>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Difference)]
struct DifferenceView {
    #[schema(value_type = String)]
    venue: VenueName,
    /// For a spot asset that was never traded here, the asset.
    market: String,
    /// The market's name for people, if it is known.
    label: Option<String>,
    /// `position` or `outside_order`.
    kind: &'static str,
    /// A position's size, or what is left of an order. Negative is short, or a sell.
    ours: Decimal,
    theirs: Decimal,
    /// Of an outside order.
    venue_order_id: Option<String>,
}

pub fn kind_name(kind: DifferenceKind) -> &'static str {
    match kind {
        DifferenceKind::Position => "position",
        DifferenceKind::OutsideOrder => "outside_order",
    }
}

impl ReconciliationView {
    /// With the labels that are known. It waits for none.
    pub fn new(runtime: &Runtime, found: Reconciliation) -> Self {
        let view = |difference: Difference| DifferenceView {
            label: runtime.label(&difference.venue, &difference.market),
            venue: difference.venue,
            market: difference.market,
            kind: kind_name(difference.kind),
            ours: difference.ours,
            theirs: difference.theirs,
            venue_order_id: difference.venue_order_id,
        };
        let unread = |(venue, error)| UnreadVenue { venue, error };
        Self {
            differences: found.differences.into_iter().map(view).collect(),
            suspected: found.suspected.into_iter().map(view).collect(),
            errors: found.errors.into_iter().map(unread).collect(),
        }
    }
}

/// Read the venues now, and compare their positions and open orders with ours
#[utoipa::path(
    get,
    path = "/v1/reconciliation",
    tag = "holdings",
    params(("venue" = Option<PlainName>, Query)),
    responses(
        (status = 200, description = "The differences", body = ReconciliationView),
        Failure,
    )
)]
pub async fn reconciliation(caller: Caller<ADMIN>) -> Answer<ReconciliationView> {
    let runtime = &caller.runtime;
    let parameters = Parameters::parse(&caller.head, &["venue"])?;
    let names = parameters.venues(&runtime.config(), &caller.client)?;
    let found = match caller.run(Command::Reconcile(names)).await? {
        Reply::Reconciled(found) => found,
        other => return Err(Failure::of_reply(other)),
    };
    let mut markets = Vec::new();
    for difference in found.differences.iter().chain(&found.suspected) {
        markets.push((&*difference.venue, difference.market.as_str()));
    }
    runtime.await_labels(&markets).await;
    Ok(Json(ReconciliationView::new(runtime, found)))
}
