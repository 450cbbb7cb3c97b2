//! What a crash or a power loss leaves of a SQLite journal, and what becomes of it.

use std::fs;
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

fn run_sql(rig: &Rig, sql: &str) {
    let db = rusqlite::Connection::open(file(rig, "")).unwrap();
    db.execute_batch(sql).unwrap();
}

/// A proxy whose orders reach the log and never the tables.
async fn start_without_folding(setup: Setup) -> Rig {
    let rig = setup.start().await;
    let obstacle = "CREATE TRIGGER obstacle BEFORE INSERT ON orders \
                    BEGIN SELECT RAISE(ABORT, 'not now'); END";
    run_sql(&rig, obstacle);
    rig
}

async fn kill_with_orders_in_the_log(rig: &mut Rig) {
    rig.proxy.kill().await;
    run_sql(rig, "DROP TRIGGER obstacle");
    assert_eq!(stored_orders(&file(rig, "")), 0);
}

fn one_each() -> [Value; 5] {
    Venue::ALL.map(|venue| resting(venue, venue.name()))
}

/// Places an order at each venue. Also returns the -wal file as it was while they were in flight,
/// which is all that had to be synced.
async fn place_and_copy_the_wal(rig: &Rig) -> (Vec<Value>, Vec<u8>) {
    for venue in Venue::ALL {
        let stall = Fault::StallAfter(millis(2000));
        rig.sandbox.inject(venue, Route::Place, stall, 1);
    }
    let copy = async {
        let have_arrived = async || Venue::ALL.map(|venue| rig.open_at(venue)) == [1; 5];
        until("the orders to arrive", have_arrived).await;
        fs::read(file(rig, "-wal")).unwrap()
    };
    let desk = rig.desk();
    let orders = one_each();
    tokio::join!(desk.place_all(&orders), copy)
}

fn patient() -> Setup {
    Setup::default().set("venues.*", "timeout_ms = 60000")
}

async fn assert_all_replay(rig: &Rig, results: &[Value]) {
    for (again, first) in rig.desk().place_all(&one_each()).await.iter().zip(results) {
        assert_eq!(again["replayed"], true);
        assert_eq!(again["order_id"], first["order_id"]);
        let open = json!({"status": "open", "venue_order_id": first["venue_order_id"]});
        rig.desk().sees(first, open).await;
    }
    assert_eq!(Venue::ALL.map(|venue| rig.open_at(venue)), [1; 5]);
}

async fn refusal(rig: &Rig) -> String {
    let started = Proxy::try_start(&rig.file(), "true").await;
    started.err().expect("it started")
}

#[tokio::test]
async fn a_power_loss_forgets_no_id_exposure_or_spend_and_reuses_no_event_id() {
    let setup = patient()
        .limited()
        .set("clients.desk.limits", "max_open_orders = 6")
        .set("venues.kuest", "rate_limit = { orders_10min = 1 }");
    let mut rig = setup.start().await;
    let (results, synced) = place_and_copy_the_wal(&rig).await;
    let seen = rig.desk().events(0, 1).await[0].0;
    rig.proxy.kill().await;
    fs::write(file(&rig, "-wal"), synced).unwrap();

    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
    let desk = rig.desk();
    let request = desk.request("GET", "/v1/events", "");
    let resumed = request.header("last-event-id", seen).send().await;
    assert_eq!(resumed.unwrap().status(), 410);
    assert!(desk.events(0, 5).await[0].0 > seen);
    let spent = [resting(Venue::Kuest, "spent")];
    let spent = desk.batch(&spent, json!({"max_wait_ms": 0})).await;
    assert_eq!(verdicts(&spent), ["not_sent rate_limited"]);
    let more = desk.place_all(&many_resting(Venue::Xt, "more", 2)).await;
    assert_eq!(verdicts(&more), ["accepted", "not_sent risk_limit"]);
}

fn place_in(bytes: &[u8], text: &str) -> usize {
    let mut windows = bytes.windows(text.len());
    let place = windows.position(|window| window == text.as_bytes());
    place.unwrap()
}

#[tokio::test]
async fn an_order_whose_outcome_was_torn_is_looked_for() {
    let mut rig = patient().start().await;
    let (results, _) = place_and_copy_the_wal(&rig).await;
    rig.proxy.kill().await;
    let mut wal = fs::read(file(&rig, "-wal")).unwrap();
    let first_outcome = place_in(&wal, "\"placed\"");
    wal[first_outcome..].fill(0);
    fs::write(file(&rig, "-wal"), wal).unwrap();

    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
    assert!(rig.proxy.log().contains("in flight when a process stopped"));
}

#[tokio::test]
async fn a_wal_file_that_was_cut_short_is_refused_until_the_loss_is_accepted() {
    let mut rig = Setup::default().start().await;
    let results = rig.desk().place_all(&one_each()).await;
    rig.desk().placed(resting(Venue::Xt, "cut off")).await;
    rig.desk().cancel("cut off").await;
    rig.proxy.kill().await;
    let wal = fs::read(file(&rig, "-wal")).unwrap();
    fs::write(file(&rig, "-wal"), &wal[..place_in(&wal, "cut off")]).unwrap();

    let refusal = refusal(&rig).await;
    assert!(refusal.contains("-wal file is missing or cut short"));
    assert!(refusal.contains("ordermux.db-mark to accept the loss"));
    fs::write(file(&rig, "-mark"), "").unwrap();
    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
}

