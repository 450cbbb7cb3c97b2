//! Journals of format 1, as its own binary left them. See tests/fixtures.

use std::fs;
use std::io::Read;

use crate::harness::*;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

fn unpack(fixture: &str, name: &str) -> Vec<u8> {
    let packed = fs::File::open(format!("{FIXTURES}/{fixture}/{name}.gz")).unwrap();
    let mut bytes = Vec::new();
    let mut decoder = flate2::read::GzDecoder::new(packed);
    decoder.read_to_end(&mut bytes).unwrap();
    bytes
}

/// The fixture's journal, and venues that have never heard of its orders and so answer no lookup.
async fn stage(fixture: &str, engine: Engine) -> Stage {
    let instrument = format!(
        "markets = [{{ venue = 'polymarket', market = '{}' }}, {{ venue = 'kuest', market = '{}' }}]",
        markets::POLYMARKET,
        markets::KUEST
    );
    let mut setup = Setup::on(engine)
        .set("journal", "retention = '36500d'")
        .set("instruments.yes", &instrument);
    for name in Venue::ALL.map(Venue::name) {
        setup = setup.set(
            &format!("venues.{name}"),
            &format!("account = '{name}-account'"),
        );
    }
    let stage = setup.stage().await;
    for venue in Venue::ALL {
        stage
            .sandbox
            .inject(venue, Route::Lookup, reply(500, "{}"), 100_000);
    }
    if let Some(cluster) = &stage.postgres {
        cluster.sql(&String::from_utf8(unpack(fixture, "dump")).unwrap());
        return stage;
    }
    for (name, suffix) in [("database", ""), ("wal", "-wal"), ("inbox", "-inbox")] {
        let file = stage.folder.path().join(format!("ordermux.db{suffix}"));
        fs::write(file, unpack(fixture, name)).unwrap();
    }
    stage
}

async fn send(desk: &Api, body: &str, key: Option<&str>) -> Reply {
    let mut request = desk.request("POST", "/v1/orders", body);
    if let Some(key) = key {
        request = request.header("Idempotency-Key", key);
    }
    Reply::of(request).await.unwrap()
}

async fn assert_orders_and_events_are_kept(rig: &Rig, expected: &Value) {
    let desk = rig.desk();
    for order in expected["orders"].as_array().unwrap() {
        let found = desk.order(order).await;
        for (field, value) in order.as_object().unwrap() {
            assert_eq!(found[field], *value, "{field} of {found}");
        }
        assert!(!found.to_string().contains("repeat the same request"));
    }
    let events = expected["events"].as_array().unwrap();
    for ((id, event), kept) in desk.events(0, events.len()).await.iter().zip(events) {
        assert_eq!(json!([id, event["order_id"], event["status"]]), *kept);
    }
}

async fn assert_ids_replay(rig: &Rig, expected: &Value) {
    let desk = rig.desk();
    let requests = expected["requests"].as_array().unwrap();
    for request in requests {
        let body = request.text(&["body"]);
        let key = request["key"].as_str();
        let again = send(&desk, body, key).await.results();
        assert_eq!(again[0]["replayed"], true, "{}", again[0]);

        let mut changed: Value = serde_json::from_str(body).unwrap();
        changed["orders"][0]["size"] = json!("30");
        let conflict = send(&desk, &changed.to_string(), key).await;
        if key.is_some() {
            assert_eq!(conflict.status, 422);
        } else {
            assert_eq!(verdicts(&conflict.results()), ["not_sent id_conflict"]);
        }
    }
    assert_eq!(
        Venue::ALL.map(|venue| rig.sandbox.orders(venue).len()),
        [0; 5]
    );
}

async fn assert_controls_are_kept(rig: &Rig) {
    let halted = rig.desk().place(resting(Venue::Nado, "halted")).await;
    assert_eq!(verdict(&halted), "not_sent halted");
    let audit = async || rig.admin().get("/v1/status").await.ok()["audit"].to_string();
    assert!(audit().await.contains("a drill"));
    let has_fired = async || audit().await.contains("dead_man");
    until("the dead-man timer, which has run out", has_fired).await;
}

