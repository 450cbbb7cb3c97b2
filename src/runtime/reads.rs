//! Reads. Each shows every change that a caller was told of, on any replica: what the tables may
//! lack is taken first, from the engine or the log, and laid over them.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock;
use tokio::time::timeout;

use super::Runtime;
use super::term::Term;
use crate::engine::{Command, Engine, Overview, Reply, Role};
use crate::journal::{FillFilter, FillKey, FillPage, Page, Result};
use crate::order::record::{AuditEntry, Recent};
use crate::order::{Family, Filter, OrderId};

/// Status routes and metrics must answer while there is no leader.
const OVERVIEW_PATIENCE: Duration = Duration::from_secs(1);

impl Runtime {
    /// The leader's; failing that, this replica's own.
    pub async fn overview(self: &Arc<Self>) -> Overview {
        let term = self.term();
        if term.role != Role::Standby {
            return self.own_overview(&term).await;
        }
        if let Ok(Some(mut overview)) = timeout(OVERVIEW_PATIENCE, self.leaders_overview()).await {
            for venue in overview.venues.values_mut() {
                venue.streaming = None;
            }
            return overview;
        }
        let mut overview = self.own_overview(&term).await;
        if let Ok(Ok(halts)) = timeout(OVERVIEW_PATIENCE, self.journal().halts()).await {
            overview.halts = halts;
        }
        overview
    }

    async fn own_overview(self: &Arc<Self>, term: &Arc<Term>) -> Overview {
        match self
            .run_on(term, clock::monotonic(), Command::Inspect)
            .await
        {
            Ok(Reply::Overview(overview)) => *overview,
            _ => Overview::default(),
        }
    }

    async fn leaders_overview(&self) -> Option<Overview> {
        let cluster = self.cluster.as_ref()?;
        let now = clock::monotonic();
        let deadline = now + OVERVIEW_PATIENCE;
        match self
            .hand_over(cluster, now, deadline, &Command::Inspect)
            .await
        {
            Ok(Reply::Overview(overview)) => Some(*overview),
            _ => None,
        }
    }

    pub async fn order(&self, id: OrderId) -> Result<Option<Family>> {
        if let Some(term) = self.leading_term()
            && let Some(family) = term.read(|engine| engine.family(id))
        {
            return Ok(Some(family));
        }
        self.journal().order(id, self.recent().await?).await
    }

    pub async fn page(
        &self,
        filter: Filter,
        cursor: Option<OrderId>,
        limit: usize,
    ) -> Result<Page> {
        let recent = self.recent().await?;
        match self
            .journal()
            .page(filter.clone(), cursor, limit, recent)
            .await
        {
            Ok(page) => Ok(page),
            Err(error) => self.page_from_memory(&filter, cursor, limit).ok_or(error),
        }
    }

    /// `None` unless the engine surely holds every order that fits.
    fn page_from_memory(
        &self,
        filter: &Filter,
        cursor: Option<OrderId>,
        limit: usize,
    ) -> Option<Page> {
        let term = self.leading_term()?;
        let mut orders = term.read(|engine| engine.list(filter, cursor, limit + 1));
        let is_for_unfinished =
            !filter.statuses.is_empty() && filter.statuses.iter().all(|status| !status.is_final());
        // An id names one order only within one client.
        let names_one = filter.client.is_some() && filter.client_order_id.is_some();
        let is_hit = names_one && !orders.is_empty();
        if !is_for_unfinished && !is_hit {
            return None;
        }
        let mut next = None;
        if orders.len() > limit {
            orders.truncate(limit);
            next = orders.last().map(|family| family.order.id);
        }
        Some(Page { orders, next })
    }

    pub async fn fills(
        &self,
        filter: FillFilter,
        cursor: Option<FillKey>,
        limit: usize,
    ) -> Result<FillPage> {
        let recent = self.recent().await?;
        self.journal().fills(filter, cursor, limit, recent).await
    }

    pub async fn audit_trail(&self) -> Result<Vec<AuditEntry>> {
        self.journal().audit_trail(self.recent().await?).await
    }

    async fn recent(&self) -> Result<Recent> {
        match self.leading_term() {
            Some(term) => Ok(term.read(Engine::recent)),
            None => self.journal().unfolded().await,
        }
    }

    /// The current term, if its engine can be trusted to know the latest.
    fn leading_term(&self) -> Option<Arc<Term>> {
        let term = self.term();
        let is_leading = term.role != Role::Standby && !term.deposed.is_cancelled();
        (is_leading && !self.has_just_thawed()).then_some(term)
    }
}
