//! Positions against figures worked out on paper.

use ordermux_core::outcome::Settlement;
use ordermux_core::{Decimal, FeePaid, Side};
use ulid::Ulid;

use super::{DAY_MS, Fill, OrderId, Position, PositionKey};

const DAY: i64 = 20_000;
const NOON: i64 = DAY * DAY_MS + DAY_MS / 2;

fn number(text: &str) -> Decimal {
    text.parse().unwrap()
}

fn flat() -> Position {
    let [key, _] = PositionKey::both(&"account".into(), &"btc_usdt".into(), &"desk".into());
    Position::new(key, "venue".into())
}

/// Such as `"-10 at 0.6"`.
fn fill(text: &str) -> Fill {
    let (size, price) = text.split_once(" at ").unwrap();
    let size = number(size);
    Fill {
        fill_id: text.to_owned(),
        order_id: OrderId(Ulid(0)),
        parent_id: None,
        client_order_id: None,
        client: "desk".into(),
        venue: "venue".into(),
        account: "account".into(),
        market: "btc_usdt".into(),
        side: if size > Decimal::ZERO {
            Side::Buy
        } else {
            Side::Sell
        },
        price: Some(number(price)),
        size: size.abs(),
        fees: Vec::new(),
        liquidity: None,
        settlement: Settlement::Confirmed,
        at: NOON,
    }
}

fn after(fills: &[&str]) -> Position {
    let mut position = flat();
    for text in fills {
        let fill = fill(text);
        position.apply(&fill, fill.price.unwrap(), NOON);
    }
    position
}

fn summary(position: &Position) -> String {
    let average = position.average_price().unwrap_or_default();
    let size = position.size.normalize();
    format!("{size} at {average}, made {}", position.realized_pnl())
}

#[test]
fn profit_is_by_average_cost_and_goes_through_zero() {
    let cases: [(&[&str], &str); 5] = [
        (&["10 at 4", "30 at 8"], "40 at 7, made 0"),
        (&["10 at 4", "30 at 8", "-15 at 9"], "25 at 7, made 30"),
        (&["10 at 4", "-25 at 5"], "-15 at 5, made 10"),
        (&["-10 at 4", "25 at 5", "-15 at 3"], "0 at 0, made -40"),
        (
            &["1 at 1", "2 at 2", "-1 at 3", "-2 at 3"],
            "0 at 0, made 4",
        ),
    ];
    for (fills, expected) in cases {
        assert_eq!(summary(&after(fills)), expected, "{fills:?}");
    }
}

#[test]
fn a_trade_that_fails_leaves_the_position_as_it_was() {
    for earlier in [&[][..], &["10 at 4", "10 at 6"], &["-10 at 4", "-10 at 6"]] {
        for failed in [
            "5 at 7", "-5 at 7", "20 at 7", "-20 at 7", "30 at 7", "-30 at 7",
        ] {
            let mut position = after(earlier);
            let fill = fill(failed);
            position.apply(&fill, number("7"), NOON);
            position.undo(&fill, number("7"), NOON);
            assert_eq!(summary(&position), summary(&after(earlier)), "{failed}");
        }
    }
}

#[test]
fn a_fee_in_the_asset_bought_is_not_held_and_a_third_asset_is_not_valued() {
    let mut position = flat();
    let mut bought = fill("2 at 100");
    bought.fees = vec![
        FeePaid::stated(number("0.004"), Some("btc")),
        FeePaid::stated(number("0.3"), Some("usdt")),
        FeePaid::stated(number("7"), Some("xt")),
    ];
    position.apply(&bought, number("100"), NOON);
    assert_eq!(summary(&position), "1.996 at 100, made 0");
    assert_eq!(position.day_pnl(number("100"), DAY), number("-0.7"));
    assert_eq!(position.fees, bought.fees);
}

#[test]
fn a_day_starts_from_the_last_price_of_the_day_before() {
    let mut position = after(&["10 at 4"]);
    position.mark(number("6"), NOON);
    assert_eq!(position.day_pnl(number("6"), DAY), number("20"));
    assert_eq!(position.day_pnl(number("5"), DAY + 1), number("-10"));
    position.apply(&fill("-4 at 5"), number("5"), NOON + DAY_MS);
    assert_eq!(position.day_pnl(number("3"), DAY + 1), number("-22"));
    // With no price from the day before, its own first price is the start.
    assert_eq!(position.day_pnl(number("1"), DAY + 5), Decimal::ZERO);
}

#[test]
fn an_opening_balance_is_no_profit_of_the_day() {
    let mut position = flat();
    position.adjust(number("10"), number("2"), NOON);
    assert_eq!(position.day_pnl(number("5"), DAY), Decimal::ZERO);
    position.mark(number("5"), NOON);
    assert_eq!(position.unrealized_pnl(number("4")), number("20"));
    assert_eq!(position.day_pnl(number("4"), DAY), number("-10"));
    position.pay_out(Decimal::ONE, NOON);
    assert_eq!(summary(&position), "0 at 0, made -10");
}
