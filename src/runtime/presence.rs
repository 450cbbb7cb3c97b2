//! A replica's regular contact with the database: it checks in, and looks at the leader.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ordermux_core::clock;
use tokio::sync::watch;
use tokio::time::sleep;

use super::Runtime;
use crate::engine::{Engine, Role};
use crate::journal::Result;
use crate::journal::cluster::{CheckIn, Cluster, Survey};

const CHECK_IN_EVERY: Duration = Duration::from_secs(1);
const SURVEY_EVERY: Duration = Duration::from_millis(100);
/// A survey is also how a standby learns of new events.
const SURVEY_FOR_EVENTS_EVERY: Duration = Duration::from_millis(50);

pub struct Presence {
    pub runtime: Arc<Runtime>,
    pub cluster: Arc<Cluster>,
    pub surveys: watch::Sender<Survey>,
    pub is_volunteer: AtomicBool,
}

impl Presence {
    /// Returns after the first check-in and the first survey.
    pub async fn start(runtime: Arc<Runtime>, cluster: Arc<Cluster>) -> Result<Arc<Self>> {
        let presence = Arc::new(Self {
            runtime,
            cluster,
            surveys: watch::Sender::default(),
            is_volunteer: AtomicBool::new(false),
        });
        presence.check_in().await?;
        presence.survey().await?;
        tokio::spawn(presence.clone().keep_up());
        Ok(presence)
    }

    /// A failure shows in readiness, and the next round tries again.
    async fn keep_up(self: Arc<Self>) {
        let mut checked_in_at = clock::monotonic();
        loop {
            let has_listeners = self.runtime.services.changes.receiver_count() > 0;
            if has_listeners && self.runtime.term().role == Role::Standby {
                sleep(SURVEY_FOR_EVENTS_EVERY).await;
            } else {
                sleep(SURVEY_EVERY).await;
            }
            let has_answered = self.survey().await.is_ok();
            if has_answered && clock::monotonic().since(checked_in_at) >= CHECK_IN_EVERY {
                checked_in_at = clock::monotonic();
                let _ = self.check_in().await;
            }
        }
    }

    async fn check_in(&self) -> Result<()> {
        let said = CheckIn {
            reach: self.runtime.term().read(Engine::reach),
            is_volunteer: self.is_volunteer.load(Ordering::Relaxed),
        };
        let slot = self.cluster.membership.check_in(&said).await?;
        self.runtime.gate.set_slot(slot);
        Ok(())
    }

    async fn survey(&self) -> Result<()> {
        let survey = self.cluster.membership.survey().await?;
        let last_event = survey.last_event;
        let before = self.surveys.send_replace(survey);
        if before.last_event != last_event {
            self.runtime.services.changes.send_replace(());
        }
        Ok(())
    }
}
