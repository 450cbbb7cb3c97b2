//! Orders by instrument.

use crate::harness::*;

const THREE: [Venue; 3] = [Venue::Polymarket, Venue::Kuest, Venue::Forkast];

fn setup() -> Setup {
    let listed = THREE
        .map(|venue| {
            format!(
                "{{ venue = '{}', market = '{}' }}",
                venue.name(),
                market(venue)
            )
        })
        .join(", ");
    let btc = "markets = [{ venue = 'xt', market = 'btc_usdt' }, { venue = 'nado', market = 'KBTC' }]\nbook_timeout_ms = 5000";
    Setup::default()
        .set(
            "instruments.yes",
            &format!("markets = [{listed}]\nbook_timeout_ms = 2000"),
        )
        .set("instruments.btc", btc)
}

fn buy(id: &str, size: &str, fields: Value) -> Value {
    with(
        json!({"client_order_id": id, "instrument": "yes", "side": "buy", "price": "0.53", "size": size, "time_in_force": "ioc"}),
        fields,
    )
}

fn legs(result: &Value) -> Vec<String> {
    let leg = |leg: &Value| {
        ["venue", "size", "price"]
            .map(|name| leg.text(&[name]))
            .join(" ")
    };
    let mut legs: Vec<_> = result["legs"].as_array().unwrap().iter().map(leg).collect();
    legs.sort();
    legs
}

fn left_out(result: &Value) -> Vec<String> {
    let left = |left: &Value| {
        format!(
            "{} {}",
            left.text(&["venue"]),
            left["error"].text(&["code"])
        )
    };
    result["routing"]["left_out"]
        .as_array()
        .unwrap()
        .iter()
        .map(left)
        .collect()
}

async fn finally(rig: &Rig, order: Value) -> Value {
    rig.desk()
        .batch(&[order], json!({"wait": "final"}))
        .await
        .remove(0)
}

#[tokio::test]
async fn an_immediate_order_is_split_by_price_after_fees_and_planned_once() {
    let mut rig = setup().start().await;
    let order = buy("a", "2500", json!({}));
    // With fees a share costs 0.52428 and 0.534263 on Kuest, 0.529984 on Polymarket, and 0.5394 on Forkast.
    let expected = ["kuest 1500 0.52", "polymarket 1000 0.52"];
    rig.sandbox.set_book(
        Venue::Kuest,
        markets::KUEST,
        &[],
        &[(dec("0.51"), dec("1000")), (dec("0.52"), dec("500"))],
    );
    let plan = rig
        .desk()
        .batch(std::slice::from_ref(&order), json!({"dry_run": true}))
        .await
        .remove(0);
    assert_eq!(
        (verdict(&plan).as_str(), legs(&plan)),
        ("not_sent", expected.map(String::from).to_vec())
    );
    assert_eq!(
        plan["routing"]
            .decimal(&["expected_cost"])
            .unwrap()
            .round_dp(2),
        dec("1321.40")
    );
    assert_eq!(
        plan["routing"]["best_single_venue"],
        json!({"venue": "polymarket", "size": "2000", "cost": "1069.948"})
    );

    let result = finally(&rig, order.clone()).await;
    assert_eq!(
        (result.text(&["status"]), legs(&result)),
        ("filled", legs(&plan)),
        "{result}"
    );
    let held = || {
        THREE
            .iter()
            .flat_map(|venue| rig.sandbox.orders(*venue))
            .collect::<Vec<_>>()
    };
    let (filled, cost) = held()
        .iter()
        .fold((Decimal::ZERO, Decimal::ZERO), |sum, order| {
            (sum.0 + order.filled, sum.1 + order.filled_quote)
        });
    assert_eq!(
        (
            result.decimal(&["filled_size"]),
            result.decimal(&["average_price"]).unwrap().round_dp(8)
        ),
        (Some(filled), (cost / filled).round_dp(8))
    );

    rig.crash_and_restart().await;
    let again = rig.desk().place(order).await;
    assert_eq!(
        (&again["replayed"], &again["order_id"], legs(&again)),
        (&json!(true), &result["order_id"], legs(&result))
    );
    assert_eq!(THREE.map(|venue| rig.count(venue, Route::Place)), [1, 1, 0]);
}

#[tokio::test]
async fn what_cannot_be_placed_is_reported_and_fok_goes_whole_or_nowhere() {
    let rig = setup().start().await;
    assert_eq!(
        verdict(&finally(&rig, buy("a", "3500", json!({"time_in_force": "fok"}))).await),
        "not_sent not_filled"
    );
    assert_eq!(
        legs(&finally(&rig, buy("a", "500", json!({"time_in_force": "fok"}))).await),
        ["kuest 500 0.51"]
    );
    let short = finally(&rig, buy("b", "900", json!({"price": "0.51"}))).await;
    assert_eq!(
        [
            &short["status"],
            &short["filled_size"],
            &short["routing"]["unplaced"]
        ],
        ["cancelled", "500", "400"]
    );

    let coin = |id, fields| {
        with(
            json!({"client_order_id": id, "instrument": "BTC", "type": "market"}),
            fields,
        )
    };
    let sold = finally(&rig, coin("c", json!({"side": "sell", "size": "0.01003"}))).await;
    assert_eq!(
        (sold.text(&["status"]), legs(&sold)),
        (
            "filled",
            vec!["nado 0.01 64990".to_owned(), "xt 0.00003 64995".to_owned()]
        )
    );
    let spent = finally(&rig, coin("d", json!({"side": "buy", "notional": "1000"}))).await;
    let cost =
        spent.decimal(&["filled_size"]).unwrap() * spent.decimal(&["average_price"]).unwrap();
    assert!((dec("995")..=dec("1000")).contains(&cost), "{spent}");
    assert_eq!(
        verdict(
            &rig.desk()
                .place(buy("e", "5", json!({"instrument": "no"})))
                .await
        ),
        "not_sent unknown_instrument"
    );
}

