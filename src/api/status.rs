//! How the proxy is doing, for load balancers, Prometheus and the console.

use std::fmt::Write;
use std::sync::Arc;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use ordermux_core::Decimal;
use ordermux_core::clock::now_ms;
use serde::Serialize;
use utoipa::ToSchema;

use super::auth::{ADMIN, Caller, READ};
use super::problem::{Answer, Failure, Json};
use super::venues::{VenueView, survey};
use crate::app::App;
use crate::config::reload::ConfigStatus;
use crate::journal::controls::{self, AuditEntry, Halt};
use crate::journal::orders;
use crate::journal::usage::{OPEN, Scope, Usage};
use crate::order::DAY_MS;
use crate::risk::Limits;
use crate::telemetry::Slice;

#[derive(Serialize, ToSchema)]
pub struct Alive {
    status: &'static str,
}

/// Whether the process runs
#[utoipa::path(get, path = "/healthz", security(()), responses((status = 200, body = Alive)))]
pub async fn healthz() -> Json<Alive> {
    Json(Alive { status: "ok" })
}

fn obstacle(app: &App) -> Option<String> {
    let stopping = app
        .stopping
        .is_cancelled()
        .then(|| "ordermux is shutting down".to_owned());
    stopping.or_else(|| {
        Some(format!(
            "the journal cannot be written: {}",
            app.journal.trouble()?
        ))
    })
}

/// Whether orders can be taken, and if not, why
#[utoipa::path(get, path = "/readyz", security(()), responses((status = 200, body = Alive), (status = 503, body = Failure)))]
pub async fn readyz(State(app): State<Arc<App>>) -> Answer<Alive> {
    obstacle(&app).map_or(Ok(Json(Alive { status: "ready" })), |why| {
        Err(Failure::unavailable(why))
    })
}

#[derive(Serialize, ToSchema)]
pub struct Status {
    version: &'static str,
    /// Why orders cannot be taken. While it is the journal, the lists read from it are empty.
    not_ready: Option<String>,
    config: ConfigStatus,
    venues: Vec<VenueView>,
    halts: Vec<Halt>,
    exposure: Vec<Exposure>,
    accounts: Vec<AccountOrders>,
    recent: Vec<Slice>,
    /// The newest 200 entries.
    audit: Vec<AuditEntry>,
}

#[derive(Serialize, ToSchema)]
struct Exposure {
    /// `client` or `venue`.
    kind: &'static str,
    name: String,
    open_orders: i64,
    open_notional: Decimal,
    daily_notional: Decimal,
    limits: Limits,
}

#[derive(Serialize, ToSchema)]
struct AccountOrders {
    account: String,
    live: i64,
    unknown: i64,
    /// No adapter here can follow or cancel them.
    stranded: bool,
}

