//! Orders that are in a SQLite journal's inbox and not yet in its tables.

use std::path::{Path, PathBuf};

use crate::harness::*;

fn file(rig: &Rig, suffix: &str) -> PathBuf {
    rig.folder.path().join(format!("ordermux.db{suffix}"))
}

fn stored_orders(journal: &Path) -> i64 {
    let db = rusqlite::Connection::open(journal).unwrap();
    db.query_row("SELECT count(*) FROM orders", [], |row| row.get(0))
        .unwrap()
}

/// The tables as they are now.
struct Snapshot(Vec<u8>);

impl Snapshot {
    fn take(rig: &Rig) -> Self {
        let copy = file(rig, "-snapshot");
        let db = rusqlite::Connection::open(file(rig, "")).unwrap();
        db.execute("VACUUM INTO ?1", [copy.to_str()]).unwrap();
        Self(std::fs::read(copy).unwrap())
    }

    /// As a power loss does that takes every later write of the tables, and spares the synced inbox.
    async fn cut_the_power(&self, rig: &mut Rig) {
        rig.proxy.kill().await;
        ["-wal", "-shm"]
            .iter()
            .for_each(|suffix| std::fs::remove_file(file(rig, suffix)).unwrap());
        std::fs::write(file(rig, ""), &self.0).unwrap();
    }
}

fn one_each() -> [Value; 5] {
    Venue::ALL.map(|venue| resting(venue, venue.name()))
}

async fn assert_all_replay(rig: &Rig, results: &[Value]) {
    for (again, first) in rig.desk().place_all(&one_each()).await.iter().zip(results) {
        assert_eq!(
            (&again["replayed"], &again["order_id"]),
            (&json!(true), &first["order_id"])
        );
        rig.desk()
            .sees(
                first,
                json!({"status": "open", "venue_order_id": first["venue_order_id"]}),
            )
            .await;
    }
    assert_eq!(Venue::ALL.map(|venue| rig.open_at(venue)), [1; 5]);
}

/// A write to the tables sends orders that come meanwhile round the inbox, and the first pruning is one.
async fn start_quiet(setup: Setup) -> Rig {
    let rig = setup.start().await;
    rig.desk().cancel("nothing").await;
    rig
}

#[tokio::test]
async fn a_power_loss_forgets_no_id_exposure_or_spend_and_reuses_no_event_id() {
    let setup = Setup::default()
        .limited()
        .set("clients.desk.limits", "max_open_orders = 6");
    let mut rig = start_quiet(setup.set("venues.kuest", "rate_limit = { orders_10min = 1 }")).await;
    let before = Snapshot::take(&rig);
    let results = rig.desk().place_all(&one_each()).await;
    let seen = rig.desk().events(0, 1).await[0].0;
    before.cut_the_power(&mut rig).await;
    assert_eq!(stored_orders(&file(&rig, "")), 0);

    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
    let resumed = rig
        .desk()
        .request("GET", "/v1/events", "")
        .header("last-event-id", seen)
        .send()
        .await;
    assert_eq!(resumed.unwrap().status(), 410);
    assert!(rig.desk().events(0, 5).await[0].0 > seen);
    let spent = rig
        .desk()
        .batch(&[resting(Venue::Kuest, "spent")], json!({"max_wait_ms": 0}))
        .await;
    assert_eq!(verdicts(&spent), ["not_sent rate_limited"]);
    let more = rig
        .desk()
        .place_all(&["sixth", "seventh"].map(|id| resting(Venue::Xt, id)))
        .await;
    assert_eq!(verdicts(&more), ["accepted", "not_sent risk_limit"]);
}

#[tokio::test]
async fn an_order_whose_outcome_was_torn_is_looked_for() {
    let mut rig = start_quiet(Setup::default()).await;
    let before = Snapshot::take(&rig);
    let results = rig.desk().place_all(&one_each()).await;
    before.cut_the_power(&mut rig).await;
    let mut inbox = std::fs::read(file(&rig, "-inbox")).unwrap();
    let end = inbox.iter().rposition(|byte| *byte != 0).unwrap();
    inbox[end - 20..].fill(0);
    std::fs::write(file(&rig, "-inbox"), inbox).unwrap();

    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
    assert!(rig.proxy.log().contains("in flight when a process stopped"));
}

