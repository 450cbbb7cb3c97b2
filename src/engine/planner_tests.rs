//! The planner against brute force, on books small enough to try every split.

use ordermux_core::grid::{self, Grid, Minimums};
use ordermux_core::market::{Class, Fee};
use ordermux_core::{Decimal, Level, Market, OrderRequest, Side, TimeInForce};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::planner::{Offer, plan, size_for, worst_spend};

/// Sizes are in halves, and prices in cents.
fn halves(count: i64) -> Decimal {
    Decimal::new(count * 5, 1)
}

fn venue(side: Side) -> impl Strategy<Value = (Market, Vec<Level>)> {
    let rules = (
        prop::sample::select(vec![1, 1, 2, 4]),
        0i64..8,
        0i64..3,
        any::<bool>(),
        0i64..8,
    );
    (
        rules,
        40i64..50,
        prop::collection::vec((1i64..4, 1i64..10), 0..4),
    )
        .prop_map(move |(rules, mut price, levels)| {
            let (step, min, min_notional, whole_cent_buys, fee) = rules;
            let market = Market {
                class: Class::Spot,
                price: Grid::of(Decimal::new(1, 2)),
                size: Grid {
                    min: halves(min),
                    ..Grid::of(halves(step))
                },
                min_notional: min_notional.into(),
                whole_cent_buys,
                taker_fee: Fee::Curve {
                    rate: Decimal::new(fee, 2),
                    exponent: 1,
                },
                ..Market::default()
            };
            let level = |(gap, size): (i64, i64)| {
                price += if side == Side::Buy { gap } else { -gap };
                Level {
                    price: Decimal::new(price, 2),
                    size: halves(size),
                }
            };
            (market, levels.into_iter().map(level).collect())
        })
}

/// The worst price and the cost of a leg, if the book holds it and the adapters' own check takes it.
fn walk(offer: &Offer, side: Side, size: Decimal, limit: Decimal) -> Option<(Decimal, Decimal)> {
    let (mut left, mut cost, mut worst) = (size, Decimal::ZERO, limit);
    for level in offer.levels {
        if !left.is_zero() {
            let (taken, fee) = (
                left.min(level.size),
                offer.market.taker_fee.per_unit(level.price),
            );
            cost += taken
                * if side == Side::Buy {
                    level.price + fee
                } else {
                    level.price - fee
                };
            (left, worst) = (left - taken, level.price);
        }
    }
    let order = OrderRequest {
        time_in_force: TimeInForce::Ioc,
        ..OrderRequest::limit(side, worst, size)
    };
    let valid = size.is_zero()
        || grid::fit(
            &order,
            offer.market,
            Minimums {
                size: true,
                notional: true,
            },
        )
        .is_ok();
    (valid
        && left.is_zero()
        && if side == Side::Buy {
            worst <= limit
        } else {
            worst >= limit
        })
    .then_some((worst, cost))
}

/// The most that can be filled, and its best cost, negated on a buy so that more is better.
fn optimum(offers: &[Offer], side: Side, wanted: i64, limit: Decimal) -> (Decimal, Decimal) {
    let Some((first, rest)) = offers.split_first() else {
        return Default::default();
    };
    let with = |count| {
        let ((_, cost), (size, gain)) = (
            walk(first, side, halves(count), limit)?,
            optimum(rest, side, wanted - count, limit),
        );
        Some((
            size + halves(count),
            gain + if side == Side::Buy { -cost } else { cost },
        ))
    };
    (0..=wanted).filter_map(with).max().unwrap()
}

#[test]
fn plans_are_valid_never_worse_than_one_venue_and_close_to_the_optimum() {
    const CASES: u32 = 2000;
    let case = prop::sample::select(vec![Side::Buy, Side::Sell]).prop_flat_map(|side| {
        (
            Just(side),
            prop::collection::vec(venue(side), 1..4),
            1i64..24,
            38i64..56,
        )
    });
    let gaps = std::cell::RefCell::new(Vec::new());
    let config = Config {
        cases: CASES,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let checked = TestRunner::new(config).run(&case, |(side, venues, wanted, limit)| {
        let offers: Vec<_> = venues
            .iter()
            .map(|(market, levels)| Offer { market, levels })
            .collect();
        let limit = Decimal::new(limit, 2);
        let (split, single) = plan(&offers, side, halves(wanted), limit);
        let mut cost = Decimal::ZERO;
        for leg in &split.legs {
            let walked = walk(&offers[leg.offer], side, leg.size, limit);
            prop_assert_eq!(walked.map(|(worst, _)| worst), Some(leg.price));
            cost += walked.unwrap().1;
        }
        prop_assert_eq!(
            (split.size, split.cost),
            (split.legs.iter().map(|leg| leg.size).sum(), cost)
        );
        prop_assert!(split.size <= halves(wanted));
        let score = |size, cost: Decimal| (size, if side == Side::Buy { -cost } else { cost });
        let best_single = offers
            .chunks(1)
            .map(|one| optimum(one, side, wanted, limit))
            .max()
            .unwrap();
        prop_assert_eq!(score(single.size, single.cost), best_single);
        prop_assert!(score(split.size, split.cost) >= best_single);
        let (best, ours) = (
            optimum(&offers, side, wanted, limit),
            score(split.size, split.cost),
        );
        if ours != best {
            gaps.borrow_mut()
                .push((best.0 - ours.0, ((best.1 - ours.1) / best.1).abs()));
        }
        if side == Side::Buy {
            let size = size_for(&offers, halves(wanted), limit, false);
            prop_assert!(worst_spend(&plan(&offers, side, size, limit).0) <= halves(wanted));
        }
        Ok(())
    });
    checked.unwrap();
    let (short, dearer): (Vec<_>, Vec<_>) = gaps
        .into_inner()
        .into_iter()
        .partition(|(size, _)| !size.is_zero());
    let (most_short, most_dear) = (
        short.iter().map(|gap| gap.0).max(),
        dearer.iter().map(|gap| gap.1).max(),
    );
    println!(
        "of {CASES}: {} fill less, by up to {most_short:?}; {} cost more, by up to {most_dear:?}",
        short.len(),
        dearer.len()
    );
    assert!(
        short.len() + dearer.len() <= 10,
        "more than 0.5% of plans miss the optimum"
    );
}
