//! The venues' own balances.

use ordermux_core::Decimal;
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::{Caller, READ};
use super::filters::Parameters;
use super::problem::{Answer, Failure, Json};
use super::schemas::PlainName;
use super::search::UnreadVenue;
use super::view::Time;
use crate::engine::{Command, Reply, VenueBalances};
use crate::order::VenueName;

#[derive(Default, Serialize, ToSchema)]
pub struct Balances {
    balances: Vec<BalanceView>,
    /// The venues that could not be read. Rows that they have are from an earlier read.
    errors: Vec<UnreadVenue>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Balance)]
struct BalanceView {
    #[schema(value_type = String)]
    venue: VenueName,
    asset: String,
    total: Decimal,
    /// What a new order could use.
    available: Decimal,
    as_of: Time,
}

impl Balances {
    fn add(&mut self, read: VenueBalances) {
        for balance in read.balances {
            self.balances.push(BalanceView {
                venue: read.venue.clone(),
                asset: balance.asset,
                total: balance.total.normalize(),
                available: balance.available.normalize(),
                as_of: Time(read.as_of.unwrap_or_default()),
            });
        }
        if let Some(error) = read.error {
            let venue = read.venue;
            self.errors.push(UnreadVenue { venue, error });
        }
    }
}

/// The venues' own figures, for each whole account
#[utoipa::path(
    get,
    path = "/v1/balances",
    tag = "holdings",
    params(("venue" = Option<PlainName>, Query)),
    responses(
        (status = 200, description = "The balances of the venues that the caller may use", body = Balances),
        Failure,
    )
)]
pub async fn balances(caller: Caller<READ>) -> Answer<Balances> {
    let parameters = Parameters::parse(&caller.head, &["venue"])?;
    let names = parameters.venues(&caller.runtime.config(), &caller.client)?;
    let reads = match caller.run(Command::Balances(names)).await? {
        Reply::Balances(reads) => reads,
        other => return Err(Failure::of_reply(other)),
    };
    let mut balances = Balances::default();
    for read in reads {
        balances.add(read);
    }
    Ok(Json(balances))
}
