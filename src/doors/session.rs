//! The [`Session`] trait, which hands each call to the module that does the work.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ordermux_core::Problem;
use ordermux_core::door::{
    BotFill, BotOrder, CancelResult, Draft, Event, Page, Placement, Query, Session,
};
use tokio::sync::mpsc;

use super::visit::Visit;
use super::{cancelling, events, placing, reading};
use crate::config::Client;
use crate::engine::Command;

/// Even an admin sees and cancels only its own orders through a door.
pub struct BotSession {
    pub visit: Visit,
    pub client: Arc<Client>,
}

#[async_trait]
impl Session for BotSession {
    async fn place(&self, orders: Vec<Draft>) -> Vec<Placement> {
        placing::place(&self.visit, &self.client.name, orders).await
    }

    async fn cancel(&self, ids: &[String]) -> Vec<CancelResult> {
        cancelling::cancel(&self.visit, &self.client.name, ids).await
    }

    async fn cancel_all(
        &self,
        market: Option<&str>,
    ) -> Result<Vec<(String, CancelResult)>, Problem> {
        cancelling::cancel_all(&self.visit, &self.client.name, market).await
    }

    async fn arm_dead_man(&self, timeout: Duration) -> Result<(), Problem> {
        let command = Command::ArmDeadMan {
            client: self.client.name.clone(),
            timeout_ms: u32::try_from(timeout.as_millis()).unwrap_or(u32::MAX),
        };
        self.visit.stop(command).await?;
        Ok(())
    }

    async fn order(&self, id: &str) -> Result<Option<BotOrder>, Problem> {
        reading::order(&self.visit, &self.client.name, id).await
    }

    async fn open_orders(&self) -> Result<Vec<BotOrder>, Problem> {
        reading::open_orders(&self.visit, &self.client.name).await
    }

    async fn history(&self, query: &Query) -> Result<Page<BotOrder>, Problem> {
        reading::history(&self.visit, &self.client.name, query).await
    }

    async fn fills(&self, query: &Query) -> Result<Page<BotFill>, Problem> {
        reading::fills(&self.visit, &self.client.name, query).await
    }

    async fn fill(&self, id: &str) -> Result<Option<BotFill>, Problem> {
        reading::fill(&self.visit, &self.client.name, id).await
    }

    async fn events(&self) -> Result<mpsc::Receiver<Event>, Problem> {
        events::subscribe(&self.visit, &self.client).await
    }
}
