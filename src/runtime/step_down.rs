//! A leader steps down for a standby that reaches every venue that it does, and more.
//!
//! Replicas probe at different times, so when a venue goes down or comes back for all of them,
//! their reaches differ for a while. Both sides therefore probe the difference again first.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::join_all;
use ordermux_core::clock;
use tokio::time::sleep;

use super::Runtime;
use super::bounds::{self, guarded};
use super::presence::Presence;
use super::term::Term;
use crate::engine::{Engine, Role};
use crate::order::AccountId;

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// Bounds what the extra probes take of a venue's rate limit.
const PROBE_EVERY: Duration = Duration::from_secs(5);

type Reach = BTreeSet<AccountId>;

/// The standby's side.
pub async fn keep_volunteering(presence: Arc<Presence>) {
    loop {
        let gain = gain_over_leader(&presence);
        let is_volunteer = reaches_any(&presence.runtime, &gain).await;
        presence.is_volunteer.store(is_volunteer, Ordering::Relaxed);
        sleep(if gain.is_empty() {
            LOOK_EVERY
        } else {
            PROBE_EVERY
        })
        .await;
    }
}

fn gain_over_leader(presence: &Presence) -> Reach {
    let term = presence.runtime.term();
    let leaders = presence.surveys.borrow().reach.clone();
    match (leaders, term.read(Engine::reach)) {
        (Some(leaders), Some(own)) if term.role == Role::Standby => gain(&leaders, &own),
        _ => Reach::new(),
    }
}

/// The leader's side. It returns once a successor has been named.
pub async fn find_successor(presence: &Presence, term: &Term, epoch: i64) {
    let membership = &presence.cluster.membership;
    loop {
        sleep(LOOK_EVERY).await;
        let Some(own) = term.read(Engine::reach) else {
            continue;
        };
        // It would lose the stops that it has not recorded.
        if term
            .read(|engine| engine.journal_trouble(clock::now()))
            .is_some()
        {
            continue;
        }
        let volunteers = membership.volunteers().await.unwrap_or_default();
        let is_better = |reach: &Reach| !gain(&own, reach).is_empty();
        let Some(best) = volunteers.iter().find(|other| is_better(&other.reach)) else {
            continue;
        };
        if reaches_all(&presence.runtime, &gain(&own, &best.reach)).await {
            sleep(PROBE_EVERY).await;
        } else if let Ok(true) = membership.name_successor(epoch, best.replica).await {
            return;
        }
    }
}

/// What `other` reaches beyond `base`. Nothing, unless it also reaches all of `base`.
fn gain(base: &Reach, other: &Reach) -> Reach {
    if !other.is_superset(base) {
        return Reach::new();
    }
    other - base
}

async fn reaches_any(runtime: &Runtime, accounts: &Reach) -> bool {
    probe_each(runtime, accounts).await.contains(&true)
}

async fn reaches_all(runtime: &Runtime, accounts: &Reach) -> bool {
    !probe_each(runtime, accounts).await.contains(&false)
}

async fn probe_each(runtime: &Runtime, accounts: &Reach) -> Vec<bool> {
    join_all(accounts.iter().map(|account| probe(runtime, account))).await
}

async fn probe(runtime: &Runtime, account: &AccountId) -> bool {
    let config = runtime.config();
    let mut policies = config.venues.values().map(|venue| &venue.policy);
    let Some(venue) = policies.find(|venue| venue.account == *account) else {
        return false;
    };
    let Ok(client) = runtime.services.venues.get(venue) else {
        return false;
    };
    let probed = guarded(bounds::for_reads(venue.timeout), client.probe()).await;
    probed.flatten().is_ok()
}
