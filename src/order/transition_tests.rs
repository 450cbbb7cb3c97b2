use ordermux_core::outcome::Settlement;
use ordermux_core::{
    Decimal, End, FeePaid, Handle, Outcome, Progress, Report, Side, TimeInForce, Trade,
};
use proptest::prelude::*;

use super::state::State;
use super::{Change, Destination, Intent, Order, OrderId, Stage, Status};

fn intent() -> Intent {
    let destination = Destination {
        venue: "v".into(),
        account: "a".into(),
        market: "m".into(),
        native_id: "".into(),
        handle: Handle::default(),
    };
    Intent {
        client: "desk".into(),
        client_order_id: None,
        request_digest: String::new(),
        destination: Some(destination),
        market_name: None,
        instrument: None,
        parent: None,
        spread: None,
        replaces: None,
        side: Side::Buy,
        order_type: Default::default(),
        time_in_force: TimeInForce::Gtc,
        price: Some(Decimal::new(5, 1)),
        size: Some(20.into()),
        notional: None,
        expires_at: None,
        post_only: false,
        reduce_only: false,
        round: false,
        options: Default::default(),
        dollars: 10.into(),
        settles_on_chain: true,
    }
}

fn seen(progress: Progress, filled: Option<i64>) -> Change {
    Change::Seen(Report {
        filled: filled.map(Decimal::from),
        ..Report::new("id", progress)
    })
}

fn traded(id: usize, size: i64, settlement: Settlement) -> Change {
    let trade = Trade {
        id: id.to_string(),
        size: size.into(),
        price: Decimal::new(5, 1),
        settlement,
        ..Trade::default()
    };
    Change::Seen(Report {
        trades: vec![trade],
        ..Report::new("id", Progress::Taken)
    })
}

fn after(changes: &[Change]) -> (Status, Option<Decimal>, Stage) {
    let (mut state, intent) = (State::default(), intent());
    changes
        .iter()
        .for_each(|change| state.apply(&intent, change, 0));
    (state.status(&intent), state.filled(), state.stage(&intent))
}

#[test]
fn a_fill_before_the_acknowledgement_is_kept() {
    let accepted = Report {
        filled: Some(Decimal::ZERO),
        ..Report::new("id", Progress::Resting)
    };
    let changes = [
        traded(1, 7, Settlement::Confirmed),
        Change::Answered(Outcome::Accepted(accepted)),
    ];
    assert_eq!(
        after(&changes),
        (Status::Open, Some(7.into()), Stage::Working)
    );
}

#[test]
fn a_fill_after_the_cancel_counts_and_can_win() {
    let cancelled = seen(Progress::Ended(End::Cancelled), None);
    assert_eq!(
        after(&[cancelled.clone(), traded(1, 7, Settlement::Pending)]).0,
        Status::Cancelled
    );
    assert_eq!(
        after(&[cancelled, traded(1, 20, Settlement::Pending)]),
        (Status::Filled, Some(20.into()), Stage::Settling)
    );
}

#[test]
fn a_match_that_fails_on_chain_is_taken_back() {
    let filled = [
        seen(Progress::Ended(End::Filled), Some(20)),
        traded(1, 13, Settlement::Confirmed),
    ];
    let failed = [
        traded(2, 7, Settlement::Failed),
        traded(2, 7, Settlement::Pending),
    ];
    assert_eq!(
        after(&[filled, failed].concat()),
        (Status::Cancelled, Some(13.into()), Stage::Settling)
    );
}

#[test]
fn a_failed_match_that_is_then_confirmed_counts_in_either_order() {
    let ended = seen(Progress::Ended(End::Filled), Some(20));
    let failed = traded(1, 20, Settlement::Failed);
    let confirmed = traded(1, 20, Settlement::Confirmed);
    let filled = (Status::Filled, Some(20.into()), Stage::Done);
    assert_eq!(
        after(&[ended.clone(), failed.clone(), confirmed.clone()]),
        filled
    );
    assert_eq!(after(&[confirmed, failed, ended]), filled);
}

#[test]
fn a_sighting_overrules_absence_and_doubt_overrules_nothing() {
    assert_eq!(
        after(&[
            Change::Absent,
            Change::Retired,
            seen(Progress::Resting, Some(0))
        ])
        .2,
        Stage::Working
    );
    assert_eq!(
        after(&[
            seen(Progress::Resting, Some(0)),
            Change::Abandoned,
            Change::Absent
        ])
        .0,
        Status::Open
    );
}

