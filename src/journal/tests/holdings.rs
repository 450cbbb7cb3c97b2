//! Fills, positions and the events of fills.

use super::*;
use crate::journal::{EventSubject, FillFilter, copy};
use crate::order::{Fill, Position, PositionKey, VenueFilter};

on_both_databases!(
    the_table_follows_an_orders_fills_as_they_come_change_and_fail,
    pages_show_each_fill_once_with_unfolded_orders_laid_over,
    each_filter_holds_for_the_table_and_for_what_is_unfolded,
    a_trade_id_that_fits_no_index_is_stored_and_paged_past,
    fills_and_positions_outlive_their_orders,
    only_a_reader_that_asks_gets_the_events_of_fills,
);

fn trade(id: &str, at: i64, settlement: &str) -> Value {
    json!({"id": id, "size": "0.5", "price": "10", "at": at, "settlement": settlement})
}

fn traded_with(number: u64, version: i64, trades: &[Value], more: Value) -> Arc<Order> {
    let mut state = ended(number);
    state["trades"] = json!(trades);
    order_with(number, version, state, more)
}

fn traded(number: u64, version: i64, trades: &[Value]) -> Arc<Order> {
    traded_with(number, version, trades, json!({}))
}

fn any() -> FillFilter {
    FillFilter {
        any_of: vec![Filter::default()],
        order_id: None,
        from: None,
        to: None,
    }
}

/// Oldest first, through as many pages as it takes.
fn read_all(run: &Run, filter: &FillFilter, limit: usize, unfolded: &[Arc<Order>]) -> Vec<Fill> {
    let recent = Recent {
        orders: unfolded.to_vec(),
        ..Recent::default()
    };
    let mut fills = Vec::new();
    let mut cursor = None;
    loop {
        let page = run
            .journal
            .fills(filter.clone(), cursor, limit, recent.clone());
        let page = block_on(page).unwrap();
        assert!(page.fills.len() <= limit);
        fills.extend(page.fills);
        let Some(next) = page.next else {
            fills.reverse();
            return fills;
        };
        cursor = Some(next.to_string().parse().unwrap());
    }
}

fn stored(run: &Run) -> Vec<Fill> {
    read_all(run, &any(), 100, &[])
}

fn times(fills: &[Fill]) -> Vec<i64> {
    fills.iter().map(|fill| fill.at).collect()
}

fn position_of(order: &Order) -> Position {
    let fill = &order.fills()[0];
    let [key, _] = PositionKey::both(&fill.account, &fill.market, &fill.client);
    let mut position = Position::new(key, fill.venue.clone());
    position.apply(fill, order.booked_price(fill), fill.at);
    position
}

fn the_table_follows_an_orders_fills_as_they_come_change_and_fail(site: &Site) {
    let mut run = site.lead();
    let mut only_a_total = resting(1);
    only_a_total["counted"] = json!("1");
    let [a, b] = [trade("a", 10, "confirmed"), trade("b", 20, "pending")];
    let versions = [
        order_with(1, 1, only_a_total, json!({})),
        traded(1, 2, &[trade("a", 10, "pending"), b.clone()]),
        traded(1, 3, &[a.clone(), b]),
        traded(1, 4, &[a.clone(), trade("b", 20, "failed")]),
        traded(1, 5, &[trade("a", 10, "failed"), trade("b", 20, "failed")]),
        traded(1, 6, &[a, trade("b", 20, "confirmed")]),
    ];
    for (version, rows) in versions.iter().zip([1, 2, 2, 1, 0, 2]) {
        run.write(records([version.clone(), cancelled(2)]));
        assert_eq!(stored(&run), version.fills());
        assert_eq!(count(site, "fills"), rows);
    }

    run.write(records([versions[3].clone()]));
    assert_eq!(stored(&run), versions[5].fills(), "an older version");
}

fn pages_show_each_fill_once_with_unfolded_orders_laid_over(site: &Site) {
    let mut run = site.lead();
    let order = |number: u64, version, times: &[i64]| {
        let confirmed = |at: &i64| trade(&at.to_string(), *at, "confirmed");
        traded(
            number,
            version,
            &Vec::from_iter(times.iter().map(confirmed)),
        )
    };
    let failing = [trade("a", 30, "pending"), trade("b", 31, "pending")];
    run.write(records([
        order(1, 1, &[10, 50, 90]),
        order(2, 1, &[20, 50]),
        traded(3, 1, &failing),
    ]));
    let failed = [trade("a", 30, "failed"), trade("b", 31, "failed")];
    let unfolded = [
        order(2, 2, &[20, 50, 60]),
        traded(3, 2, &failed),
        order(4, 1, &[5, 95]),
    ];
    for limit in 1..=9 {
        let fills = read_all(&run, &any(), limit, &unfolded);
        assert_eq!(times(&fills), [5, 10, 20, 50, 50, 60, 90, 95], "{limit}");
    }
}

