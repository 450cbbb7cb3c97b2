//! Stands between the trial's engine and the adapter. It watches the stream, lets one order break
//! the market's rules, and keeps off everything that could end an order which is not the trial's.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use ordermux_core::catalogue::Listing;
use ordermux_core::venue::{BatchMode, CancelAnswer, Diagnosis, StreamEvent};
use ordermux_core::{
    Book, Decimal, Finding, Lane, Market, OrderRequest, Placed, Problem, Profile, Shaped, Staged,
    Venue, socket,
};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::mpsc;

use super::baseline::Baseline;

const MAX_PUSHED_IDS: usize = 100_000;
const MAX_QUEUED_EVENTS: usize = 1024;

pub struct Witness {
    pub adapter: Arc<dyn Venue>,
    pub stream: Mutex<StreamNotes>,
    /// The one price and size that are let through, and the looser rules that they fit.
    pub exemption: Mutex<Option<(Decimal, Decimal, Arc<Market>)>>,
    /// An order of the trial that has ended, to be named in the next cancel too.
    pub add_to_cancel: Mutex<Option<Placed>>,
    /// Of the latest run that was not finished. No order that was open before that run may be
    /// taken for a lost one of its own.
    pub baseline: Mutex<Option<Baseline>>,
    profile: Profile,
}

#[derive(Default)]
pub struct StreamNotes {
    pub was_live: bool,
    pub pushed_ids: BTreeSet<String>,
    pub last_failure: Option<Problem>,
}

impl Witness {
    pub fn new(adapter: Arc<dyn Venue>) -> Self {
        let real = adapter.profile();
        let mut profile = Profile {
            account: real.account.clone(),
            capabilities: real.capabilities.clone(),
            timeout: real.timeout,
            order_cost: real.order_cost.clone(),
            limits: real.limits.clone(),
        };
        // Once heartbeats stop, the venue cancels every order of the key.
        profile.capabilities.heartbeat = false;
        Self {
            adapter,
            stream: Mutex::default(),
            exemption: Mutex::default(),
            add_to_cancel: Mutex::default(),
            baseline: Mutex::default(),
            profile,
        }
    }

    fn note(&self, event: &StreamEvent) {
        let mut notes = self.stream.lock();
        match event {
            StreamEvent::Live => notes.was_live = true,
            StreamEvent::Report(report) if notes.pushed_ids.len() < MAX_PUSHED_IDS => {
                notes.pushed_ids.insert(report.venue_order_id.clone());
            }
            StreamEvent::Report(_) => {}
        }
    }
}

#[async_trait]
impl Venue for Witness {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    async fn ready(&self, lane: Lane) -> Result<(), Problem> {
        self.adapter.ready(lane).await
    }

    async fn probe(&self, lane: Lane) -> Result<(), Problem> {
        self.adapter.probe(lane).await
    }

    async fn market(&self, name: &str, lane: Lane) -> Result<Market, Problem> {
        self.adapter.market(name, lane).await
    }

    async fn book(&self, market: &Market, lane: Lane) -> Result<Book, Problem> {
        self.adapter.book(market, lane).await
    }

    async fn outcomes(&self, slug: &str) -> Result<Vec<Listing>, Problem> {
        self.adapter.outcomes(slug).await
    }

    async fn payout(&self, market: &str) -> Result<Option<Decimal>, Problem> {
        self.adapter.payout(market).await
    }

    fn shape(&self, order: &OrderRequest, market: &Arc<Market>) -> Result<Shaped, Problem> {
        let exemption = self.exemption.lock().clone();
        if let Some((price, size, looser)) = exemption
            && order.price == Some(price)
            && order.size == Some(size)
        {
            return self.adapter.shape(order, &looser);
        }
        self.adapter.shape(order, market)
    }

    fn preview(&self, order: &Shaped) -> Value {
        self.adapter.preview(order)
    }

    fn stage(
        self: Arc<Self>,
        orders: &[&Shaped],
        batch_mode: BatchMode,
    ) -> Result<Arc<dyn Staged>, Problem> {
        self.adapter.clone().stage(orders, batch_mode)
    }

    async fn look_up(&self, orders: &[Placed], lane: Lane) -> Vec<Finding> {
        let mut findings = self.adapter.look_up(orders, lane).await;
        let Some(baseline) = &*self.baseline.lock() else {
            return findings;
        };
        for finding in &mut findings {
            if let Finding::Candidates(search) = finding {
                let candidates = &mut search.candidates;
                candidates.retain(|report| !baseline.was_open(&report.venue_order_id));
            }
        }
        findings
    }

    async fn cancel(&self, orders: &[Placed]) -> Vec<CancelAnswer> {
        let mut all = orders.to_vec();
        all.extend(self.add_to_cancel.lock().take());
        let mut answers = self.adapter.cancel(&all).await;
        answers.truncate(orders.len());
        answers
    }

    async fn wipe(&self, _: Option<&Market>) -> Result<(), Problem> {
        Err(Problem::lacking("cancel of a whole account in a trial"))
    }

    async fn stream(&self, events: &mpsc::Sender<StreamEvent>) -> Result<(), Problem> {
        let (own, mut inbox) = mpsc::channel(MAX_QUEUED_EVENTS);
        let listen = async move { self.adapter.stream(&own).await };
        let pass_on = async move {
            while let Some(event) = inbox.recv().await {
                self.note(&event);
                socket::deliver(events, event).await?;
            }
            Ok(())
        };
        let (listened, passed_on) = tokio::join!(listen, pass_on);
        self.stream.lock().last_failure = listened.clone().err();
        listened.and(passed_on)
    }

    async fn diagnose(&self) -> Vec<Diagnosis> {
        self.adapter.diagnose().await
    }
}