#[test]
fn a_cancel_outlasts_absence_and_the_day_is_released_only_by_a_final_figure() {
    let order_after = |changes: &[Change]| {
        let order = Order::new(OrderId(ulid::Ulid::nil()), intent());
        changes
            .iter()
            .fold(order, |order, change| order.changed(change, 0).unwrap())
    };
    assert!(
        order_after(&[
            Change::Absent,
            Change::CancelRequested,
            seen(Progress::Resting, None)
        ])
        .state
        .cancel_requested
    );
    let day = |filled| {
        order_after(&[seen(Progress::Ended(End::Cancelled), filled)])
            .exposure()
            .day
    };
    assert_eq!((day(None), day(Some(8))), (10.into(), 4.into()));
}

/// Everything that a venue says in the life of an order with these fills, some of which fail.
fn life(fills: &[(i64, bool)]) -> (Vec<Change>, Status, i64) {
    let mut changes = vec![Change::Abandoned, seen(Progress::Resting, Some(0))];
    let (mut matched, mut standing) = (0, 0);
    for (id, (size, fails)) in fills.iter().enumerate() {
        let size = (*size).min(20 - matched);
        if size == 0 {
            break;
        }
        (matched, standing) = (matched + size, standing + if *fails { 0 } else { size });
        let end = if *fails {
            Settlement::Failed
        } else {
            Settlement::Confirmed
        };
        changes.extend([
            traded(id, size, Settlement::Pending),
            seen(Progress::Resting, Some(matched)),
            traded(id, size, end),
        ]);
    }
    let end = Progress::Ended(if matched == 20 {
        End::Filled
    } else {
        End::Cancelled
    });
    changes.extend([seen(end, None), seen(end, Some(matched))]);
    (
        changes,
        if standing == 20 {
            Status::Filled
        } else {
            Status::Cancelled
        },
        standing,
    )
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn repeated_and_reordered_events_end_the_same(
        (changes, status, filled) in prop::collection::vec((1i64..12, prop::bool::weighted(0.2)), 0..5)
            .prop_map(|fills| life(&fills))
            .prop_flat_map(|(changes, status, filled)| {
                (Just([changes.clone(), changes].concat()).prop_shuffle(), Just(status), Just(filled))
            }),
    ) {
        // A failed trade is watched, since it may still be confirmed.
        let is_failure = |change: &Change| match change {
            Change::Seen(report) => report.trades.iter().any(|trade| trade.settlement == Settlement::Failed),
            _ => false,
        };
        let stage = if changes.iter().any(is_failure) { Stage::Settling } else { Stage::Done };
        prop_assert_eq!(after(&changes), (status, Some(filled.into()), stage));
    }
}

fn fee(amount: &str, asset: &str) -> FeePaid {
    FeePaid::stated(amount.parse().unwrap(), Some(asset))
}

fn charged(filled: i64, fees: &[FeePaid]) -> Change {
    Change::Seen(Report {
        filled: Some(filled.into()),
        fees: fees.to_vec(),
        ..Report::new("id", Progress::Resting)
    })
}

#[test]
fn the_fullest_fees_of_the_highest_total_are_kept_in_any_order() {
    let both = [fee("0.02", "XT"), fee("1.15", "USDT")];
    let mut changes = [
        charged(5, &[fee("9", "XT")]),
        charged(12, &[fee("1.17", "USDT")]),
        charged(12, &both),
        charged(12, &[]),
    ];
    for _ in 0..changes.len() {
        changes.rotate_left(1);
        let mut state = State::default();
        for change in &changes {
            state.apply(&intent(), change, 0);
        }
        assert_eq!(state.fees(), both);
    }
}

#[test]
fn an_order_stored_with_a_single_fee_keeps_it_and_goes_on_from_there() {
    let stored = r#"{
        "fate": "placed", "progress": "resting", "rested": true, "venue_order_id": "id",
        "counted": "5", "charged": ["5", "0.02"], "fee_asset": "XT",
        "history": [{"at": 1, "status": "open", "filled": "5", "fee": "0.02"}]
    }"#;
    let mut state: State = serde_json::from_str(stored).unwrap();
    let first = [fee("0.02", "XT")];
    assert_eq!(state.fees(), first);

    state.apply(&intent(), &charged(2, &[fee("0.01", "XT")]), 2);
    state.apply(&intent(), &charged(5, &first), 3);
    assert_eq!(state.history.len(), 1, "nothing that callers see changed");

    let both = [fee("1.15", "USDT"), fee("0.02", "XT")];
    state.apply(&intent(), &charged(12, &both), 4);
    assert_eq!(state.fees(), both);
    assert_eq!(state.fees_at(&state.history[0]), first);
}
