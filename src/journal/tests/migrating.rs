//! The journals in tests/fixtures, which have format 1.

use std::fs;
use std::io::Read;

use super::*;
use crate::journal::{copy, schema};
use crate::order::Status;
use crate::order::record::Scope;

fn unpack(name: &str) -> Vec<u8> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
    let packed = fs::File::open(format!("{folder}/{name}.gz")).unwrap();
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(packed)
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

fn sqlite_fixture(name: &str) -> Site {
    let site = Site::sqlite();
    for (file, suffix) in [("database", ""), ("wal", "-wal"), ("inbox", "-inbox")] {
        fs::write(site.file(suffix), unpack(&format!("{name}/{file}"))).unwrap();
    }
    site
}

fn postgres_fixture() -> Site {
    let site = Site::postgres();
    let dump = String::from_utf8(unpack("postgres/dump")).unwrap();
    site.db().script(&dump).unwrap();
    site
}

fn format_of(site: &Site) -> i64 {
    schema::format(site.db().as_mut()).unwrap()
}

fn day_total(recovered: &Recovered, scope: &Scope) -> String {
    let totals = recovered.day_totals.iter();
    let own = totals.filter(|total| total.scope == *scope);
    let sum: ordermux_core::Decimal = own.map(|total| total.notional).sum();
    sum.normalize().to_string()
}

/// What all the fixtures have in common.
fn assert_is_whole(run: &Run) {
    let recovered = &run.recovered;
    assert!(!run.journal.is_new());
    assert_eq!(recovered.halts[0].reason, "a drill");
    assert_eq!(&*recovered.dead_man_timers[0].client, "other");
    assert!(!recovered.meters.is_empty() && recovered.last_event > Some(0));
    assert_eq!(
        day_total(recovered, &Scope::Venue("nado".into(), None)),
        "1200000"
    );

    let open = run.with_client_id("open").unwrap();
    let to = open.destination().unwrap();
    assert_eq!((&*to.venue, &*to.account), ("xt", "xt-account"));
    assert_eq!(open.status(), Status::Open);
    let unknown = run.with_client_id("unknown").unwrap();
    assert!(
        !unknown
            .state
            .problem
            .as_ref()
            .unwrap()
            .message
            .contains("repeat")
    );
    let split = Recall {
        client_order_ids: vec![("desk".into(), "split".into())],
        ..Recall::default()
    };
    let are_parents = run
        .recall(split)
        .into_iter()
        .map(|order| order.intent.is_parent());
    assert_eq!(are_parents.collect::<Vec<_>>(), [true, false, false]);
    assert_has_positions(recovered);
}

/// From the orders "filled" and "partly filled", and the legs of the split.
fn assert_has_positions(recovered: &Recovered) {
    for client in [Some("desk"), None] {
        let mut held = Vec::new();
        for position in &recovered.positions {
            if position.key.client.as_deref() == client {
                let (size, cost) = (position.size.normalize(), position.cost.normalize());
                held.push(format!("{} {size} for {cost}", position.venue));
            }
        }
        held.sort();
        // XT took its fee of 0.2% in the coin that was bought.
        let expected = [
            "kuest 1000 for 510",
            "polymarket 507 for 262.1",
            "xt 0.00998 for 648.7499",
        ];
        assert_eq!(held, expected);
    }
}

fn assert_has_what_only_the_inbox_had(run: &Run) {
    assert_eq!(
        run.with_client_id("answered").unwrap().status(),
        Status::Open
    );
    assert_eq!(
        run.with_client_id("in flight").unwrap().status(),
        Status::Pending
    );
    // The orders "partly filled" and "answered", and a leg of the split.
    let polymarket = Scope::Venue("polymarket".into(), None);
    assert_eq!(day_total(&run.recovered, &polymarket), "272");
    assert!(run.recovered.last_event > Some(1_000_000_000));
}

#[test]
fn a_journal_that_was_stopped_opens_whole_and_its_orders_can_change() {
    let site = sqlite_fixture("sqlite-stopped");
    let mut run = site.lead();
    assert_is_whole(&run);

    let mut changed = Order::clone(&run.with_client_id("open").unwrap());
    changed.version += 1;
    changed.state.cancel_requested = true;
    run.write(records([Arc::new(changed.clone())]));
    assert_eq!(json!(run.with_client_id("open")), json!(changed));
    run.writer.close().unwrap();
    assert_eq!(site.file_names(), ["journal.db"]);
}

#[test]
fn a_journal_that_crashed_opens_with_what_was_in_its_inbox() {
    let site = sqlite_fixture("sqlite-crashed");
    let run = site.lead();
    assert_is_whole(&run);
    assert_has_what_only_the_inbox_had(&run);
}

#[test]
fn an_order_that_ended_within_a_day_is_found_by_its_venue_id() {
    let site = sqlite_fixture("sqlite-stopped");
    site.db()
        .execute("UPDATE orders SET updated_at = ?1", cells![now_ms()])
        .unwrap();
    let run = site.lead();
    let filled = run.with_client_id("filled").unwrap();
    let venue_id = filled.state.venue_order_id.clone().unwrap();
    let recall = Recall {
        venue_order_ids: vec![("xt-account".into(), venue_id)],
        ..Recall::default()
    };
    assert_eq!(run.recall(recall)[0].id, filled.id);
}

