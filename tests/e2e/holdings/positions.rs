//! Each client's positions and profit.

use futures_util::future::join_all;

use super::market;
use super::*;
use crate::takeover::leads;

#[tokio::test]
async fn a_position_goes_through_zero_by_average_cost_and_is_its_clients_own() {
    let rig = start(Setup::default()).await;
    let (desk, other) = (rig.desk(), rig.proxy.api(OTHER));
    on_every_venue(async |venue| {
        trade(&rig, &other, venue, "buy 500 at 0.25").await;
        // Size, average price, realized profit, and unrealized profit at 0.50.
        for (terms, figures) in [
            ("buy 1000 at 0.3", ["1000", "0.3", "0", "200"]),
            ("buy 3000 at 0.7", ["4000", "0.6", "0", "-400"]),
            ("sell 1500 at 0.7", ["2500", "0.6", "150", "-250"]),
            ("sell 3500 at 0.55", ["-1000", "0.55", "25", "50"]),
        ] {
            trade(&rig, &desk, venue, terms).await;
            let [size, average, realized, unrealized] = figures;
            let position = json!({
                "client": "desk", "market": market(venue), "size": size, "unsettled_size": "0",
                "average_price": average, "mark_price": "0.5",
                "realized_pnl": realized, "unrealized_pnl": unrealized,
            });
            holds(&desk, venue, position).await;
        }
        trade(&rig, &desk, venue, "buy 1000 at 0.45").await;
        let closed = json!({"size": "0", "average_price": null, "realized_pnl": "125", "unrealized_pnl": "0"});
        holds(&desk, venue, closed).await;
        holds(&other, venue, json!({"client": "other", "size": "500"})).await;
    })
    .await;

    let admin = rig.admin();
    assert_eq!(rows(&admin, "positions", "").await.len(), 10);
    let by_name = "client=other&market=will-it-rain-in-oslo:Yes";
    let labelled = json!({"size": "500", "label": "Will it rain in Oslo? · Yes"});
    sees_rows(&admin, "positions", by_name, &vec![labelled; 3]).await;
    assert_eq!(desk.get("/v1/positions?client=other").await.status, 403);

    let open = r#"open_positions{client="other"}"#;
    let cost = r#"position_notional{venue="xt"}"#;
    assert_eq!(metric(&admin, open).await.unwrap(), "5");
    assert_eq!(metric(&other, open).await.unwrap(), "5");
    assert!(metric(&admin, cost).await.is_some());
    assert_eq!(metric(&desk, open).await, None);
    assert_eq!(metric(&desk, cost).await, None);
}