#[tokio::test]
async fn a_missing_mark_is_refused_after_a_crash_and_not_needed_after_a_stop() {
    let mut rig = Setup::default().start().await;
    let results = rig.desk().place_all(&one_each()).await;
    rig.proxy.signal("TERM");
    assert!(rig.proxy.exit().await.success());
    assert!(!file(&rig, "-mark").exists());
    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;

    rig.proxy.kill().await;
    fs::remove_file(file(&rig, "-mark")).unwrap();
    let refusal = refusal(&rig).await;
    assert!(refusal.contains("ordermux.db-mark is missing") && refusal.contains("create it empty"));
    fs::write(file(&rig, "-mark"), "").unwrap();
    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
}

#[tokio::test]
async fn an_outcome_that_only_the_log_took_survives_a_crash() {
    let mut rig = start_without_folding(Setup::default()).await;
    let result = rig.desk().placed(resting(Venue::Polymarket, "a")).await;
    kill_with_orders_in_the_log(&mut rig).await;

    rig.proxy = Proxy::start(&rig.file()).await;
    let order = rig.desk().order(&result).await;
    assert_eq!(order["history"][1]["status"], "open", "never unknown");
}

#[tokio::test]
async fn an_id_that_was_freed_and_used_again_names_the_later_order() {
    let setup = Setup::default().set("clients.desk.limits", "max_open_orders = 2");
    let mut rig = start_without_folding(setup).await;
    let order = resting(Venue::Nado, "a");
    let too_large = json!({"size": "100000000"});
    let orders = [
        with(resting(Venue::Nado, "refused"), too_large),
        order.clone(),
    ];
    let mode = json!({"mode": "stop_on_failure"});
    let results = rig.desk().batch(&orders, mode).await;
    assert_eq!(
        verdicts(&results),
        ["rejected insufficient_funds", "not_sent skipped"]
    );
    let second = rig.desk().placed(order.clone()).await;
    kill_with_orders_in_the_log(&mut rig).await;

    rig.proxy = Proxy::start(&rig.file()).await;
    let desk = rig.desk();
    assert_eq!(desk.placed(order).await["order_id"], second["order_id"]);
    assert_eq!(desk.all_orders("").await.len(), 2);
    assert_eq!(rig.open_at(Venue::Nado), 1);
    let id = "the withdrawn order holds nothing of the limit";
    desk.placed(resting(Venue::Xt, id)).await;
}

#[tokio::test]
async fn a_backup_has_what_is_in_the_log_and_stands_alone() {
    let mut rig = start_without_folding(Setup::default()).await;
    let results = rig.desk().place_all(&one_each()).await;
    kill_with_orders_in_the_log(&mut rig).await;
    let mut backup = command(&["journal", "backup", "copy.db"]);
    let output = backup.current_dir(rig.folder.path()).output().await;
    assert!(output.unwrap().status.success());
    assert_eq!(stored_orders(&file(&rig, "")), 0);

    // Restored beside the mark of the journal that it was made from, it lacks nothing.
    fs::rename(rig.folder.path().join("copy.db"), file(&rig, "")).unwrap();
    assert_eq!(stored_orders(&file(&rig, "")), 5);
    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
    assert_eq!(rig.desk().all_orders("").await.len(), 5);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_import_has_what_is_in_the_log() {
    let mut rig = start_without_folding(Setup::default()).await;
    let results = rig.desk().place_all(&one_each()).await;
    kill_with_orders_in_the_log(&mut rig).await;
    let cluster = postgres::Cluster::start().await;
    rig.write(&Setup::default().set("journal", &format!("url = '{}'", cluster.url())));
    let mut import = command(&["journal", "import", "ordermux.db"]);
    let output = import.current_dir(rig.folder.path()).output().await;
    assert_eq!(
        String::from_utf8(output.unwrap().stdout).unwrap(),
        "Imported 5 orders.\n"
    );
    rig.proxy = Proxy::start(&rig.file()).await;
    assert_all_replay(&rig, &results).await;
}

#[tokio::test]
async fn a_crash_after_the_wal_file_has_started_over_loses_nothing() {
    let mut rig = patient().start().await;
    // The file's header changes each time that it starts over.
    let header = |rig: &Rig| fs::read(file(rig, "-wal")).unwrap()[..32].to_vec();
    let mut first_lap = None;
    let mut placed = 0;
    while first_lap
        .as_ref()
        .is_none_or(|first| *first == header(&rig))
    {
        // Refused orders leave the engine nothing to follow.
        let too_large = json!({"size": "100000000"});
        let order = |n| with(resting(Venue::Xt, &format!("{n:064}")), too_large.clone());
        let orders: Vec<_> = (placed..placed + 100).map(order).collect();
        let results = rig.desk().place_all(&orders).await;
        assert_eq!(verdicts(&results), ["rejected insufficient_funds"; 100]);
        placed += 100;
        assert!(placed < 50_000, "the file never starts over");
        first_lap.get_or_insert_with(|| header(&rig));
    }
    rig.crash_and_restart().await;
    assert_eq!(rig.desk().all_orders("status=rejected").await.len(), placed);
}
