//! Appending, folding, pruning and starting again.

use ordermux_core::meter::Meter;

use super::*;
use crate::order::record::{AuditEntry, DayTotal, DeadManTimer, Receipt, Scope};
use crate::order::{DAY_MS, Halt, HaltId, Status};

on_both_databases!(
    every_kind_of_record_comes_back_after_a_stop,
    what_only_the_log_holds_comes_back_after_a_crash,
    a_start_loads_unfinished_orders_with_their_families_and_no_others,
    a_withdrawn_order_frees_its_id_and_an_older_snapshot_changes_nothing,
    a_failed_attempt_gives_way_to_its_retry,
    a_fold_that_fails_is_tried_again,
    a_strange_venue_id_does_not_stop_the_folder,
    only_what_is_finished_and_old_is_pruned,
);

fn halt(number: u64) -> Halt {
    Halt {
        allow_reducing: false,
        halt_id: HaltId(id(number).0),
        reason: "a drill".to_owned(),
        venue: Some("xt".into()),
        account: Some("account".into()),
        client: None,
        cancel_open: false,
        by: "admin".into(),
        at: "now".to_owned(),
    }
}

fn timer(client: &str) -> Record {
    Record::DeadManArmed(DeadManTimer {
        client: client.into(),
        due_at: 5,
        timeout_ms: 6,
    })
}

fn receipt(name: &str, expires_at: i64) -> Record {
    Record::Receipt(Receipt {
        name: name.to_owned(),
        digest: "digest".to_owned(),
        expires_at,
    })
}

fn total(day: i64, notional: i64) -> Record {
    Record::DayTotal(DayTotal {
        scope: Scope::Client("desk".into()),
        day,
        notional: notional.into(),
    })
}

fn every_kind_of_record_comes_back_after_a_stop(site: &Site) {
    let mut run = site.lead();
    assert!(run.journal.is_new());
    assert_eq!(run.recovered.last_event, None);
    let mut meter = Meter::default();
    meter.hold(3, 4);
    let entry = AuditEntry {
        at: "now".to_owned(),
        by: "admin".to_owned(),
        action: "halt".to_owned(),
        detail: String::new(),
    };
    run.write(vec![
        Record::Order(open(1)),
        event(9, &open(1)),
        total(3, 10),
        Record::Meter("orders".to_owned(), meter.clone()),
        Record::Halt(halt(1)),
        Record::Halt(halt(2)),
        timer("desk"),
        timer("other"),
        Record::Audit(id(1).0, entry),
        receipt("signature fresh", i64::MAX),
        receipt("signature expired", 1),
        receipt("key", i64::MAX),
    ]);
    // Closing folds this one.
    run.attempt(vec![
        total(3, 20),
        Record::Resumed(halt(1).halt_id),
        Record::DeadManCleared("other".into()),
    ]);
    run.writer.close().unwrap();

    let run = site.lead();
    let recovered = &run.recovered;
    assert!(!run.journal.is_new());
    assert_eq!((recovered.last_commit, recovered.last_event), (2, Some(9)));
    assert_eq!(json!(recovered.orders), json!([open(1)]));
    assert_eq!(
        json!(recovered.day_totals),
        json!([{"scope": {"client": "desk"}, "day": 3, "notional": "20"}])
    );
    assert_eq!(recovered.meters, [("orders".to_owned(), meter)]);
    assert_eq!(recovered.halts, [halt(2)]);
    assert_eq!(
        json!(recovered.dead_man_timers),
        json!([{"client": "desk", "due_at": 5, "timeout_ms": 6}])
    );
    let signatures: Vec<_> = recovered.signatures.iter().map(|one| &one.name).collect();
    assert_eq!(signatures, ["signature fresh"]);
    let audit = block_on(run.journal.audit_trail(Recent::default())).unwrap();
    assert_eq!(audit[0].action, "halt");
    let recall = Recall {
        receipts: vec!["key".to_owned(), "unused".to_owned()],
        ..Recall::default()
    };
    assert_eq!(
        block_on(run.journal.recall(recall)).unwrap().receipts.len(),
        1
    );
}

fn what_only_the_log_holds_comes_back_after_a_crash(site: &Site) {
    let mut run = site.lead();
    // More commits than one read of the log takes.
    for number in 1..=150 {
        let commit = run.next_commit(vec![Record::Order(open(number)), Record::Halt(halt(1))]);
        assert!(site.log_only(&commit));
        run.last_written = commit.number;
    }
    assert_eq!(block_on(run.journal.unfolded()).unwrap().orders.len(), 150);
    assert_eq!(block_on(run.journal.halts()).unwrap(), [halt(1)]);
    assert_eq!(count(site, "orders"), 0);
    run.crash();

    let recovered = site.lead().recovered;
    assert_eq!(
        (recovered.last_commit, recovered.last_event),
        (150, Some(0))
    );
    assert_eq!(numbers(&recovered.orders), (1..=150).collect::<Vec<_>>());
    assert_eq!(count(site, "log"), 0);
}

fn a_start_loads_unfinished_orders_with_their_families_and_no_others(site: &Site) {
    let mut run = site.lead();
    let legs = [
        leg(2, ended(2), 1),
        leg(3, resting(3), 1),
        leg(5, ended(5), 4),
    ];
    run.write(records([
        parent(1, &[&legs[0], &legs[1]]),
        parent(4, &[&legs[2]]),
    ]));
    run.write(records(legs));
    run.write(records([cancelled(6)]));
    // More than one step of the load.
    run.write(records((100..2200).map(open)));
    run.writer.close().unwrap();

    let expected: Vec<_> = (1..=3).chain(100..2200).collect();
    assert_eq!(numbers(&site.lead().recovered.orders), expected);
}

