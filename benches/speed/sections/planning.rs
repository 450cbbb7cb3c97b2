//! The planner alone, in this process.

#[path = "../../../src/engine/planner/mod.rs"]
#[expect(dead_code, reason = "only the plan is timed")]
mod planner;

use std::hint::black_box;

use ordermux_core::grid::Grid;
use ordermux_core::market::Fee;
use ordermux_core::{Decimal, Level, Market, Side};

use crate::bench::Bench;
use crate::times::{Times, timed};

fn market(venue: i64) -> Market {
    Market {
        price: Grid::of(Decimal::new(1, 3)),
        size: Grid {
            min: 5.into(),
            ..Grid::of(Decimal::new(1, 2))
        },
        whole_cent_buys: venue == 0,
        taker_fee: Fee::Curve {
            rate: Decimal::new(2 + venue, 2),
            exponent: 1,
        },
        ..Market::default()
    }
}

fn asks(venue: i64, random: &mut fastrand::Rng) -> Vec<Level> {
    let level = |level| Level {
        price: Decimal::new(400 + venue + level, 3),
        size: Decimal::new(random.i64(500..20_000), 2),
    };
    (0..100).map(level).collect()
}

pub fn planning(bench: &Bench) {
    let mut random = fastrand::Rng::with_seed(1);
    let markets: Vec<_> = (0..5).map(market).collect();
    let books: Vec<_> = (0..5).map(|venue| asks(venue, &mut random)).collect();
    let mut offers = Vec::new();
    for (market, levels) in markets.iter().zip(&books) {
        offers.push(planner::Offer { market, levels });
    }
    let depth: Decimal = books.iter().flatten().map(|level| level.size).sum();

    println!("5 books of 100 levels");
    for percent in [1, 10, 50, 99] {
        let size = (depth * Decimal::new(percent, 2)).round();
        let plan = || {
            black_box(planner::plan(
                black_box(&offers),
                Side::Buy,
                size,
                Decimal::ONE,
            ));
        };
        let name = format!("taking {percent}% of them");
        let times = Times::of(&name, timed(bench.scaled(5000), plan));
        println!(
            "  {}: p50 {:.1} us, p99 {:.1} us",
            times.name,
            times.median() * 1000.0,
            times.at(99.0) * 1000.0
        );
    }
}