#[tokio::test]
async fn a_venue_that_is_halted_forbidden_slow_or_out_of_budget_is_left_out() {
    let rig = setup()
        .limited()
        .set("clients.other", "venues = ['forkast']")
        .set("venues.kuest", "rate_limit = { orders_10min = 1 }")
        .start()
        .await;
    let result = rig.proxy.api(OTHER).placed(buy("a", "10", json!({}))).await;
    assert_eq!(
        (legs(&result).concat().as_str(), left_out(&result)),
        (
            "forkast 10 0.53",
            ["polymarket forbidden", "kuest forbidden"]
                .map(String::from)
                .to_vec()
        )
    );

    rig.desk()
        .placed(resting(Venue::Kuest, "uses the budget"))
        .await;
    rig.sandbox.inject(
        Venue::Polymarket,
        Route::Book,
        Fault::StallBefore(millis(4000)),
        1,
    );
    assert_eq!(
        left_out(&rig.desk().placed(buy("b", "10", json!({}))).await),
        ["polymarket venue_unavailable", "kuest rate_limited"]
    );
    rig.admin()
        .post("/v1/halts", json!({"reason": "x", "venue": "forkast"}))
        .await
        .ok();
    let result = rig.desk().placed(buy("c", "25", json!({}))).await;
    assert_eq!(
        (
            legs(&result).concat().as_str(),
            left_out(&result)[0].as_str()
        ),
        ("polymarket 25 0.52", "forkast halted")
    );
}

#[tokio::test]
async fn a_resting_order_moves_on_after_a_refusal_and_never_after_an_unknown() {
    let rig = setup().start().await;
    let rest = |id| buy(id, "20", json!({"price": "0.3", "time_in_force": "gtc"}));
    rig.sandbox.inject(
        Venue::Polymarket,
        Route::Place,
        reply(400, r#"{"error":"not enough balance / allowance"}"#),
        1,
    );
    let moved = rig.desk().placed(rest("a")).await;
    assert_eq!(
        verdicts(moved["legs"].as_array().unwrap()),
        ["rejected insufficient_funds", "accepted"]
    );
    rig.fill(Venue::Kuest, &moved["legs"][1], "7");
    rig.desk()
        .sees(
            &moved,
            json!({"status": "open", "filled_size": "7", "average_price": "0.3"}),
        )
        .await;
    let cancelled = rig.desk().cancel("a").await;
    assert_eq!(
        [
            &cancelled["status"],
            &cancelled["legs"][1]["status"],
            &cancelled["filled_size"]
        ],
        ["cancelled", "cancelled", "7"]
    );

    rig.sandbox
        .inject(Venue::Polymarket, Route::Place, Fault::DropBefore, 1);
    let lost = rig.desk().place(rest("b")).await;
    assert_eq!(
        (
            lost.text(&["status"]),
            legs(&lost).len(),
            rig.count(Venue::Kuest, Route::Place)
        ),
        ("unknown", 1, 1)
    );
    rig.admin()
        .post(
            &format!("/v1/orders/{}/resolve", lost["legs"][0].text(&["order_id"])),
            json!({"status": "not_placed"}),
        )
        .await
        .ok();
    assert_eq!(rig.desk().place(rest("b")).await["status"], "not_placed");
}

#[tokio::test]
async fn limits_see_the_whole_parent() {
    for limit in ["max_order_notional = '1000'", "max_open_notional = '1000'"] {
        let rig = setup().set("clients.desk.limits", limit).start().await;
        assert_eq!(
            verdict(&rig.desk().place(buy("a", "2000", json!({}))).await),
            "not_sent risk_limit",
            "each leg alone would pass"
        );
        assert_eq!(THREE.map(|venue| rig.count(venue, Route::Place)), [0; 3]);
    }
}

#[tokio::test]
async fn a_parent_caught_by_a_crash_is_unknown_until_its_legs_are_found() {
    let mut rig = setup().set("venues.*", "timeout_ms = 60000").start().await;
    rig.sandbox.inject(
        Venue::Polymarket,
        Route::Place,
        Fault::StallAfter(millis(50_000)),
        1,
    );
    let (desk, order) = (rig.desk(), buy("a", "2000", json!({})));
    tokio::select! {
        _ = desk.place(order.clone()) => panic!("the stalled venue answered"),
        () = until("both legs", async || THREE.map(|venue| rig.sandbox.orders(venue).len()) == [1, 1, 0]) => {}
    }
    rig.crash_and_restart().await;
    let found = rig
        .desk()
        .sees(
            &rig.desk().place(order).await,
            json!({"status": "filled", "filled_size": "2000"}),
        )
        .await;
    assert_eq!(
        (
            found["history"][1].text(&["status"]),
            THREE.map(|venue| rig.count(venue, Route::Place))
        ),
        ("unknown", [1, 1, 0])
    );
}
