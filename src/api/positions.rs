//! Reading positions, and an admin's adjustment of one.

use std::collections::BTreeSet;
use std::sync::Arc;

use ordermux_core::{Code, Decimal, FeePaid};
use serde::Serialize;
use utoipa::ToSchema;

use super::by_name::by_market_id;
use super::caller::{ADMIN, Caller, READ};
use super::fields::{Fields, Parsed, shown};
use super::filters::Parameters;
use super::idempotency::IdempotencyKey;
use super::orders::venue_filter;
use super::problem::{Answer, Failure, Json};
use super::schemas::{Amount, MarketRef, PlainName, Sentence, SignedAmount};
use crate::config::{self, VenueConfig};
use crate::engine::{self, Command, Reply, ValuedPosition};
use crate::order::{ClientName, Filter, VenueName};
use crate::runtime::Runtime;

#[derive(Serialize, ToSchema)]
pub struct Positions {
    /// The open ones, and then the 1,000 that closed last.
    positions: Vec<PositionView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Position)]
struct PositionView {
    #[schema(value_type = String)]
    client: Option<ClientName>,
    #[schema(value_type = String)]
    venue: VenueName,
    #[schema(value_type = String)]
    market: Arc<str>,
    /// The market's name for people, if it is known.
    label: Option<String>,
    /// Negative for a short position. It is net of fees that were paid in the asset itself.
    size: Decimal,
    /// The part of `size` that may still fail on chain.
    unsettled_size: Decimal,
    /// Null once it is closed.
    average_price: Option<Decimal>,
    /// Null with no fresh price.
    mark_price: Option<Decimal>,
    /// By average cost, before fees, in the market's quote asset.
    realized_pnl: Decimal,
    /// Null for an open position with no mark.
    unrealized_pnl: Option<Decimal>,
    /// Realized and unrealized, after fees, since UTC midnight. Null if it cannot be known.
    day_pnl: Option<Decimal>,
    /// Whether its quote asset counts as dollars, so that its profit can be added to others'.
    in_dollars: bool,
    fees: Vec<FeePaid>,
}

impl Positions {
    async fn new(runtime: &Runtime, positions: Vec<ValuedPosition>) -> Self {
        let mut markets = BTreeSet::new();
        for valued in &positions {
            markets.insert((&*valued.position.venue, &*valued.position.key.market));
        }
        runtime.await_labels(&Vec::from_iter(markets)).await;
        let view = |valued| PositionView::new(runtime, valued);
        Self {
            positions: positions.into_iter().map(view).collect(),
        }
    }
}

impl PositionView {
    fn new(runtime: &Runtime, valued: ValuedPosition) -> Self {
        let position = valued.position;
        Self {
            label: runtime.label(&position.venue, &position.key.market),
            size: position.size.normalize(),
            unsettled_size: position.unsettled_size.normalize(),
            average_price: position.average_price(),
            mark_price: valued.mark_price,
            realized_pnl: position.realized_pnl(),
            unrealized_pnl: valued.unrealized_pnl,
            day_pnl: valued.day_pnl,
            in_dollars: valued.in_dollars,
            client: position.key.client,
            venue: position.venue,
            market: position.key.market,
            fees: position.fees,
        }
    }
}

pub async fn matching<const SCOPE: u8>(
    caller: &Caller<SCOPE>,
    filter: Filter,
) -> Result<Vec<ValuedPosition>, Failure> {
    match caller.run(Command::Positions(filter)).await? {
        Reply::Positions(positions) => Ok(positions),
        other => Err(Failure::of_reply(other)),
    }
}

/// Positions and profit, from each client's own fills
#[utoipa::path(
    get,
    path = "/v1/positions",
    tag = "holdings",
    params(
        ("venue" = Option<PlainName>, Query),
        ("market" = Option<MarketRef>, Query),
        ("client" = Option<PlainName>, Query, description = "For admins"),
    ),
    responses(
        (status = 200, description = "The positions", body = Positions),
        Failure,
    )
)]
pub async fn positions(caller: Caller<READ>) -> Answer<Positions> {
    let runtime = &caller.runtime;
    let parameters = Parameters::parse(&caller.head, &["venue", "market", "client"])?;
    let filter = parameters.filter(&runtime.config(), &caller.client)?;
    let mut all = Vec::new();
    for filter in by_market_id(runtime, &caller.client, filter).await? {
        all.extend(matching(&caller, filter).await?);
    }
    // Two venues may share an account.
    let mut seen = BTreeSet::new();
    all.retain(|valued| seen.insert(valued.position.key.clone()));
    Ok(Json(Positions::new(runtime, all).await))
}