/// Format 1 had neither. They are built from its orders.
async fn assert_has_fills_and_positions(rig: &Rig) {
    let desk = rig.desk();
    for order in desk.all_orders("").await {
        let target = format!("/v1/fills?order_id={}", order.text(&["order_id"]));
        let page = desk.get(&target).await.ok();
        let fills = page.list(&["fills"]).unwrap().iter();
        let size: Decimal = fills.map(|fill| fill.decimal(&["size"]).unwrap()).sum();
        let filled = order.decimal(&["filled_size"]).unwrap_or_default();
        assert_eq!(size, filled, "{order}");
    }
    let answer = desk.get("/v1/positions").await.ok();
    let mut held = Vec::new();
    for position in answer.list(&["positions"]).unwrap() {
        held.push(["venue", "size", "average_price"].map(|name| position.text(&[name])));
    }
    let expected = [
        ["kuest", "1000", "0.51"],
        ["polymarket", "507", "0.516962524655"],
        ["xt", "0.00998", "65005"],
    ];
    assert_eq!(held, expected);
}

async fn assert_opens_whole(fixture: &str, engine: Engine) -> Rig {
    let expected = fs::read_to_string(format!("{FIXTURES}/{fixture}/expected.json")).unwrap();
    let expected: Value = serde_json::from_str(&expected).unwrap();
    let stage = stage(fixture, engine).await;
    let proxy = Proxy::start(&stage.file()).await;
    let mut rig = Rig { proxy, stage };
    // As it was migrated, and then as format 2.
    for _ in 0..2 {
        assert_orders_and_events_are_kept(&rig, &expected).await;
        assert_has_fills_and_positions(&rig).await;
        assert_ids_replay(&rig, &expected).await;
        assert_controls_are_kept(&rig).await;
        rig.crash_and_restart().await;
    }

    // Events go on from the old ones.
    let last_event = expected["events"].as_array().unwrap().last().unwrap()[0].as_i64();
    rig.desk().placed(resting(Venue::Forkast, "new")).await;
    let next = rig.desk().events(last_event.unwrap(), 1).await;
    assert!(Some(next[0].0) > last_event);
    rig
}

#[tokio::test]
async fn a_sqlite_journal_that_was_stopped_opens_whole() {
    let rig = assert_opens_whole("sqlite-stopped", Engine::Sqlite).await;
    assert!(!rig.folder.path().join("ordermux.db-inbox").exists());
}

#[tokio::test]
async fn a_sqlite_journal_that_crashed_opens_with_the_orders_in_its_inbox() {
    let rig = assert_opens_whole("sqlite-crashed", Engine::Sqlite).await;
    let in_flight = rig.desk().all_orders("client_order_id=in+flight").await;
    assert_eq!(in_flight[0]["status"], "unknown");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_postgresql_journal_opens_whole() {
    assert_opens_whole("postgres", Engine::Postgres).await;
}

#[tokio::test]
async fn an_inbox_that_was_cut_short_is_refused() {
    let stage = stage("sqlite-crashed", Engine::Sqlite).await;
    let inbox = unpack("sqlite-crashed", "inbox");
    fs::write(
        stage.folder.path().join("ordermux.db-inbox"),
        &inbox[..4096],
    )
    .unwrap();
    let refusal = Proxy::try_start(&stage.file(), "true").await.err().unwrap();
    assert!(refusal.contains("ordermux.db-inbox is damaged") && refusal.contains("empty it"));
}

/// Format 1 was done with an order once its trade had failed. Now such an order is followed longer.
#[tokio::test]
async fn an_order_that_format_1_had_finished_sooner_still_replays() {
    let venue = Venue::Polymarket;
    let mut rig = Setup::default().start().await;
    rig.streams_up().await;
    rig.sandbox.hold_settlement(venue, true);
    let fok = json!({"side": "sell", "time_in_force": "fok"});
    let order = with(resting(venue, "a"), fok);
    let placed = rig.desk().placed(order.clone()).await;
    rig.desk().sees(&placed, json!({"status": "filled"})).await;
    let trades = rig
        .sandbox
        .trade_ids(venue, placed.text(&["venue_order_id"]));
    assert!(rig.sandbox.fail_trade(venue, &trades[0]));
    rig.desk().sees(&placed, json!({"filled_size": "0"})).await;
    rig.proxy.signal("TERM");
    rig.proxy.exit().await;
    let db = rusqlite::Connection::open(rig.folder.path().join("ordermux.db")).unwrap();
    db.execute("UPDATE orders SET stage = 4", []).unwrap();
    drop(db);
    rig.proxy = Proxy::start(&rig.file()).await;

    let again = rig.desk().place(order).await;

    assert_eq!(again["replayed"], true, "{again}");
    assert_eq!(rig.count(venue, Route::Place), 1);
}