/// Everything that the console shows but the orders
#[utoipa::path(get, path = "/v1/status", responses((status = 200, body = Status), (status = "default", body = Failure)))]
pub async fn status(Caller { app, client, .. }: Caller<ADMIN>) -> Answer<Status> {
    let config = app.config.load_full();
    let stored = app.journal.read(move |db| {
        let clients = config
            .clients
            .values()
            .map(|client| (Scope::Client(&client.name), &client.limits));
        let scopes: Vec<_> = clients
            .chain(
                config
                    .venues
                    .values()
                    .map(|venue| (Scope::Venue(&venue.name), &venue.limits)),
            )
            .collect();
        let (mut usage, today) = (Usage::default(), now_ms() / DAY_MS);
        usage.load_scopes(
            db,
            &scopes.iter().map(|(scope, _)| *scope).collect::<Vec<_>>(),
            today,
        )?;
        let exposure = |(scope, limits): (Scope, &Arc<Limits>)| {
            let ((kind, name), (open_orders, open_notional)) =
                (scope.parts(), usage.get(scope, OPEN));
            Exposure {
                kind,
                name: name.to_owned(),
                open_orders,
                open_notional,
                daily_notional: usage.get(scope, today).1,
                limits: (**limits).clone(),
            }
        };
        Ok((
            scopes.into_iter().map(exposure).collect(),
            orders::tallies(db)?,
            controls::audit_trail(db)?,
        ))
    });
    let (exposure, tallies, audit): (_, Vec<_>, _) = stored.await.unwrap_or_default();
    let account = |tally: orders::Tally| AccountOrders {
        stranded: app.tracker.link(&tally.account).is_none(),
        account: tally.account,
        live: tally.live,
        unknown: tally.unknown,
    };
    let venues = survey(&app, &client).await;
    Ok(Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        not_ready: obstacle(&app),
        config: app.config_status.lock().clone(),
        venues,
        halts: app.halts.load().to_vec(),
        exposure,
        accounts: tallies.into_iter().map(account).collect(),
        recent: app.telemetry.recent(),
        audit,
    }))
}

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", responses((status = 200, content_type = "text/plain", body = String), (status = "default", body = Failure)))]
pub async fn metrics(Caller { app, client, .. }: Caller<READ>) -> impl IntoResponse {
    let (venues, tallies) = (
        survey(&app, &client).await,
        app.journal.read(orders::tallies).await.ok(),
    );
    // Gauges are written afresh, so that a removed venue's go with it. Names are plain, and need no escaping.
    let mut text = app.telemetry.render();
    let mut gauge = |name: &str, samples: Vec<(String, i64)>| {
        let _ = writeln!(text, "# TYPE ordermux_{name} gauge");
        samples
            .iter()
            .for_each(|(labels, value)| _ = writeln!(text, "ordermux_{name}{labels} {value}"));
    };
    let each = |value: &dyn Fn(&VenueView) -> Option<i64>| {
        venues
            .iter()
            .filter_map(|venue| Some((format!("{{venue=\"{}\"}}", venue.name), value(venue)?)))
            .collect()
    };
    let tally = |venue: &VenueView, figure: fn(&orders::Tally) -> i64| {
        Some(
            tallies
                .as_ref()?
                .iter()
                .find(|tally| tally.account == venue.account)
                .map_or(0, figure),
        )
    };
    let age = |tally: &orders::Tally| {
        tally
            .oldest_unknown
            .map_or(0, |id| (now_ms() - id.timestamp_ms().cast_signed()) / 1000)
    };
    gauge(
        "live_orders",
        each(&|venue| tally(venue, |tally| tally.live)),
    );
    gauge(
        "unknown_orders",
        each(&|venue| tally(venue, |tally| tally.unknown)),
    );
    gauge(
        "oldest_unknown_order_seconds",
        each(&|venue| tally(venue, age)),
    );
    gauge(
        "venue_cut_off",
        each(&|venue| Some((venue.health == "cut_off").into())),
    );
    gauge(
        "venue_streaming",
        each(&|venue| venue.streaming.map(i64::from)),
    );
    let budgets = venues.iter().flat_map(|venue| {
        venue.budgets.iter().filter_map(|budget| {
            Some((
                format!("{{venue=\"{}\",budget=\"{}\"}}", venue.name, budget.name),
                budget.remaining?,
            ))
        })
    });
    gauge("budget_remaining", budgets.collect());
    let stranded = tallies
        .iter()
        .flatten()
        .filter(|tally| app.tracker.link(&tally.account).is_none())
        .map(|tally| tally.live);
    let (halts, config_broken) = (
        app.halts.load().len() as i64,
        app.config_status.lock().error.is_some(),
    );
    for (name, value) in [
        ("stranded_orders", stranded.sum()),
        ("halts", halts),
        ("ready", obstacle(&app).is_none().into()),
        ("config_broken", config_broken.into()),
    ] {
        gauge(name, vec![(String::new(), value)]);
    }
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text)
}