#[derive(ToSchema)]
struct Adjustment {
    #[schema(value_type = PlainName)]
    client: String,
    #[schema(value_type = PlainName)]
    venue: String,
    #[schema(value_type = MarketRef)]
    market: String,
    /// What to add to the position. Negative takes away.
    #[schema(value_type = SignedAmount)]
    size: Decimal,
    /// The price at which it counts for profit.
    #[schema(value_type = Amount)]
    price: Decimal,
    /// Why, for the audit trail.
    #[schema(value_type = Sentence)]
    note: String,
}

impl Adjustment {
    fn parse(body: &[u8]) -> Parsed<Self> {
        let mut fields = Fields::of_body(body)?;
        let client = fields.name("client")?;
        let venue = fields.name("venue")?;
        let market = fields.market()?;
        let size = fields.decimal("size")?;
        let price = fields.not_negative("price")?;
        let note = fields.sentence("note")?;
        fields.finish()?;
        if size.is_some_and(|size| size.is_zero()) {
            return Err("size is what to add to the position, so it must not be zero".to_owned());
        }
        Ok(Self {
            client: client.ok_or("client is required")?,
            venue: venue.ok_or("venue is required")?,
            market: market.ok_or("market is required")?,
            size: size.ok_or("size is required; a negative one takes away")?,
            price: price.ok_or("price is required")?,
            note: note.ok_or("note is required, for the audit trail")?,
        })
    }
}

/// Add to a position with no order: an opening balance, or a transfer
#[utoipa::path(
    post,
    path = "/v1/positions/adjust",
    tag = "holdings",
    request_body = Adjustment,
    params((
        "Idempotency-Key" = Option<String>,
        Header,
        pattern = "^[!-~]([ -~]{0,253}[!-~])?$",
        description = "A repeat under the same key adds nothing",
    )),
    responses(
        (status = 200, description = "The position as it now stands", body = Positions),
        Failure,
    )
)]
pub async fn adjust(caller: Caller<ADMIN>) -> Answer<Positions> {
    let request = Adjustment::parse(&caller.body)?;
    let key = IdempotencyKey::of(&caller.head)?;
    let config = caller.runtime.config();
    let Some(venue) = config::named(&config.venues, &request.venue) else {
        let name = shown(&request.venue);
        return Err(Failure::unprocessable(format!("no venue is named {name}")));
    };
    let client = config::named(&config.clients, &request.client).map(|own| own.name.clone());
    let command = Command::Adjust(engine::Adjustment {
        by: caller.client.name.clone(),
        client: client.unwrap_or_else(|| request.client.as_str().into()),
        venue: venue.name.clone(),
        market: market_id(&caller, venue, &request.market).await?,
        size: request.size,
        price: request.price,
        note: request.note,
        key: key.map(|key| key.receipt("adjust", &caller)),
    });
    match caller.run(command).await? {
        Reply::Adjusted(valued) => Ok(Json(Positions::new(&caller.runtime, vec![*valued]).await)),
        other => Err(Failure::of_reply(other)),
    }
}

/// A misspelt market would open a position that no price ever marks. One that is held already needs
/// no word from the venue, which may have delisted it.
async fn market_id(
    caller: &Caller<ADMIN>,
    venue: &VenueConfig,
    text: &str,
) -> Result<String, Failure> {
    let filter = Filter {
        venue: Some(venue_filter(&caller.runtime.config(), &venue.name)),
        market: Some(text.to_owned()),
        ..Filter::default()
    };
    if let Some(held) = matching(caller, filter).await?.first() {
        return Ok(held.position.key.market.to_string());
    }
    match caller.runtime.market(venue, text).await {
        Ok(market) => Ok(market.name.clone()),
        Err(problem) => {
            let detail = format!("nothing was adjusted: {}: {problem}", shown(text));
            if problem.code == Code::UnknownMarket {
                return Err(Failure::unprocessable(detail));
            }
            Err(Failure::unavailable(detail))
        }
    }
}
