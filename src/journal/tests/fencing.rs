//! Several replicas on PostgreSQL.

use ordermux_core::clock::monotonic;

use super::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn of_replicas_that_start_together_one_creates_the_journal_and_one_leads() {
    let site = Site::postgres();
    let start = || {
        let journal = site.open();
        (journal.is_new(), Run::start(journal, Some(0)).is_some())
    };
    let results = std::thread::scope(|scope| {
        let threads = [(); 4].map(|()| scope.spawn(start));
        threads.map(|thread| thread.join().unwrap())
    });
    assert_eq!(results.iter().filter(|(is_new, _)| *is_new).count(), 1);
    assert_eq!(results.iter().filter(|(_, leads)| *leads).count(), 1);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_deposed_leader_can_neither_append_nor_fold_nor_resign() {
    let site = Site::postgres();
    let mut first = site.lead();
    let mut stop = first.next_commit(records([open(1)]));
    stop.has_stop = true;
    let before_the_stop = monotonic();
    first.append(stop);
    std::thread::sleep(Duration::from_millis(500));
    first.write(Vec::new());

    let mut second = Run::start(site.open(), Some(1)).unwrap();
    assert_eq!(numbers(&second.recovered.orders), [1]);
    let last_stop = second.recovered.last_stop.unwrap();
    assert!(last_stop >= before_the_stop);
    assert!(monotonic().since(last_stop) >= Duration::from_millis(400));

    assert!(matches!(
        first.attempt(records([open(2)])),
        Appended::Fenced
    ));
    assert!(
        head::fenced(site.db().as_mut(), 1, |_| Ok(()))
            .unwrap()
            .is_none()
    );
    first.writer.close().unwrap();
    second.write(records([open(3)]));
    assert_eq!(numbers(&second.all_orders()), [3, 1]);

    let read_head = || head::read(site.db().as_mut()).unwrap();
    assert_eq!((read_head().epoch, read_head().is_open), (2, true));
    second.writer.close().unwrap();
    assert!(!read_head().is_open);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_frozen_fold_holds_up_no_append_and_a_successor_only_briefly() {
    let site = Site::postgres();
    let mut first = site.lead();
    let mut frozen = site.db();
    frozen.script("BEGIN; UPDATE folder SET epoch = 1").unwrap();
    assert!(matches!(
        first.attempt(records([open(1)])),
        Appended::Written
    ));
    assert_eq!(numbers(&site.lead().recovered.orders), [1]);
    assert!(frozen.commit().is_err());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn appends_fail_while_the_server_is_down_and_go_on_when_it_is_back() {
    let site = Site::postgres();
    let cluster = site.cluster.as_ref().unwrap();
    let mut run = site.lead();
    run.write(records([open(1)]));
    assert!(run.with_client_id("1").is_some());
    cluster.down();
    for _ in 0..2 {
        assert!(matches!(
            run.attempt(records([open(2)])),
            Appended::Failed(_)
        ));
    }
    cluster.up();
    run.write(records([open(2)]));
    assert_eq!(numbers(&run.all_orders()), [2, 1]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_leader_whose_commits_the_database_lost_writes_no_more() {
    let site = Site::postgres();
    let mut run = site.lead();
    run.write(records([open(1)]));
    site.db().script("UPDATE head SET last_commit = 0").unwrap();
    assert!(matches!(run.attempt(Vec::new()), Appended::Fenced));
}

/// A cancel-all writes every open order in one commit, which takes seconds to decode.
#[test]
#[ignore = "needs PostgreSQL"]
fn a_successor_folds_a_very_large_commit() {
    let site = Site::postgres();
    let mut first = site.lead();
    let commit = first.next_commit(records((0..60_000).map(cancelled)));
    assert!(site.log_only(&commit));
    first.crash();

    let second = site.lead();

    assert!(second.with_client_id("59999").is_some());
}
