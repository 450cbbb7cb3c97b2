//! The background work that belongs to no one account.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::app::App;
use crate::journal::orders::{self, Filter};
use crate::journal::{Result, Survives, controls, events};
use crate::order::{Change, Fate, Mode, Order, Stage};

const CHECK_IN_EVERY: Duration = Duration::from_secs(1);
/// For the orders of a replica that was buried by one that then died itself.
const SWEEP_EVERY: Duration = Duration::from_secs(15);

pub async fn start(app: &Arc<App>) -> Result<()> {
    let listener = Arc::downgrade(app);
    app.journal.listen(move |orders| {
        listener
            .upgrade()
            .into_iter()
            .for_each(|app| app.tracker.hear(orders))
    });
    let latest_event = app.journal.read(events::latest).await?;
    super::enrol(app, &app.config.load());
    check_in(app).await?;
    sweep(app).await?;
    for tally in app
        .journal
        .read(orders::tallies)
        .await?
        .iter()
        .filter(|tally| app.tracker.link(&tally.account).is_none())
    {
        let (account, orders) = (&tally.account, tally.live);
        tracing::error!(
            account,
            orders,
            "no venue here can follow these orders; restore it, or set `account` on its successor"
        );
    }
    tokio::spawn(stay_alive(app.clone()));
    tokio::spawn(watch_controls(app.clone()));
    tokio::spawn(super::unwritten::keep_cancelling(app.clone()));
    tokio::spawn(keep_warm(app.clone()));
    tokio::spawn(prune(app.clone()));
    if app.journal.is_shared() {
        tokio::spawn(hear_other_replicas(app.clone(), latest_event));
    }
    Ok(())
}

/// Returns whether a replica was found gone.
async fn check_in(app: &App) -> Result<bool> {
    let (accounts, alone) = (
        app.tracker.roll_call(&app.config.load()),
        !app.journal.is_shared(),
    );
    let standing = app
        .journal
        .write_aside(Survives::OurCrash, move |tx| tx.check_in(&accounts, alone))
        .await?;
    app.budgets
        .slot
        .store(standing.slot, std::sync::atomic::Ordering::Relaxed);
    if !alone {
        app.tracker.assign(&standing.leases);
    }
    Ok(standing.buried)
}

/// What a dead process had in flight is unknown, and a spread that it left half done has failed.
async fn sweep(app: &App) -> Result<()> {
    let abandoned = app.journal.read(orders::abandoned).await?;
    let spread_of = |order: &Order| {
        order
            .intent
            .spread
            .filter(|(mode, _)| *mode == Mode::CancelOnFailure)
            .map(|(_, batch)| batch)
    };
    let spreads: HashSet<_> = abandoned
        .iter()
        .filter_map(|order| spread_of(order))
        .collect();
    if !spreads.is_empty() {
        cancel_matching(app, Filter::live(None), |order| {
            spread_of(order).is_some_and(|batch| spreads.contains(&batch))
        })
        .await?;
    }
    if !abandoned.is_empty() {
        tracing::warn!(
            orders = abandoned.len(),
            "looking for orders that were in flight when a process stopped"
        );
        app.journal
            .record(
                abandoned
                    .into_iter()
                    .map(|order| (order, Change::Abandoned))
                    .collect(),
            )
            .await;
    }
    Ok(())
}

/// Marks orders for cancelling, which whoever follows their accounts then does. Returns how many.
/// If the marks cannot be written that is an error, but this process still acts on them.
pub async fn cancel_matching(
    app: &App,
    filter: Filter,
    wanted: impl Fn(&Order) -> bool,
) -> Result<usize> {
    // An order that was not found may yet appear.
    let filter = Filter {
        up_to: Some(Stage::Settling),
        ..filter
    };
    let wanted = |order: &Order| {
        wanted(order) && (order.stage() < Stage::Settling || order.state.fate == Fate::NotPlaced)
    };
    let (mut before, mut count, mut written) = (None, 0, Ok(()));
    loop {
        let filter = filter.clone();
        let page = app
            .journal
            .read(move |db| orders::page(db, &filter, before, 1000))
            .await?;
        let updates: Arc<[_]> = page
            .orders
            .into_iter()
            .filter(|order| wanted(order))
            .map(|order| (order, Change::CancelRequested))
            .collect();
        count += updates
            .iter()
            .filter(|(order, _)| !order.status().is_final())
            .count();
        if !updates.is_empty() {
            written = written.and(app.journal.write_or_keep(updates).await.map(drop));
        }
        before = page.next;
        if before.is_none() {
            return written.map(|()| count);
        }
    }
}

