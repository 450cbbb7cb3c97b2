//! Recall, pages and events.

use super::*;
use crate::journal::{EventSubject, Events};
use crate::order::{Status, VenueFilter};

on_both_databases!(
    recall_finds_an_order_by_any_id_with_all_its_relatives,
    recall_reads_only_the_start_of_a_long_chain_of_replacements,
    pages_show_recent_changes_and_each_order_once,
    a_venue_is_matched_by_its_name_or_its_account,
    events_resume_only_from_an_id_that_the_journal_has,
);

fn recall_finds_an_order_by_any_id_with_all_its_relatives(site: &Site) {
    let mut run = site.lead();
    let legs = [leg(2, ended(2), 1), leg(3, ended(3), 1)];
    run.write(records([parent(1, &[&legs[0], &legs[1]]), cancelled(4)]));
    run.write(records(legs));
    let replaced = |number| {
        let mut state = ended(number);
        state["replaced_by"] = json!(id(number + 1));
        order_with(number, 3, state, json!({}))
    };
    run.write(records((10..=300).map(open)));
    run.write(records((10..300).map(replaced)));

    let by_id = |number| Recall {
        order_ids: vec![id(number), id(9999)],
        ..Recall::default()
    };
    let by_venue_id = |account: &str| Recall {
        venue_order_ids: vec![(account.into(), "v3".into())],
        ..Recall::default()
    };
    assert_eq!(numbers(&run.recall(by_id(1))), [1, 2, 3]);
    assert_eq!(numbers(&run.recall(by_venue_id("account"))), [1, 2, 3]);
    assert!(run.recall(by_venue_id("another")).is_empty());
    assert_eq!(
        numbers(&run.recall(by_id(20))),
        (20..=300).collect::<Vec<_>>()
    );
    let by_client_id = Recall {
        client_order_ids: vec![("desk".into(), "4".into()), ("other".into(), "1".into())],
        ..Recall::default()
    };
    let at_once = run.journal.recall_at_once(&by_client_id);
    assert_eq!(numbers(&run.recall(by_client_id)), [4]);
    let at_once = at_once.map(|recalled| numbers(&recalled.unwrap().orders));
    assert_eq!(at_once, site.cluster.is_none().then(|| vec![4]));
}

fn recall_reads_only_the_start_of_a_long_chain_of_replacements(site: &Site) {
    let mut run = site.lead();
    let replaced = |number| {
        let mut state = ended(number);
        state["replaced_by"] = json!(id(number + 1));
        order_with(number, 3, state, json!({}))
    };
    run.write(records((0..1000).map(replaced)));

    let first = Recall {
        order_ids: vec![id(0)],
        ..Recall::default()
    };
    assert_eq!(numbers(&run.recall(first)), (0..=300).collect::<Vec<_>>());
}

fn list(run: &Run, filter: &Filter, limit: usize, recent: &Recent) -> Vec<u64> {
    let mut listed = Vec::new();
    let mut cursor = None;
    loop {
        let page = run
            .journal
            .page(filter.clone(), cursor, limit, recent.clone());
        let page = block_on(page).unwrap();
        assert!(page.orders.len() <= limit);
        listed.extend(numbers(page.orders.iter().map(|family| &family.order)));
        cursor = page.next;
        if cursor.is_none() {
            return listed;
        }
    }
}

fn pages_show_recent_changes_and_each_order_once(site: &Site) {
    let mut run = site.lead();
    run.write(records([
        open(2),
        sending(3),
        open(4),
        cancelled(5),
        sending(6),
        open(8),
    ]));
    let new_leg = leg(11, ended(11), 10);
    let recent = Recent {
        // 5 is behind the tables, and the others are ahead of them.
        orders: vec![
            open(1),
            open(3),
            cancelled(4),
            open(4),
            open(5),
            open(7),
            open(9),
        ],
        withdrawn: vec![id(6)],
        audit: Vec::new(),
    };
    let with_status = |status| Filter {
        statuses: vec![status],
        ..Filter::default()
    };
    for limit in 1..=9 {
        let list = |filter| list(&run, &filter, limit, &recent);
        assert_eq!(list(Filter::default()), [9, 8, 7, 5, 4, 3, 2, 1]);
        assert_eq!(list(with_status(Status::Open)), [9, 8, 7, 3, 2, 1]);
        assert_eq!(list(with_status(Status::Cancelled)), [5, 4]);
    }
    assert!(
        block_on(run.journal.order(id(6), recent))
            .unwrap()
            .is_none()
    );

    run.write(records([parent(10, &[&new_leg])]));
    let mut recent = Recent::default();
    recent.add(Record::Order(new_leg));
    let family = block_on(run.journal.order(id(10), recent))
        .unwrap()
        .unwrap();
    assert_eq!(numbers(&family.legs), [11]);
}

fn a_venue_is_matched_by_its_name_or_its_account(site: &Site) {
    let mut run = site.lead();
    let at = |number, venue: &str, account: &str| {
        let mut to = json!(open(number).destination());
        merge(&mut to, json!({"venue": venue, "account": account}));
        order_with(number, 0, json!({}), json!({"destination": to}))
    };
    run.write(records([
        at(1, "old", "a"),
        at(2, "x_t", "b"),
        at(3, "xat", "c"),
    ]));
    let listed = |account: Option<&str>| {
        let venue = VenueFilter {
            name: "x_t".into(),
            account: account.map(Into::into),
        };
        let filter = Filter {
            venue: Some(venue),
            client: Some("desk".into()),
            ..Filter::default()
        };
        list(&run, &filter, 10, &Recent::default())
    };
    assert_eq!(listed(Some("a")), [2, 1]);
    assert_eq!(listed(None), [2]);
}

fn events_resume_only_from_an_id_that_the_journal_has(site: &Site) {
    let mut run = site.lead();
    assert_eq!(block_on(run.journal.event_start(None)).unwrap(), Some(0));
    let theirs = order_with(2, 0, json!({}), json!({"client": "other"}));
    run.write(records([cancelled(1), theirs.clone()]));
    run.write(vec![
        event(5, &open(1)),
        event(6, &cancelled(1)),
        event(900, &theirs),
    ]);
    let unfolded = run.next_commit(vec![event(901, &theirs)]);
    assert!(site.log_only(&unfolded));

    let start = |last| block_on(run.journal.event_start(last)).unwrap();
    assert_eq!(start(None), Some(901));
    assert_eq!(start(Some(0)), Some(4));
    for held in [4, 6, 900, 901] {
        assert_eq!(start(Some(held)), Some(held));
    }
    for lacking in [3, 7, 899, 902] {
        assert_eq!(start(Some(lacking)), None);
    }

    let ours = block_on(run.journal.events(4, Some("desk".into()), false)).unwrap();
    let steps = |events: &Events| {
        let mut steps = Vec::new();
        for item in &events.items {
            let EventSubject::Order(order, then) = &item.subject else {
                panic!("{item:?} is of a fill");
            };
            steps.push((item.id, order.id, then.status));
        }
        steps
    };
    let expected = [(5, id(1), Status::Open), (6, id(1), Status::Cancelled)];
    assert_eq!(steps(&ours), expected);
    assert_eq!(ours.through, 900);
    let all = block_on(run.journal.events(6, None, false)).unwrap();
    assert_eq!(steps(&all), [(900, id(2), Status::Pending)]);
}
