//! How the proxy is doing, for load balancers and the console.

use axum::extract::State;
use ordermux_core::Decimal;
use serde::Serialize;
use utoipa::ToSchema;

use super::ApiState;
use super::caller::{ADMIN, Caller};
use super::halts::HaltView;
use super::problem::{Answer, Failure, Json};
use super::reconciliation::ReconciliationView;
use super::venues::{VenueView, venue_views};
use crate::config::{Config, ConfigStatus};
use crate::engine::{Overview, PositionTotals};
use crate::order::record::AuditEntry;
use crate::order::{AccountId, Exposure, Limits};
use crate::runtime::Slice;

#[derive(Serialize, ToSchema)]
pub struct Alive {
    status: &'static str,
}

/// Whether the process runs
#[utoipa::path(
    get,
    path = "/healthz",
    tag = "status",
    security(()),
    responses(
        (status = 200, description = "The process runs", body = Alive),
    )
)]
pub async fn healthz() -> Json<Alive> {
    Json(Alive { status: "ok" })
}

/// Whether orders can be taken, and if not, why
#[utoipa::path(
    get,
    path = "/readyz",
    tag = "status",
    security(()),
    responses(
        (status = 200, description = "Orders can be taken", body = Alive),
        Failure,
    )
)]
pub async fn readyz(State(state): State<ApiState>) -> Answer<Alive> {
    match state.runtime.not_ready() {
        Some(why) => Err(Failure::unavailable(why)),
        None => Ok(Json(Alive { status: "ready" })),
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = ProxyStatus)]
pub struct Status {
    version: &'static str,
    /// Why orders cannot be taken. While it is the journal, the lists read from it are empty.
    not_ready: Option<String>,
    config: ConfigStatus,
    venues: Vec<VenueView>,
    halts: Vec<HaltView>,
    exposure: Vec<ExposureView>,
    accounts: Vec<AccountOrders>,
    /// What the latest reads of the venues found. This route starts none.
    reconciliation: ReconciliationView,
    recent: Vec<Slice>,
    /// The newest 200 entries.
    audit: Vec<AuditEntry>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Exposure)]
struct ExposureView {
    /// `client` or `venue`.
    kind: &'static str,
    name: String,
    open_orders: i64,
    open_notional: Decimal,
    daily_notional: Decimal,
    open_positions: usize,
    /// How many of those have no fresh price.
    unmarked_positions: usize,
    /// What the open positions cost, in dollars.
    position_notional: Decimal,
    /// Realized and unrealized, after fees, since UTC midnight. Null if it cannot be known.
    day_pnl: Option<Decimal>,
    limits: Limits,
}

impl ExposureView {
    fn new(
        kind: &'static str,
        name: &str,
        used: Option<Exposure>,
        positions: Option<&PositionTotals>,
        limits: &Limits,
    ) -> Self {
        let used = used.unwrap_or_default();
        let positions = positions.cloned().unwrap_or_default();
        Self {
            kind,
            name: name.to_owned(),
            open_orders: used.open_orders,
            open_notional: used.open.normalize(),
            daily_notional: used.day.normalize(),
            open_positions: positions.open,
            unmarked_positions: positions.unmarked,
            position_notional: positions.cost,
            day_pnl: positions.day_pnl,
            limits: limits.clone(),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct AccountOrders {
    #[schema(value_type = String)]
    account: AccountId,
    live: i64,
    unknown: i64,
    /// No adapter here can follow or cancel them.
    stranded: bool,
}

/// Everything that the console shows but the orders
#[utoipa::path(
    get,
    path = "/v1/status",
    tag = "status",
    responses(
        (status = 200, description = "The status", body = Status),
        Failure,
    )
)]
pub async fn status(caller: Caller<ADMIN>) -> Answer<Status> {
    let runtime = &caller.runtime;
    let (overview, audit) = tokio::join!(runtime.overview(), runtime.audit_trail());
    let config = runtime.config();
    Ok(Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        not_ready: runtime.not_ready(),
        config: runtime.config_status(),
        venues: venue_views(&config, &overview, &caller.client),
        exposure: exposures(&config, &overview),
        accounts: accounts(&overview),
        halts: overview.halts.into_iter().map(HaltView::from).collect(),
        reconciliation: ReconciliationView::new(runtime, overview.reconciliation),
        recent: runtime.telemetry().recent(),
        // The console is needed most while the journal is down.
        audit: audit.unwrap_or_default(),
    }))
}

fn exposures(config: &Config, overview: &Overview) -> Vec<ExposureView> {
    let mut views = Vec::new();
    for (name, client) in &config.clients {
        let used = overview.clients.get(name).copied();
        let positions = overview.client_positions.get(name);
        let limits = &client.limits;
        views.push(ExposureView::new("client", name, used, positions, limits));
    }
    for (name, venue) in &config.venues {
        let used = overview.venues.get(name).map(|venue| venue.exposure);
        let positions = overview.venues.get(name).map(|venue| &venue.positions);
        let limits = &venue.policy.limits;
        views.push(ExposureView::new("venue", name, used, positions, limits));
    }
    views
}

fn accounts(overview: &Overview) -> Vec<AccountOrders> {
    let mut accounts = Vec::new();
    for (account, orders) in &overview.accounts {
        accounts.push(AccountOrders {
            account: account.clone(),
            live: orders.live,
            unknown: orders.unknown,
            stranded: orders.stranded,
        });
    }
    accounts
}
