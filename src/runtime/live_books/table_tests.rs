use ordermux_core::clock::{Monotonic, Now};
use ordermux_core::{Book, Level, Market};

use super::table::{Demand, Fallback, Table, Verdict};

fn at(seconds: i64) -> Now {
    Now {
        monotonic: Monotonic::from_micros(seconds * 1_000_000),
        wall_ms: seconds * 1000,
    }
}

fn market(name: &str) -> Market {
    Market {
        name: name.to_owned(),
        ..Market::default()
    }
}

fn book(bid: i64, ask: i64) -> Book {
    let level = |price: i64| Level {
        price: price.into(),
        size: 1.into(),
    };
    Book::new(vec![level(bid)], vec![level(ask)])
}

/// With the book of `a`, as the stream sent it at second 0.
fn table() -> Table {
    let mut table = Table::default();
    table.want(&market("a"), Demand::Foreground, at(0).monotonic);
    table.set("a", book(1, 3), at(0));
    table
}

fn fallback(table: &Table, second: i64) -> Option<Fallback> {
    table.warm("a", at(second).monotonic).err()
}

fn check(table: &mut Table, second: i64, read: &Book) -> Verdict {
    let check = table.start_check(at(second)).unwrap();
    table.finish_check(&check, read)
}

#[test]
fn a_quiet_book_lasts_only_while_rest_confirms_it() {
    let mut table = table();
    assert!(table.start_check(at(2)).is_none());
    assert_eq!(fallback(&table, 6), Some(Fallback::Stale));
    assert_eq!(check(&mut table, 3, &book(1, 3)), Verdict::Agrees);
    assert_eq!(fallback(&table, 8), None);
    assert_eq!(fallback(&table, 9), Some(Fallback::Stale));
}

#[test]
fn a_lost_or_crossed_book_is_unknown_until_the_next() {
    let mut table = table();
    table.lose("a");
    assert_eq!(fallback(&table, 0), Some(Fallback::Cold));
    table.set("a", book(1, 2), at(1));
    assert_eq!(fallback(&table, 1), None);
    table.set("a", book(2, 2), at(1));
    assert_eq!(fallback(&table, 1), Some(Fallback::Cold));
}

#[test]
fn only_an_agreement_restores_trust() {
    let mut table = table();
    assert_eq!(check(&mut table, 3, &book(1, 2)), Verdict::Disagrees);
    assert_eq!(fallback(&table, 3), Some(Fallback::Distrusted));
    assert_eq!(check(&mut table, 4, &book(1, 2)), Verdict::KeepsDisagreeing);

    table.lose_all();
    table.set("a", book(1, 2), at(5));
    assert_eq!(fallback(&table, 5), Some(Fallback::Distrusted));
    assert_eq!(check(&mut table, 6, &book(1, 2)), Verdict::Agrees);
    assert_eq!(fallback(&table, 6), None);
}

#[test]
fn a_busy_book_is_checked_too_and_a_change_during_the_read_is_no_disagreement() {
    let mut table = table();
    table.set("a", book(1, 4), at(29));
    assert!(table.start_check(at(29)).is_none());
    let check = table.start_check(at(30)).unwrap();
    table.set("a", book(1, 6), at(30));
    assert_eq!(table.finish_check(&check, &book(1, 5)), Verdict::Unclear);
    assert_eq!(fallback(&table, 30), None);
}

#[test]
fn a_full_table_drops_the_least_recently_used_and_never_for_a_background_read() {
    let mut table = table();
    for number in 1..100 {
        let market = market(&number.to_string());
        table.want(&market, Demand::Foreground, at(number).monotonic);
    }
    let now = at(100).monotonic;
    assert!(!table.want(&market("a"), Demand::Foreground, now));
    assert!(!table.want(&market("mark"), Demand::Background, now));
    assert!(table.want(&market("order"), Demand::Foreground, now));

    let has = |table: &Table, name: &str| table.markets().iter().any(|own| own.name == name);
    assert_eq!(table.markets().len(), 100);
    assert!(has(&table, "a") && has(&table, "2") && !has(&table, "1"));

    assert!(table.drop_unused(at(399).monotonic));
    assert_eq!(table.markets().len(), 2);
}
