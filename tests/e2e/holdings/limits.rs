//! The limits and halts that depend on positions, under requests that race.

use futures_util::future::join_all;

use super::*;

/// Sends eight copies of the order at once, from the clients in turn. Returns how many were
/// accepted. The others must have been stopped for this cause.
async fn race(apis: &[&Api], order: Value, cause: &str) -> usize {
    let requests = apis.iter().cycle().take(8);
    let mut accepted = 0;
    for result in join_all(requests.map(|api| api.place(order.clone()))).await {
        if result["outcome"] == "accepted" {
            accepted += 1;
        } else {
            assert_eq!(result["outcome"], "not_sent", "{result}");
            assert!(result["error"].to_string().contains(cause), "{result}");
        }
    }
    accepted
}

#[tokio::test]
async fn a_clients_position_limit_counts_its_position_and_its_orders_on_that_side() {
    let setup = Setup::default().set("clients.desk.limits", "max_position_notional = 1000");
    let rig = start(setup).await;
    let (desk, cause) = (rig.desk(), "client's max_position_notional");
    on_every_venue(async |venue| {
        trade(&rig, &desk, venue, "buy 1000 at 0.4").await;
        assert_eq!(
            race(&[&desk], order(venue, "buy 500 at 0.4"), cause).await,
            3
        );
        // 1,000 of these close the position, and 2,000 more are a short one of $1,000.
        assert_eq!(
            race(&[&desk], order(venue, "sell 1000 at 0.5"), cause).await,
            3
        );
        let other = rig.proxy.api(OTHER);
        other.placed(order(venue, "buy 5000 at 0.4")).await;
        assert_eq!(rig.open_at(venue), 7);
    })
    .await;
    let status = rig.admin().get("/v1/status").await.ok();
    let exposure = &status["exposure"][1];
    let used = json!({"name": "desk", "open_positions": 5, "position_notional": "2000"});
    assert!(has(exposure, &used), "{exposure}");
    assert_eq!(exposure["limits"]["max_position_notional"], "1000");
}

fn on_each_venue(limits: &str) -> Setup {
    let mut setup = Setup::default();
    for venue in Venue::ALL {
        setup = setup.set(&format!("venues.{}.limits", venue.name()), limits);
    }
    setup
}

#[tokio::test]
async fn a_venues_position_limit_counts_all_clients_and_one_clients_exit_can_break_it() {
    let rig = start(on_each_venue("max_position_notional = 1000")).await;
    let (desk, other) = (rig.desk(), rig.proxy.api(OTHER));
    let cause = "venue's max_position_notional";
    on_every_venue(async |venue| {
        trade(&rig, &desk, venue, "buy 1500 at 0.4").await;
        trade(&rig, &other, venue, "sell 500 at 0.4").await;
        let buy = order(venue, "buy 500 at 0.4");
        assert_eq!(race(&[&desk, &other], buy.clone(), cause).await, 3);
        assert_eq!(race(&[&other], buy, cause).await, 0);
        desk.placed(order(venue, "sell 1000 at 0.7")).await;
    })
    .await;
}