#[tokio::test]
async fn an_id_that_was_freed_and_used_again_names_the_later_order() {
    let mut rig =
        start_quiet(Setup::default().set("clients.desk.limits", "max_open_orders = 2")).await;
    let before = Snapshot::take(&rig);
    let order = resting(Venue::Nado, "a");
    let too_large = with(
        resting(Venue::Nado, "refused"),
        json!({"size": "100000000"}),
    );
    let results = rig
        .desk()
        .batch(
            &[too_large, order.clone()],
            json!({"mode": "stop_on_failure"}),
        )
        .await;
    assert_eq!(
        verdicts(&results),
        ["rejected insufficient_funds", "not_sent skipped"]
    );
    let second = rig.desk().placed(order.clone()).await;
    before.cut_the_power(&mut rig).await;

    rig.proxy = Proxy::start(&rig.file()).await;
    assert_eq!(
        rig.desk().placed(order).await["order_id"],
        second["order_id"]
    );
    assert_eq!(
        (
            rig.desk().all_orders("").await.len(),
            rig.open_at(Venue::Nado)
        ),
        (2, 1)
    );
    rig.desk().cancel("a").await;
    rig.desk()
        .placed(resting(
            Venue::Xt,
            "the withdrawn order holds nothing of the limit",
        ))
        .await;
}

#[tokio::test]
async fn a_missing_inbox_is_refused_after_a_crash_and_not_needed_after_a_stop() {
    let mut rig = Setup::default().start().await;
    let results = rig.desk().place_all(&one_each()).await;
    rig.proxy.signal("TERM");
    assert!(rig.proxy.exit().await.success());
    std::fs::remove_file(file(&rig, "-inbox")).unwrap();
    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;

    rig.proxy.kill().await;
    std::fs::remove_file(file(&rig, "-inbox")).unwrap();
    let refusal = Proxy::try_start(&rig.file(), "true").await.err().unwrap();
    assert!(
        refusal.contains("ordermux.db-inbox is missing") && refusal.contains("create it empty")
    );
    std::fs::write(file(&rig, "-inbox"), "").unwrap();
    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
}

#[tokio::test]
async fn a_backup_has_them_and_stands_alone() {
    let mut rig = start_quiet(Setup::default()).await;
    let before = Snapshot::take(&rig);
    let results = rig.desk().place_all(&one_each()).await;
    before.cut_the_power(&mut rig).await;
    let backup = command(&["journal", "backup", "copy.db"])
        .current_dir(rig.folder.path())
        .output()
        .await;
    assert!(backup.unwrap().status.success());
    assert_eq!(stored_orders(&file(&rig, "")), 0);

    // Restored beside the inbox that it was made from, it takes nothing in twice.
    std::fs::rename(rig.folder.path().join("copy.db"), file(&rig, "")).unwrap();
    assert_eq!(stored_orders(&file(&rig, "")), 5);
    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
    assert_eq!(rig.desk().all_orders("").await.len(), 5);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_import_has_them() {
    let mut rig = start_quiet(Setup::default()).await;
    let before = Snapshot::take(&rig);
    let results = rig.desk().place_all(&one_each()).await;
    before.cut_the_power(&mut rig).await;
    let cluster = postgres::Cluster::start().await;
    rig.write(&Setup::default().set("journal", &format!("url = '{}'", cluster.url())));
    let import = command(&["journal", "import", "ordermux.db"])
        .current_dir(rig.folder.path())
        .output()
        .await;
    assert_eq!(
        String::from_utf8(import.unwrap().stdout).unwrap(),
        "Imported 5 orders.\n"
    );
    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
}

#[tokio::test]
async fn a_crash_after_the_file_has_wrapped_loses_nothing() {
    let mut rig = Setup::default()
        .set("venues.xt", "timeout_ms = 60000")
        .start()
        .await;
    let first_position = |rig: &Rig| std::fs::read(file(rig, "-inbox")).unwrap()[..16].to_vec();
    let (mut first_lap, mut placed) = (None, 0);
    while first_lap
        .as_ref()
        .is_none_or(|header| *header == first_position(&rig))
    {
        // Refused orders leave the tracker nothing to do.
        let order = |n| {
            with(
                resting(Venue::Xt, &format!("{n:064}")),
                json!({"size": "100000000"}),
            )
        };
        let results = rig
            .desk()
            .place_all(&(placed..placed + 100).map(order).collect::<Vec<_>>())
            .await;
        assert_eq!(verdicts(&results), ["rejected insufficient_funds"; 100]);
        placed += 100;
        assert!(placed < 50_000, "orders are not going by the inbox");
        first_lap = first_lap.or(Some(first_position(&rig)).filter(|header| header != &[0; 16]));
    }
    rig.crash_and_restart().await;
    assert_eq!(rig.desk().all_orders("status=rejected").await.len(), placed);
}
