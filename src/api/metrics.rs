//! Prometheus metrics. Gauges are written afresh at each scrape, so that a removed venue's go
//! with it.

use axum::http::header;
use axum::response::IntoResponse;
use ordermux_core::clock::{now_ms, whole_millis};

use super::caller::{Caller, READ};
use super::gauges::Page;
use super::holdings_metrics;
use super::problem::Failure;
use super::venues::{VenueView, venue_views};
use crate::engine::{AccountOverview, Overview};
use crate::runtime::Runtime;

/// Prometheus metrics
#[utoipa::path(
    get,
    path = "/metrics",
    tag = "status",
    responses(
        (status = 200, description = "The metrics, as text", content_type = "text/plain", body = String),
        Failure,
    )
)]
pub async fn metrics(caller: Caller<READ>) -> impl IntoResponse {
    let runtime = &caller.runtime;
    let overview = runtime.overview().await;
    let venues = venue_views(&runtime.config(), &overview, &caller.client);
    let orders_at = |venue: &VenueView| {
        let orders = overview.accounts.get(&venue.account);
        orders.cloned().unwrap_or_default()
    };

    let mut page = Page(runtime.telemetry().render());
    page.by_venue("live_orders", &venues, |venue| Some(orders_at(venue).live));
    page.by_venue("unknown_orders", &venues, |venue| {
        Some(orders_at(venue).unknown)
    });
    page.by_venue("oldest_unknown_order_seconds", &venues, |venue| {
        Some(oldest_unknown_seconds(&orders_at(venue)))
    });
    page.by_venue("presumed_orders", &venues, |venue| {
        i64::try_from(orders_at(venue).presumed).ok()
    });
    page.by_venue("wrongly_presumed_orders", &venues, |venue| {
        i64::try_from(orders_at(venue).turned_up).ok()
    });
    page.by_venue("venue_cut_off", &venues, |venue| {
        Some(i64::from(venue.health == "cut_off"))
    });
    page.by_venue("venue_streaming", &venues, |venue| {
        venue.streaming.map(i64::from)
    });
    page.by_venue("live_books", &venues, |venue| {
        i64::try_from(runtime.warm_books(&venue.name)?).ok()
    });
    let config = runtime.config();
    let signer_of = |venue: &VenueView| config.venues.get(&*venue.name)?.adapter.wallet()?.health();
    page.by_venue("signer_failing", &venues, |venue| {
        Some(signer_of(venue)?.is_failing.into())
    });
    page.by_venue("signer_blocks_cancels", &venues, |venue| {
        Some(signer_of(venue)?.blocks_cancels.into())
    });
    page.by_venue("signer_latency_milliseconds", &venues, |venue| {
        Some(whole_millis(signer_of(venue)?.latency))
    });
    page.budgets(&venues);
    holdings_metrics::add(&mut page, &runtime.config(), &overview, &caller.client);
    page.single("stranded_orders", stranded_orders(runtime, &overview));
    page.single("halts", overview.halts.len() as i64);
    page.single("ready", i64::from(runtime.not_ready().is_none()));
    let is_config_broken = runtime.config_status().error.is_some();
    page.single("config_broken", i64::from(is_config_broken));

    let content_type = "text/plain; version=0.0.4";
    ([(header::CONTENT_TYPE, content_type)], page.0)
}

fn oldest_unknown_seconds(orders: &AccountOverview) -> i64 {
    match orders.oldest_unknown {
        Some(id) => (now_ms() - id.created_at()) / 1000,
        None => 0,
    }
}

/// The orders that nothing here can follow or cancel, and that no other alert covers.
fn stranded_orders(runtime: &Runtime, overview: &Overview) -> i64 {
    let mut count = 0;
    for (id, account) in &overview.accounts {
        if account.stranded || runtime.is_removed_and_cannot_sign(id) {
            count += account.live;
        } else {
            count += account.hidden;
        }
    }
    count
}

impl Page {
    fn by_venue(
        &mut self,
        name: &str,
        venues: &[VenueView],
        value: impl Fn(&VenueView) -> Option<i64>,
    ) {
        self.declare(name);
        for venue in venues {
            if let Some(value) = value(venue) {
                self.sample(name, &format!(r#"{{venue="{}"}}"#, venue.name), value);
            }
        }
    }

    fn budgets(&mut self, venues: &[VenueView]) {
        let name = "budget_remaining";
        self.declare(name);
        for venue in venues {
            for budget in &venue.budgets {
                if let Some(remaining) = budget.remaining {
                    let labels = format!(r#"{{venue="{}",budget="{}"}}"#, venue.name, budget.name);
                    self.sample(name, &labels, remaining);
                }
            }
        }
    }
}
