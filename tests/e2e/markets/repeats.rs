//! A repeat of an order by name never goes to another market.

use futures_util::future::join_all;

use super::*;

#[track_caller]
fn assert_replays(repeat: &Value, first: &Value) {
    assert_eq!(repeat["replayed"], true, "{repeat}");
    assert_eq!(repeat["order_id"], first["order_id"]);
    assert_eq!(repeat["market"], markets::POLYMARKET);
}

async fn place_with_key(api: &Api) -> Value {
    let order = with(named(POLYMARKET, "", YES), json!({"client_order_id": null}));
    let request = api.request("POST", "/v1/orders", json!({"orders": [order]}));
    let reply = Reply::of(request.header("idempotency-key", "k")).await;
    reply.unwrap().results().remove(0)
}

#[tokio::test]
async fn a_repeat_needs_no_catalogue_and_ignores_what_the_name_means_now() {
    let mut rig = start(Setup::default()).await;
    let order = named(POLYMARKET, "a", YES);
    let first = rig.desk().placed(order.clone()).await;
    let keyed = place_with_key(&rig.desk()).await;
    rig.desk().cancel("a").await;
    let new_market = move_name(&rig);

    for is_down in [true, false] {
        rig.sandbox.clear_faults();
        if is_down {
            break_catalogue(&rig, POLYMARKET);
        }
        rig.crash_and_restart().await;
        let desk = rig.desk();
        assert_replays(&desk.place(order.clone()).await, &first);
        let shouted = named(POLYMARKET, "a", &YES.to_uppercase());
        assert_replays(&desk.place(shouted).await, &first);
        assert_replays(&desk.place(resting(POLYMARKET, "a")).await, &first);
        assert_replays(&place_with_key(&desk).await, &keyed);
    }
    assert_eq!(rig.sandbox.orders(POLYMARKET).len(), 2);

    let desk = rig.desk();
    let elsewhere = desk.place(named(POLYMARKET, "a", &new_market)).await;
    assert_eq!(verdict(&elsewhere), "not_sent id_conflict");
    let new = desk.placed(named(POLYMARKET, "b", YES)).await;
    assert_eq!(new["market"], new_market);
    // The name cancels what it meant then, and what it means now.
    let cancelled = desk.cancel_all(json!({"market": YES})).await.results();
    assert_eq!(cancelled.len(), 2);
}

#[tokio::test]
async fn an_order_sent_by_id_is_replayed_by_its_name_and_never_placed_again() {
    let mut rig = start(Setup::default()).await;
    let first = rig.desk().placed(resting(POLYMARKET, "a")).await;
    break_catalogue(&rig, POLYMARKET);
    rig.crash_and_restart().await;
    let desk = rig.desk();
    let in_doubt = desk.place(named(POLYMARKET, "a", YES)).await;
    assert_eq!(verdict(&in_doubt), "not_sent id_conflict");
    assert!(message(&in_doubt).contains("as it was first sent"));

    rig.sandbox.clear_faults();
    let spread = [named(POLYMARKET, "a", YES), resting(Venue::Xt, "b")];
    let mode = json!({"mode": "cancel_on_failure"});
    let results = desk.batch(&spread, mode).await;
    assert_replays(&results[0], &first);
    assert_eq!(verdicts(&results), ["accepted"; 2]);
    for other in [
        named(POLYMARKET, "a", "snow-in-bergen:No"),
        with(named(POLYMARKET, "a", YES), json!({"size": "21"})),
    ] {
        assert_eq!(verdict(&desk.place(other).await), "not_sent id_conflict");
    }
    assert_eq!(rig.sandbox.orders(POLYMARKET).len(), 1);
    assert_eq!(rig.open_at(POLYMARKET), 1);
}

#[tokio::test]
async fn copies_that_race_are_one_order_and_names_share_a_request() {
    let rig = start(Setup::default()).await;
    let desk = rig.desk();
    let orders = [
        named(POLYMARKET, "a", YES),
        named(POLYMARKET, "b", "snow-in-bergen:No"),
        named(POLYMARKET, "a", &YES.to_lowercase()),
    ];
    for results in join_all([(); 4].map(|()| desk.place_all(&orders))).await {
        assert_eq!(verdicts(&results), ["accepted"; 3]);
    }
    assert_eq!(rig.sandbox.orders(POLYMARKET).len(), 2);
    assert_eq!(rig.count(POLYMARKET, Route::Place), 1);
}

#[tokio::test]
async fn with_the_catalogue_down_a_name_cancels_what_was_placed_under_it_and_says_so() {
    let mut rig = start(Setup::default()).await;
    rig.desk().placed(named(POLYMARKET, "a", YES)).await;
    rig.desk().placed(resting(POLYMARKET, "b")).await;
    break_catalogue(&rig, POLYMARKET);
    rig.crash_and_restart().await;

    let desk = rig.desk();
    let filter = json!({"venue": "polymarket", "market": YES});
    let answer = desk.cancel_all(filter.clone()).await.ok();
    assert!(answer.text(&["warning"]).contains("may still be live"));
    let cancelled = json!({"client_order_id": "a", "status": "cancelled"});
    desk.sees(&answer["results"][0], cancelled).await;
    assert_eq!(rig.open_at(POLYMARKET), 1);
    desk.cancel_all(filter).await.failed(503);
    let listing = format!("/v1/orders?market={YES}");
    desk.get(&listing).await.failed(503);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_standby_replays_a_name_and_keeps_the_configurations_meaning_of_it() {
    let setup = Setup::on(Engine::Postgres)
        .set("instruments.snow", &instrument(&[(POLYMARKET, YES)]))
        .set("venues.polymarket", "timeout_ms = 30000");
    let rig = start(setup).await;
    let order = named(POLYMARKET, "a", YES);
    let first = rig.desk().placed(order.clone()).await;
    let has_book = async |api: Api| {
        let book = api.get("/v1/instruments/snow/book").await.ok();
        book["errors"] == json!([])
    };
    until("the name", async || has_book(rig.desk()).await).await;
    move_name(&rig);
    break_catalogue(&rig, POLYMARKET);

    let standby = Proxy::start(&rig.file()).await;
    assert_replays(&standby.api(DESK).place(order).await, &first);
    until("the name", async || has_book(standby.api(DESK)).await).await;
    assert_eq!(rig.sandbox.orders(POLYMARKET).len(), 1);
}