#[tokio::test]
async fn past_the_daily_loss_only_reducing_orders_go_until_prices_recover() {
    let setup = on_each_venue("max_daily_loss = 150");
    let mut rig = start(setup.set("clients.desk.limits", "max_daily_loss = 1")).await;
    let lose = async |rig: &Rig, venue| {
        let other = rig.proxy.api(OTHER);
        trade(rig, &other, venue, "buy 1000 at 0.5").await;
        set_book(rig, venue, "0.2", "0.4");
        holds(&other, venue, json!({"day_pnl": "-200"})).await;
    };
    on_every_venue(async |venue| lose(&rig, venue).await).await;
    let passed = metric(&rig.proxy.api(READER), "loss_limits_passed").await;
    assert_eq!(passed.unwrap(), "5");
    rig.crash_and_restart().await;

    let (desk, other) = (rig.desk(), rig.proxy.api(OTHER));
    on_every_venue(async |venue| {
        holds(&other, venue, json!({"day_pnl": "-200"})).await;
        let cause = "venue's max_daily_loss of 150 has been passed";
        let buy = order(venue, "buy 500 at 0.25");
        assert_eq!(race(&[&desk, &other], buy.clone(), cause).await, 0);
        assert_eq!(
            race(&[&other], order(venue, "sell 300 at 0.7"), cause).await,
            3
        );

        set_book(&rig, venue, "0.3", "0.5");
        holds(&other, venue, json!({"day_pnl": "-100"})).await;
        desk.placed(buy).await;
    })
    .await;

    // A client's own limit goes by its own loss, which here is a fee and half of the spread.
    desk.placed(order(Venue::Nado, "buy 200 at 0.5")).await;
    holds(&desk, Venue::Nado, json!({"day_pnl": "-20.035"})).await;
    let elsewhere = order(Venue::Xt, "buy 500 at 0.25");
    assert_eq!(
        race(&[&desk], elsewhere, "client's max_daily_loss").await,
        0
    );
    let profit = metric(&desk, r#"day_pnl{client="desk"}"#).await;
    assert_eq!(profit.unwrap(), "-20.035");
}

#[tokio::test]
async fn reducing_orders_pass_the_open_and_daily_limits_only_if_they_are_exempt() {
    let limits = "max_open_orders = 1\nmax_open_notional = 1\nmax_daily_notional = 1";
    let setup = Setup::default()
        .set("clients.desk.limits", limits)
        .set("clients.desk.limits", "exempt_reducing = true")
        .set("clients.other.limits", limits);
    let rig = start(setup).await;
    let (desk, other) = (rig.desk(), rig.proxy.api(OTHER));
    on_every_venue(async |venue| {
        adjust(&rig, "desk", venue, "1000", "0.4").await;
        adjust(&rig, "other", venue, "1000", "0.4").await;
        let sell = order(venue, "sell 500 at 0.6");
        assert_eq!(race(&[&other], sell.clone(), "risk_limit").await, 0);
        assert_eq!(race(&[&desk], sell, "risk_limit").await, 2);
        assert_eq!(
            race(&[&desk], order(venue, "buy 500 at 0.3"), "risk_limit").await,
            0
        );
    })
    .await;
}

#[tokio::test]
async fn a_halt_may_let_reducing_orders_go_and_still_does_after_a_kill() {
    let mut rig = start(Setup::default()).await;
    for venue in Venue::ALL {
        adjust(&rig, "desk", venue, "1000", "0.4").await;
    }
    let halt = json!({"reason": "wind down", "allow_reducing": true});
    rig.admin().post("/v1/halts", halt).await.ok();
    rig.crash_and_restart().await;
    let halts = rig.admin().get("/v1/halts").await.ok();
    assert_eq!(halts["halts"][0]["allow_reducing"], true);

    let (desk, other) = (rig.desk(), rig.proxy.api(OTHER));
    on_every_venue(async |venue| {
        let sell = order(venue, "sell 400 at 0.6");
        assert_eq!(
            race(&[&desk], order(venue, "buy 400 at 0.3"), "halted").await,
            0
        );
        assert_eq!(race(&[&other], sell.clone(), "halted").await, 0);
        assert_eq!(race(&[&desk], sell, "halted").await, 2);
    })
    .await;

    let full = rig
        .admin()
        .post("/v1/halts", json!({"reason": "stop"}))
        .await;
    assert_eq!(full.ok()["allow_reducing"], false);
    let rest = desk.place(order(Venue::Xt, "sell 200 at 0.6")).await;
    assert_eq!(verdict(&rest), "not_sent halted");
}

#[tokio::test]
async fn of_two_orders_that_would_trade_with_each_other_only_one_goes() {
    let rig = start(Setup::default().set("venues.*", "self_trade = 'refuse'")).await;
    let (desk, other) = (rig.desk(), rig.proxy.api(OTHER));
    on_every_venue(async |venue| {
        let (buy, sell) = tokio::join!(
            desk.place(order(venue, "buy 500 at 0.5")),
            other.place(order(venue, "sell 500 at 0.5")),
        );
        let mut both = verdicts(&[buy, sell]);
        both.sort();
        assert_eq!(both, ["accepted", "not_sent self_trade"]);
        desk.placed(order(venue, "buy 500 at 0.49")).await;
        other.placed(order(venue, "sell 500 at 0.51")).await;

        for api in [&desk, &other] {
            api.cancel_all(json!({"venue": venue.name()})).await.ok();
        }
        rig.cleared_within(venue, millis(60_000)).await;
        let is_live = format!("venue={}&status=pending,open", venue.name());
        let are_gone = async || rig.admin().all_orders(&is_live).await.is_empty();
        until("the cancels", are_gone).await;
        desk.placed(order(venue, "buy 500 at 0.6")).await;
        let Some(no) = rig.sandbox.token(venue, "will-it-rain-in-oslo", "No") else {
            return;
        };
        let buy_no = |terms| with(order(venue, terms), json!({"market": no}));
        let meeting = other.place(buy_no("buy 500 at 0.4")).await;
        assert_eq!(verdict(&meeting), "not_sent self_trade");
        other.placed(buy_no("buy 500 at 0.39")).await;
    })
    .await;
    assert_eq!(rows(&rig.admin(), "fills", "").await.len(), 0);
}

#[tokio::test]
async fn an_immediate_buy_of_shares_may_pass_zero_and_so_never_reduces() {
    let rig = start(Setup::default()).await;
    let halt = json!({"reason": "wind down", "allow_reducing": true});
    rig.admin().post("/v1/halts", halt).await.ok();
    for venue in PREDICTION_VENUES {
        adjust(&rig, "desk", venue, "-100", "0.4").await;
        let immediate = with(
            order(venue, "buy 100 at 0.99"),
            json!({"time_in_force": "ioc"}),
        );
        assert_eq!(
            verdict(&rig.desk().place(immediate).await),
            "not_sent halted"
        );
        rig.desk().placed(order(venue, "buy 100 at 0.3")).await;
    }
}

#[tokio::test]
async fn the_sells_past_zero_are_valued_at_the_highest_price() {
    let setup = Setup::default().set("clients.desk.limits", "max_position_notional = 1000");
    let rig = start(setup).await;
    let venue = Venue::Nado;
    adjust(&rig, "desk", venue, "100000", "0.4").await;
    rig.desk().placed(order(venue, "sell 100000 at 0.5")).await;
    let past_the_limit = rig.desk().place(order(venue, "sell 1000 at 1.1")).await;
    assert_eq!(verdict(&past_the_limit), "not_sent risk_limit");
    rig.desk().placed(order(venue, "sell 1000 at 1")).await;
}