fn each_filter_holds_for_the_table_and_for_what_is_unfolded(site: &Site) {
    let mut run = site.lead();
    let at = |venue: &str, account: &str, market: &str| {
        json!({"destination": {
            "venue": venue, "account": account, "market": market, "native_id": "",
            "handle": {"key": "", "stamped_at": 0},
        }})
    };
    let intents = [
        json!({}),
        json!({"client": "other"}),
        at("renamed", "account", "btc_usdt"),
        at("xt", "former", "ETH_usdt"),
        at("nado", "third", "BTC-PERP"),
        json!({"parent": id(9)}),
    ];
    let mut orders = Vec::new();
    for (number, intent) in (1..).zip(intents) {
        let trades = [trade("a", number as i64, "confirmed")];
        orders.push(traded_with(number, 1, &trades, intent));
    }

    let filter = |client: Option<&str>, on_xt: bool, market: Option<&str>| Filter {
        client: client.map(Into::into),
        venue: on_xt.then(|| VenueFilter {
            name: "xt".into(),
            account: Some("account".into()),
        }),
        market: market.map(Into::into),
        ..Filter::default()
    };
    let any_of = |filters: &[Filter]| FillFilter {
        any_of: filters.to_vec(),
        ..any()
    };
    let of_order = |number, client| FillFilter {
        order_id: Some(id(number)),
        ..any_of(&[filter(client, false, None)])
    };
    let between = FillFilter {
        from: Some(2),
        to: Some(4),
        ..any()
    };
    let markets = ["eth_USDT", "btc-perp"].map(|market| filter(None, false, Some(market)));
    let cases: [(FillFilter, &[i64]); 9] = [
        (any_of(&[filter(Some("other"), false, None)]), &[2]),
        (any_of(&[filter(None, true, None)]), &[1, 2, 3, 4, 6]),
        (any_of(&[filter(Some("desk"), true, None)]), &[1, 3, 4, 6]),
        (
            any_of(&[filter(Some("desk"), true, Some("BTC_usdt"))]),
            &[1, 3, 6],
        ),
        (any_of(&markets), &[4, 5]),
        (of_order(2, None), &[2]),
        (of_order(2, Some("desk")), &[]),
        (of_order(9, Some("desk")), &[6]),
        (between, &[2, 3]),
    ];
    for (filter, expected) in &cases {
        assert_eq!(times(&read_all(&run, filter, 2, &orders)), *expected);
    }
    run.write(records(orders));
    for (filter, expected) in &cases {
        assert_eq!(times(&read_all(&run, filter, 2, &[])), *expected);
    }
}

fn a_trade_id_that_fits_no_index_is_stored_and_paged_past(site: &Site) {
    let mut run = site.lead();
    let long: String = (0..9000).map(|_| fastrand::alphanumeric()).collect();
    let trades = [
        trade(&long, 1, "confirmed"),
        trade("a\0&b", 2, "confirmed"),
        trade("b", 3, "confirmed"),
    ];
    let order = traded(1, 1, &trades);
    run.write(records([order.clone()]));
    assert_eq!(read_all(&run, &any(), 1, &[]), order.fills());
}

fn fills_and_positions_outlive_their_orders(site: &Site) {
    let mut run = site.lead();
    let mut order = Order::clone(&traded(1, 1, &[trade("a", 1, "confirmed")]));
    order = order.changed(&crate::order::Change::Retired, 2).unwrap();
    let position = position_of(&order);
    let mut empty = position.clone();
    empty.size = 0.into();
    run.write(vec![Record::Position(Box::new(empty))]);
    run.write(vec![
        Record::Order(Arc::new(order.clone())),
        Record::Position(Box::new(position.clone())),
    ]);
    run.writer.set_retention(Duration::from_millis(1));
    until("the pruning", || count(site, "orders") == 0);
    run.crash();

    let run = site.lead();
    assert_eq!(stored(&run), order.fills());
    assert_eq!(run.recovered.positions, [position]);
}

fn only_a_reader_that_asks_gets_the_events_of_fills(site: &Site) {
    let mut run = site.lead();
    let order = traded(1, 1, &[trade("a", 1, "confirmed")]);
    let mut of_fill = event(2, &order);
    if let Record::Event(event) = &mut of_fill {
        event.fill = order.fills().pop().map(Box::new);
    }
    run.write(vec![
        Record::Order(order.clone()),
        event(1, &order),
        of_fill,
    ]);

    let read = |client: &str, with_fills| {
        block_on(run.journal.events(0, Some(client.into()), with_fills)).unwrap()
    };
    let plain = read("desk", false);
    assert_eq!((plain.items.len(), plain.through), (1, 2));
    assert!(read("other", true).items.is_empty());
    let both = read("desk", true).items;
    assert!(matches!(&both[0].subject, EventSubject::Order(..)));
    assert!(matches!(&both[1].subject, EventSubject::Fill(fill) if **fill == order.fills()[0]));
}

/// A journal with one fill in its tables, and one that is still in its log.
fn source_of_copies() -> (Site, Run, Position) {
    let site = Site::sqlite();
    let mut run = site.lead();
    let [first, second] = [1, 2].map(|n| traded(n, 1, &[trade("a", n as i64, "confirmed")]));
    let position = position_of(&first);
    run.write(records([first]));
    let commit = run.next_commit(vec![
        Record::Order(second),
        Record::Position(Box::new(position.clone())),
    ]);
    assert!(site.log_only(&commit));
    (site, run, position)
}

#[test]
fn a_backup_has_the_fills_and_positions() {
    let (source, _running, position) = source_of_copies();
    let backup = Site::sqlite();
    copy::back_up(&source.file(""), &backup.file("")).unwrap();
    let run = backup.lead();
    assert_eq!(times(&stored(&run)), [1, 2]);
    assert_eq!(run.recovered.positions, [position]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_import_has_the_fills_and_positions() {
    let (source, running, position) = source_of_copies();
    running.crash();
    let target = Site::postgres();
    copy::import(&source.file(""), &target.location).unwrap();
    let run = target.lead();
    assert_eq!(times(&stored(&run)), [1, 2]);
    assert_eq!(run.recovered.positions, [position]);
}
