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

/// A comparison during which the stream shows these books.
fn busy_check(table: &mut Table, second: i64, states: &[Book], read: &Book) -> Verdict {
    let check = table.start_check(at(second)).unwrap();
    for state in states {
        table.set("a", state.clone(), at(second));
    }
    table.finish_check(&check, read)
}

fn with_bid_size(size: i64) -> Book {
    let mut book = book(1, 3);
    book.bids[0].size = size.into();
    book
}

#[test]
fn a_busy_stream_that_is_behind_is_compared_again_soon_and_distrusted() {
    let in_price: fn(i64) -> Book = |second| book(1, second);
    for book_at in [in_price, with_bid_size] {
        let mut table = table();
        table.set("a", book_at(19), at(29));
        let mut verdicts = Vec::new();
        for second in 30..34 {
            assert_eq!(fallback(&table, second), None);
            let (streamed, read) = (book_at(second - 10), book_at(second));
            verdicts.push(busy_check(&mut table, second, &[streamed], &read));
        }
        assert_eq!(verdicts.last(), Some(&Verdict::Disagrees));
        assert_eq!(fallback(&table, 33), Some(Fallback::Distrusted));

        let caught_up = busy_check(&mut table, 34, &[book_at(34)], &book_at(34));
        assert_eq!(caught_up, Verdict::Agrees);
        assert_eq!(fallback(&table, 34), None);
    }
}

#[test]
fn a_sound_busy_stream_is_trusted_though_it_is_never_still() {
    let mut table = table();
    let moving = [book(1, 4), book(1, 5), book(1, 6)];
    let verdict = busy_check(&mut table, 30, &moving, &book(1, 5));
    assert_eq!(verdict, Verdict::Agrees);

    let gathered = [with_bid_size(10), with_bid_size(14)];
    let verdict = busy_check(&mut table, 60, &gathered, &with_bid_size(15));
    assert_eq!(verdict, Verdict::Agrees);

    // Misses count only in a row.
    for start in [90, 123, 156] {
        for second in start..start + 3 {
            let verdict = busy_check(&mut table, second, &moving, &book(1, 9));
            assert_eq!(verdict, Verdict::Unclear);
        }
        busy_check(&mut table, start + 3, &moving, &book(1, 4));
        assert_eq!(fallback(&table, start + 3), None);
        assert!(table.start_check(at(start + 4)).is_none());
    }
}

#[test]
fn a_book_has_one_comparison_at_a_time() {
    let mut table = table();
    let check = table.start_check(at(3)).unwrap();
    assert!(table.start_check(at(5)).is_none());
    table.abandon_check(&check);
    assert!(table.start_check(at(5)).is_some());
    table.lose_all();
    table.set("a", book(1, 3), at(6));
    assert!(table.start_check(at(9)).is_some());
}