async fn stay_alive(app: Arc<App>) {
    let mut sweep_at = Instant::now() + SWEEP_EVERY;
    loop {
        sleep(CHECK_IN_EVERY).await;
        app.telemetry.tidy();
        if app.tasks.is_closed() && app.tasks.is_empty() {
            return;
        }
        let Ok(buried) = check_in(&app).await else {
            continue;
        };
        while !app.journal.write_backlog().await && app.journal.trouble().is_none() {}
        // A commit that was reported as failed may have gone through, with no one told.
        if app.journal.take_past_trouble() {
            app.tracker
                .accounts
                .read()
                .values()
                .for_each(|enrolled| enrolled.account.reload.notify_one());
        }
        sweep_at = if buried { Instant::now() } else { sweep_at };
        if sweep_at <= Instant::now() && sweep(&app).await.is_ok() {
            sweep_at = Instant::now() + SWEEP_EVERY;
        }
    }
}

/// A failure here is the journal's, which reports it, and the next round tries again.
async fn watch_controls(app: Arc<App>) {
    loop {
        sleep(Duration::from_millis(200)).await;
        if app.journal.is_shared() {
            let _ = app.refresh_halts().await;
        }
        for (client, due_at) in app
            .journal
            .glance(1, controls::silent_clients)
            .await
            .unwrap_or_default()
        {
            if fire_dead_man(&app, client.clone(), due_at).await.is_err() {
                sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

/// The timer is cleared last, so that a crash on the way fires it again.
async fn fire_dead_man(app: &App, client: String, due_at: i64) -> Result<()> {
    app.purge(&client, None, None).await;
    let count = cancel_matching(app, Filter::live(Some(&client)), |_| true).await?;
    (app.journal)
        .write(Survives::AnyCrash, move |tx| {
            if tx.dead_man_stands(&client, due_at)? {
                tx.arm_dead_man(&client, 0)?;
                tx.audit(
                    &client,
                    "dead_man",
                    format!("the timer ran out; cancelling {count} orders"),
                )?;
            }
            Ok(())
        })
        .await
}

async fn keep_warm(app: Arc<App>) {
    loop {
        app.arrival_us();
        for venue in app
            .config
            .load()
            .venues
            .values()
            .filter(|venue| venue.link.take_probe_turn())
            .cloned()
        {
            tokio::spawn(tokio::time::timeout(Duration::from_secs(60), async move {
                if venue.link.probe().await {
                    venue.link.refresh_rules(&venue.preload).await;
                }
            }));
        }
        sleep(Duration::from_millis(250)).await;
    }
}

async fn prune(app: Arc<App>) {
    loop {
        let retention = app.config.load().retention;
        let millis = i64::try_from(retention.as_millis()).unwrap_or(i64::MAX);
        let more = app
            .journal
            .write(Survives::OurCrash, move |tx| tx.prune(millis))
            .await
            .unwrap_or(false);
        sleep(if more {
            Duration::from_millis(20)
        } else {
            retention.min(Duration::from_secs(30))
        })
        .await;
    }
}

async fn hear_other_replicas(app: Arc<App>, mut after: i64) {
    loop {
        let (accounts, replica) = (app.tracker.leased(), app.journal.replica());
        let wanted = accounts.clone();
        let stretch = app
            .journal
            .read(move |db| events::elsewhere(db, after, replica, &wanted))
            .await;
        let mut behind = false;
        // An account that was leased during the read may have loaded its orders before these changes.
        if let Some(stretch) = stretch
            .ok()
            .filter(|stretch| stretch.through != after && accounts == app.tracker.leased())
        {
            app.journal.announce(&stretch.items);
            (behind, after) = (stretch.through - after > 1000, stretch.through);
        }
        sleep(Duration::from_millis(if behind { 1 } else { 50 })).await;
    }
}