#[tokio::test]
async fn with_no_price_the_mark_is_null_and_a_loss_limit_fails_closed() {
    let stage = stage(Setup::default().set("clients.desk.limits", "max_daily_loss = 1000")).await;
    for venue in Venue::ALL {
        set_book(&stage, venue, "", "");
    }
    let rig = serve(stage).await;
    let desk = rig.desk();
    on_every_venue(async |venue| {
        adjust(&rig, "desk", venue, "1000", "0.4").await;
        let unmarked =
            json!({"size": "1000", "mark_price": null, "unrealized_pnl": null, "day_pnl": null});
        holds(&desk, venue, unmarked).await;
        let refused = desk.place(order(venue, "buy 1000 at 0.3")).await;
        assert_eq!(verdict(&refused), "not_sent risk_limit");
        assert!(refused.to_string().contains("no fresh price"), "{refused}");
    })
    .await;
    let unchecked = async || metric(&rig.proxy.api(READER), "loss_limits_unchecked").await;
    assert_eq!(unchecked().await.unwrap(), "1");
    assert_eq!(metric(&desk, r#"day_pnl{client="desk"}"#).await, None);

    on_every_venue(async |venue| {
        set_book(&rig, venue, "0.4", "0.6");
        let marked = json!({"mark_price": "0.5", "unrealized_pnl": "100"});
        holds(&desk, venue, marked).await;
    })
    .await;
    desk.placed(order(Venue::Xt, "buy 1000 at 0.3")).await;
    assert_eq!(unchecked().await.unwrap(), "0");
}

#[tokio::test]
async fn a_market_that_resolves_closes_its_positions_at_what_a_share_pays() {
    let rig = start(Setup::default()).await;
    let desk = rig.desk();
    let scenario = async |venue| {
        let no = rig.sandbox.token(venue, "will-it-rain-in-oslo", "No");
        let no = no.unwrap();
        trade(&rig, &desk, venue, "buy 1000 at 0.4").await;
        let loser = with(order(venue, "buy 100 at 0.3"), json!({"market": no}));
        trade_order(&rig, &desk, venue, loser).await;
        let query = format!("venue={}", venue.name());
        let settled = vec![json!({"unsettled_size": "0"}); 2];
        sees_rows(&desk, "positions", &query, &settled).await;

        assert!(rig.sandbox.resolve_market(venue, market(venue)));

        for (token, profit) in [(market(venue), "600"), (&no, "-30")] {
            let closed = json!({"size": "0", "realized_pnl": profit, "unrealized_pnl": "0"});
            let query = format!("{query}&market={token}");
            sees_rows(&desk, "positions", &query, &[closed]).await;
        }
    };
    // Forkast does not tell how a market resolved.
    tokio::join!(scenario(Venue::Polymarket), scenario(Venue::Kuest));
}

#[tokio::test]
async fn fills_and_positions_outlive_pruning_and_a_kill() {
    let mut rig = start(Setup::default()).await;
    let desk = rig.desk();
    on_every_venue(async |venue| {
        trade(&rig, &desk, venue, "buy 1000 at 0.4").await;
        trade(&rig, &desk, venue, "sell 400 at 0.6").await;
    })
    .await;
    rig.reconfigure(&Setup::default().set("journal", "retention = '1s'"))
        .await;
    until("the pruning", async || desk.all_orders("").await.is_empty()).await;
    rig.crash_and_restart().await;

    let desk = rig.desk();
    let position = json!({"size": "600", "average_price": "0.4", "realized_pnl": "80"});
    sees_rows(&desk, "positions", "", &vec![position; 5]).await;
    let fills = rows(&desk, "fills", "").await;
    assert_eq!((fills.len(), total(&fills, "size")), (10, dec("7000")));
}

#[tokio::test]
async fn an_adjustment_is_checked_and_audited_and_its_key_makes_it_count_once() {
    let mut rig = start(Setup::default()).await;
    let target = "/v1/positions/adjust";
    let body = adjustment("desk", Venue::Xt, "1000", "0.4");
    assert_eq!(rig.desk().post(target, &body).await.status, 403);
    for (change, status, cause) in [
        (json!({"size": "0"}), 400, "must not be zero"),
        (json!({"price": "-1"}), 400, "must not be negative"),
        (json!({"note": null}), 400, "note is required"),
        (json!({"client": "dsek"}), 422, "no client is named"),
        (json!({"venue": "tx"}), 422, "no venue is named"),
        (json!({"market": "ethusdt"}), 422, "nothing was adjusted"),
    ] {
        let reply = rig.admin().post(target, with(body.clone(), change)).await;
        let failure = reply.failed(status);
        assert!(failure.text(&["detail"]).contains(cause), "{failure}");
    }
    assert_eq!(rows(&rig.admin(), "positions", "").await.len(), 0);

    for _ in 0..2 {
        let admin = rig.admin();
        let racing = (0..4).map(|_| post_with_key(&admin, target, "once", &body));
        for reply in join_all(racing).await {
            assert_eq!(reply.ok()["positions"][0]["size"], "1000");
        }
        rig.crash_and_restart().await;
    }
    let less = with(
        body,
        json!({"size": -400, "price": "0.5", "market": "ETH_USDT"}),
    );
    let conflict = post_with_key(&rig.admin(), target, "once", &less).await;
    assert_eq!(conflict.status, 422);
    rig.admin().post(target, less).await.ok();

    let position = json!({"size": "600", "average_price": "0.4", "realized_pnl": "40"});
    holds(&rig.desk(), Venue::Xt, position).await;
    let status = rig.admin().get("/v1/status").await.ok();
    let audit = status["audit"].to_string();
    assert_eq!(audit.matches("an opening balance").count(), 2, "{audit}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_standby_answers_for_holdings_and_has_them_when_it_takes_over() {
    let stage = stage(Setup::on(Engine::Postgres)).await;
    let mut leader = Proxy::start(&stage.file()).await;
    until("a leader", async || leads(&leader).await).await;
    for venue in Venue::ALL {
        stage.sandbox.clear_holdings(venue);
    }
    let rig = serve(stage).await;
    let desk = rig.desk();
    on_every_venue(async |venue| {
        let filled = trade(&rig, &leader.api(DESK), venue, "buy 1000 at 0.4").await;
        assert_eq!(total(&fills_of(&desk, &filled).await, "size"), dec("1000"));
        holds(&desk, venue, json!({"size": "1000", "unsettled_size": "0"})).await;
    })
    .await;
    assert_eq!(
        desk.get("/v1/fills?format=csv").await.text.lines().count(),
        6
    );
    assert!(!rows(&desk, "balances", "venue=xt").await.is_empty());
    assert_eq!(
        adjust(&rig, "other", Venue::Nado, "20", "0.4").await["size"],
        "20"
    );
    let found = rig.admin().get("/v1/reconciliation?venue=nado").await.ok();
    assert!(found.to_string().contains(r#""ours":"1020""#), "{found}");
    let on_xt = json!({"venue": "xt"});
    let close = async || post_with_key(&desk, "/v1/positions/close", "k", &on_xt).await;
    assert_eq!(verdicts(&close().await.results()), ["accepted"]);
    holds(&desk, Venue::Xt, json!({"size": "0"})).await;

    leader.kill().await;
    until("a successor", async || leads(&rig.proxy).await).await;

    holds(&desk, Venue::Xt, json!({"size": "0"})).await;
    let positions = rows(&rig.admin(), "positions", "").await;
    assert_eq!(total(&positions, "size"), dec("4020"));
    assert_eq!(close().await.results()[0]["replayed"], true);
}
