//! A replica's life on PostgreSQL: it stands by until the leader is gone, leads until it is deposed
//! or steps down, and stands by again.

use std::sync::Arc;
use std::time::Duration;

use ordermux_core::clock;
use tokio::time::sleep;

use super::leading::Leadership;
use super::presence::Presence;
use super::takeover::Takeover;
use super::{Runtime, step_down};
use crate::journal::Result;
use crate::journal::cluster::Cluster;

/// Leaves the other standbys a turn.
const AFTER_A_FAILURE: Duration = Duration::from_secs(1);

/// Returns once this replica leads or stands by.
pub async fn join(runtime: Arc<Runtime>, cluster: Arc<Cluster>) -> Result<()> {
    let presence = Presence::start(runtime.clone(), cluster).await?;
    let survey = presence.surveys.borrow().clone();
    let mut leadership = None;
    if Takeover::is_due_at_start(&survey) {
        leadership = try_to_lead(&presence, survey.epoch).await?;
    }
    if leadership.is_none() {
        runtime.stand_by();
        tracing::info!("standing by, since another replica leads");
    }
    tokio::spawn(step_down::keep_volunteering(presence.clone()));
    runtime.election.spawn(take_part(presence, leadership));
    Ok(())
}

async fn take_part(presence: Arc<Presence>, mut first: Option<Leadership>) {
    loop {
        let leadership = match first.take() {
            Some(leadership) => Some(leadership),
            None => wait_to_lead(&presence).await,
        };
        let Some(leadership) = leadership else {
            return;
        };
        leadership.run().await;
    }
}

/// `None` if the process is stopping.
async fn wait_to_lead(presence: &Arc<Presence>) -> Option<Leadership> {
    let stopping = &presence.runtime.stopping;
    let mut takeover = Takeover::new(presence.cluster.replica());
    let mut surveys = presence.surveys.subscribe();
    loop {
        stopping
            .run_until_cancelled(surveys.changed())
            .await?
            .ok()?;
        let survey = surveys.borrow_and_update().clone();
        if !takeover.is_due(&survey, clock::monotonic()) {
            continue;
        }
        match try_to_lead(presence, survey.epoch).await {
            Ok(Some(leadership)) => return Some(leadership),
            Ok(None) => {}
            Err(error) => {
                tracing::error!(%error, "cannot take over as leader");
                sleep(AFTER_A_FAILURE).await;
                surveys.mark_unchanged();
            }
        }
    }
}

/// `None` if another replica was first.
async fn try_to_lead(presence: &Arc<Presence>, seen_epoch: i64) -> Result<Option<Leadership>> {
    let cluster = &presence.cluster;
    let epoch = seen_epoch + 1;
    // First the lock, or the others would see a new leader that seems dead.
    cluster.membership.stand_for(epoch).await?;
    let term = presence
        .runtime
        .lead(cluster.replica(), Some(seen_epoch))
        .await;
    if let Ok(Some(term)) = term {
        tracing::info!(epoch, "this replica leads");
        return Ok(Some(Leadership::start(presence.clone(), term, epoch)));
    }
    cluster.membership.release_lock().await;
    term.map(|_| None)
}
