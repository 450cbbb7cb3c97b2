//! Logs, Prometheus metrics, and the recent figures that the console charts.

use std::collections::VecDeque;
use std::time::Duration;

use metrics::{counter, histogram};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use ordermux_core::clock::now_ms;
use parking_lot::Mutex;
use serde::Serialize;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use utoipa::ToSchema;

const BUCKETS: &[f64] = &[
    0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0,
];
const OUTCOMES: [&str; 4] = ["accepted", "rejected", "unknown", "not_sent"];
const SLICE_MS: i64 = 5000;
const SLICES: usize = 120;

/// Only our own crates log: the HTTP and database libraries would print headers and bodies.
pub fn start_logging(level: LevelFilter, json: bool) {
    let only_ours = Targets::new().with_target("ordermux", level);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false);
    let lines = if json {
        lines
            .json()
            .flatten_event(true)
            .with_span_list(false)
            .boxed()
    } else {
        lines.boxed()
    };
    tracing_subscriber::registry()
        .with(only_ours)
        .with(lines)
        .init();
}

/// Five seconds of this replica's work.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct Slice {
    /// Unix milliseconds.
    pub from: i64,
    /// Accepted, rejected, unknown and not sent.
    pub outcomes: [u64; 4],
    pub requests: u64,
    /// Sums over `requests`, in microseconds.
    pub added_us: u64,
    pub venue_us: u64,
}

pub struct Telemetry {
    prometheus: Option<PrometheusHandle>,
    recent: Mutex<VecDeque<Slice>>,
}

impl Telemetry {
    pub(super) fn install() -> Self {
        let prometheus = PrometheusBuilder::new()
            .set_buckets(BUCKETS)
            .and_then(PrometheusBuilder::install_recorder);
        Self {
            prometheus: prometheus.ok(),
            recent: Mutex::default(),
        }
    }

    fn add_to_slice(&self, add: impl FnOnce(&mut Slice)) {
        let from = now_ms() / SLICE_MS * SLICE_MS;
        let mut recent = self.recent.lock();
        if recent.back().is_none_or(|slice| slice.from < from) {
            recent.push_back(Slice {
                from,
                ..Slice::default()
            });
        }
        if recent.len() > SLICES {
            recent.pop_front();
        }
        if let Some(slice) = recent.back_mut() {
            add(slice);
        }
    }

    /// `outcome` is a place in [`Slice::outcomes`]. `venue` becomes a label, so it must not be a
    /// caller's own text.
    pub fn count(&self, venue: &str, outcome: usize, orders: u64) {
        let Some(&name) = OUTCOMES.get(outcome) else {
            return;
        };
        counter!("ordermux_orders_total", "venue" => venue.to_owned(), "outcome" => name)
            .increment(orders);
        self.add_to_slice(|slice| {
            if let Some(count) = slice.outcomes.get_mut(outcome) {
                *count += orders;
            }
        });
    }

    /// One request to a venue: the time that ordermux spent around it, and the venue's own.
    pub(super) fn time(&self, venue: &str, added: Duration, at_venue: Duration) {
        histogram!("ordermux_added_latency_seconds", "venue" => venue.to_owned()).record(added);
        histogram!("ordermux_venue_latency_seconds", "venue" => venue.to_owned()).record(at_venue);
        self.add_to_slice(|slice| {
            slice.requests += 1;
            slice.added_us += added.as_micros() as u64;
            slice.venue_us += at_venue.as_micros() as u64;
        });
    }

    pub fn recent(&self) -> Vec<Slice> {
        self.recent.lock().iter().cloned().collect()
    }

    /// Folds samples into their buckets, so that they do not pile up when nothing scrapes.
    pub(super) fn tidy(&self) {
        if let Some(prometheus) = &self.prometheus {
            prometheus.run_upkeep();
        }
    }

    pub fn render(&self) -> String {
        let text = self.prometheus.as_ref().map(PrometheusHandle::render);
        text.unwrap_or_default()
    }
}