fn a_withdrawn_order_frees_its_id_and_an_older_snapshot_changes_nothing(site: &Site) {
    let mut run = site.lead();
    let under_the_same_id =
        |number| order_with(number, 0, json!({}), json!({"client_order_id": "1"}));
    run.write(records([sending(1), cancelled(9)]));
    run.write(vec![
        Record::Withdrawn(id(1)),
        Record::Order(under_the_same_id(2)),
        Record::Withdrawn(id(2)),
        Record::Order(under_the_same_id(3)),
        Record::Order(open(9)),
    ]);
    assert_eq!(run.with_client_id("1").unwrap().id, id(3));
    assert_eq!(run.with_client_id("9").unwrap().status(), Status::Cancelled);
    assert_eq!(numbers(&run.all_orders()), [9, 3]);
}

fn a_failed_attempt_gives_way_to_its_retry(site: &Site) {
    let mut run = site.lead();
    let landed = run.next_commit(vec![Record::Halt(halt(1)), event(1, &open(1))]);
    let late = run.next_commit(vec![Record::Halt(halt(2))]);
    assert!(site.log_only(&landed));
    run.write(Vec::new());
    run.write(vec![Record::Order(open(1)), event(1, &open(1))]);
    assert!(!site.log_only(&late));
    assert_eq!(count(site, "log"), 0);

    // The same, with a crash before the fold.
    let landed = run.next_commit(vec![Record::Halt(halt(3))]);
    let retry = run.next_commit(records([open(2)]));
    assert!(site.log_only(&landed) && site.log_only(&retry));
    run.crash();

    let recovered = site.lead().recovered;
    assert_eq!(recovered.halts, []);
    assert_eq!(numbers(&recovered.orders), [1, 2]);
    assert_eq!(count(site, "events"), 1);
}

fn a_fold_that_fails_is_tried_again(site: &Site) {
    let mut run = site.lead();
    site.db()
        .script("ALTER TABLE halts RENAME TO hidden")
        .unwrap();
    let appended = run.attempt(vec![Record::Order(open(1)), Record::Halt(halt(1))]);
    assert!(matches!(appended, Appended::Written));
    assert!(run.folded.recv_timeout(Duration::from_millis(300)).is_err());
    assert!(matches!(run.attempt(records([open(2)])), Appended::Written));
    assert_eq!(count(site, "orders"), 0);

    site.db()
        .script("ALTER TABLE hidden RENAME TO halts")
        .unwrap();
    run.wait_for_fold();
    assert_eq!(numbers(&run.all_orders()), [2, 1]);
}

fn a_strange_venue_id_does_not_stop_the_folder(site: &Site) {
    let mut run = site.lead();
    let mut random = fastrand::Rng::with_seed(1);
    let long: String = (0..20_000).map(|_| random.alphanumeric()).collect();
    for (number, venue_id) in [(1, "a\0b"), (2, &long), (3, "a\0b")] {
        let mut state = ended(number);
        state["venue_order_id"] = json!(venue_id);
        run.write(records([order_with(number, 1, state, json!({}))]));
    }
    let recall = Recall {
        venue_order_ids: vec![("account".into(), "a\0b".into())],
        ..Recall::default()
    };
    assert_eq!(
        numbers(&run.recall(recall)),
        [1],
        "its first owner keeps an id"
    );
    assert_eq!(numbers(&run.all_orders()), [3, 2, 1]);
}

fn only_what_is_finished_and_old_is_pruned(site: &Site) {
    let mut run = site.lead();
    let legs = [
        leg(2, ended(2), 1),
        leg(3, resting(3), 1),
        leg(5, ended(5), 4),
    ];
    run.write(records([
        parent(1, &[&legs[0], &legs[1]]),
        parent(4, &[&legs[2]]),
    ]));
    run.write(records(legs));
    run.write(records((100..600).map(cancelled)));
    run.write(
        (1..=500)
            .map(|number| event(number * 1000, &open(3)))
            .collect(),
    );
    let today = now_ms() / DAY_MS;
    run.write(vec![
        receipt("old", 1),
        receipt("new", i64::MAX),
        total(today - 3, 1),
        total(today, 1),
    ]);

    run.writer.set_retention(Duration::MAX);
    until("the receipt to go", || count(site, "receipts") == 1);
    assert_eq!((count(site, "orders"), count(site, "events")), (505, 500));
    assert_eq!(count(site, "day_totals"), 1);

    run.writer.set_retention(Duration::from_millis(1));
    until("the pruning", || {
        count(site, "orders") + count(site, "events") == 4
    });
    assert_eq!(numbers(&run.all_orders()), [3, 2, 1]);
    assert_eq!(count(site, "venue_ids"), 1);
    let start = |last| block_on(run.journal.event_start(last)).unwrap();
    assert_eq!((start(None), start(Some(1000))), (Some(500_000), None));
}

#[test]
fn the_wal_file_starts_over_instead_of_growing() {
    let site = Site::sqlite();
    let mut run = site.lead();
    let reserved = files::length(&site.file("-wal"));
    let bulky = json!({"request_digest": "x".repeat(20_000)});
    for number in 0..1500 {
        let mut commit =
            run.next_commit(records([order_with(number, 0, json!({}), bulky.clone())]));
        commit.must_sync = false;
        commit.is_critical = false;
        run.append(commit);
        if number % 10 == 0 {
            run.wait_for_fold();
        }
    }
    assert!(files::length(&site.file("")) > reserved);
    assert_eq!(files::length(&site.file("-wal")), reserved);
}