#[test]
fn an_inbox_that_is_missing_cut_or_holed_is_refused_until_it_is_emptied() {
    let whole = unpack("sqlite-crashed/inbox");
    let place_of = |text: &str| {
        let mut windows = whole.windows(text.len());
        windows
            .position(|window| window == text.as_bytes())
            .unwrap()
    };
    let mut holed = whole.clone();
    holed[place_of("\"in flight\"").min(place_of("\"answered\""))] ^= 1;
    let cases = [
        (None, "-inbox is missing"),
        (Some(&whole[..1000]), "it has 1000 bytes of 4194304"),
        (
            Some(&holed[..]),
            "a record is unreadable, and orders follow it",
        ),
    ];
    for (inbox, cause) in cases {
        let site = sqlite_fixture("sqlite-crashed");
        match inbox {
            Some(bytes) => fs::write(site.file("-inbox"), bytes).unwrap(),
            None => fs::remove_file(site.file("-inbox")).unwrap(),
        }
        let refusal = site.refusal();
        assert!(refusal.contains(cause), "{refusal}");
        assert_eq!(format_of(&site), 1);

        fs::write(site.file("-inbox"), "").unwrap();
        let run = site.lead();
        assert_is_whole(&run);
        assert!(run.with_client_id("answered").is_none());
    }
}

#[test]
fn a_torn_answer_at_the_end_of_the_inbox_leaves_its_order_in_flight() {
    let site = sqlite_fixture("sqlite-crashed");
    let mut inbox = unpack("sqlite-crashed/inbox");
    let last_answer = inbox.windows(7).rposition(|window| window == b"\nstate\t");
    inbox[last_answer.unwrap() + 20..].fill(0);
    fs::write(site.file("-inbox"), inbox).unwrap();
    let run = site.lead();
    assert_eq!(
        run.with_client_id("answered").unwrap().status(),
        Status::Pending
    );
}

#[test]
fn the_database_file_without_its_wal_is_refused() {
    let alone = sqlite_fixture("sqlite-stopped").copy(&[""]);
    assert!(alone.refusal().contains("copied without its -wal file"));
}

#[test]
fn a_migration_that_fails_at_its_end_leaves_format_1() {
    let site = sqlite_fixture("sqlite-crashed");
    let obstacle = "CREATE TRIGGER obstacle BEFORE UPDATE ON journal_format \
                    BEGIN SELECT RAISE(ABORT, 'no room'); END";
    site.db().script(obstacle).unwrap();
    assert!(site.refusal().contains("no room"));
    assert_eq!((format_of(&site), count(&site, "inbox")), (1, 1));

    site.db().script("DROP TRIGGER obstacle").unwrap();
    assert_has_what_only_the_inbox_had(&site.lead());
}

#[test]
fn a_backup_keeps_format_1_and_needs_no_inbox() {
    let site = sqlite_fixture("sqlite-crashed");
    let backup = Site::sqlite();
    copy::back_up(&site.file(""), &backup.file("")).unwrap();
    assert_eq!((format_of(&site), format_of(&backup)), (1, 1));
    let run = backup.lead();
    assert_is_whole(&run);
    assert_has_what_only_the_inbox_had(&run);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_import_takes_format_1_and_leaves_its_source_as_it_is() {
    let source = sqlite_fixture("sqlite-crashed");
    let target = Site::postgres();
    assert_eq!(
        copy::import(&source.file(""), &target.location).unwrap(),
        11
    );
    assert_eq!((format_of(&source), count(&source, "orders")), (1, 9));
    let again = copy::import(&source.file(""), &target.location);
    assert!(message(again).contains("import into an empty one"));
    let run = target.lead();
    assert_is_whole(&run);
    assert_has_what_only_the_inbox_had(&run);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn replicas_that_start_together_migrate_once_and_an_old_one_can_then_write_nothing() {
    let site = postgres_fixture();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| site.open());
        }
    });
    let run = site.lead();
    assert_is_whole(&run);

    // As an old replica's, this session does not name its format.
    let cluster = site.cluster.as_ref().unwrap();
    for table in [
        "orders", "events", "budgets", "halts", "audit", "dead_man", "receipts",
    ] {
        let attempt = format!(
            "DO $$ BEGIN DELETE FROM {table}; EXCEPTION WHEN raise_exception THEN NULL; END $$"
        );
        cluster.sql(&attempt);
        assert!(count(&site, table) > 0, "{table}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_migration_is_refused_while_an_old_replica_checks_in_and_waits_out_a_dead_one() {
    let site = postgres_fixture();
    let mut old = site.db();
    let mut check_in = || {
        let sql = "UPDATE replicas SET seen_at = $NOW / 1000";
        old.execute(sql, cells![]).unwrap();
    };
    check_in();
    std::thread::scope(|scope| {
        let start = scope.spawn(|| site.refusal());
        while !start.is_finished() {
            check_in();
            std::thread::sleep(Duration::from_millis(200));
        }
        assert!(
            start
                .join()
                .unwrap()
                .contains("an older ordermux is still running")
        );
    });
    assert_eq!(format_of(&site), 1);
    assert_is_whole(&site.lead());
}
