//! `place`: what it says of doubt and of replays, and whether following its advice is safe.

use super::*;

const REPEAT: &str = "run the same command again";

async fn place(rig: &Rig, url: &str, batch: Value) -> (i32, String) {
    let file = rig.folder.path().join("batch.json");
    std::fs::write(&file, batch.to_string()).unwrap();
    run(command_for(url, DESK, &["place"]).arg(&file)).await
}

fn nameless(venue: Venue) -> Value {
    with(resting(venue, ""), json!({"client_order_id": null}))
}

#[tokio::test]
async fn place_asks_again_after_a_balancers_504_and_then_says_that_orders_may_be_live() {
    let rig = Setup::default().start().await;
    let failing = async |times| gateway(&rig.proxy, DESK, &vec![(504, ""); times]).await;

    let placed = place(&rig, &failing(1).await, json!([nameless(Venue::Xt)])).await;
    expect(placed, 0, &[]);
    assert_eq!(rig.open_at(Venue::Xt), 1);

    let placed = place(&rig, &failing(3).await, json!([nameless(Venue::Xt)])).await;
    expect(placed, 1, &["504", "may be live", "Do not run this again"]);
    assert_eq!(rig.open_at(Venue::Xt), 2);

    let named = json!([resting(Venue::Xt, "a")]);
    let url = failing(3).await;
    let placed = place(&rig, &url, named.clone()).await;
    expect(placed, 1, &["may be live", REPEAT]);
    expect(place(&rig, &url, named).await, 0, &["replayed"]);
    assert_eq!(rig.open_at(Venue::Xt), 3);
}

#[tokio::test]
async fn place_advises_a_repeat_only_if_every_order_that_left_has_an_id() {
    let rig = Setup::default().start().await;
    let url = &rig.proxy.url;
    let lose = || {
        rig.sandbox
            .inject(Venue::Forkast, Route::Place, Fault::DropBefore, 1);
    };

    lose();
    let named = json!([resting(Venue::Forkast, "a")]);
    expect(place(&rig, url, named).await, 3, &["may be live", REPEAT]);

    lose();
    let lost = json!([nameless(Venue::Forkast)]);
    let beside_a_lost_one = json!([resting(Venue::Forkast, "a"), nameless(Venue::Xt)]);
    let beside_a_bad_one = json!([{"client_order_id": "bad"}, nameless(Venue::Xt)]);
    for batch in [lost, beside_a_lost_one, beside_a_bad_one] {
        let placed = place(&rig, url, batch).await;
        let text = expect(placed, 3, &["do not run this file again"]);
        assert!(!text.contains(REPEAT), "{text}");
        assert!(!text.contains("send it again"), "{text}");
    }
}

#[tokio::test]
async fn a_file_that_is_placed_again_is_marked_as_a_replay_with_its_time() {
    let rig = Setup::default().start().await;
    let batch = json!([resting(Venue::Xt, "a")]);
    let first = expect(place(&rig, &rig.proxy.url, batch.clone()).await, 0, &[]);
    assert!(!first.to_lowercase().contains("replay"), "{first}");
    let order = &rig.desk().all_orders("").await[0];
    let (second, _) = order.text(&["created_at"]).split_once('.').unwrap();
    sleep(millis(1100)).await;

    let again = place(&rig, &rig.proxy.url, batch).await;

    let when = format!("1 order, first sent at {second}Z");
    expect(again, 0, &["  replayed", &when]);
    assert_eq!(rig.open_at(Venue::Xt), 1);
}

#[tokio::test]
async fn place_says_that_a_dry_run_sent_nothing_and_names_a_bad_value() {
    let rig = Setup::default().start().await;
    let url = &rig.proxy.url;

    let dry_run = json!({"dry_run": true, "orders": [nameless(Venue::Xt)]});
    expect(place(&rig, url, dry_run).await, 0, &["dry run"]);

    let order = with(resting(Venue::Xt, "a"), json!({"price": "64,000"}));
    let placed = place(&rig, url, json!([order])).await;
    expect(placed, 3, &["comma", "64,000"]);
    assert_eq!(rig.open_at(Venue::Xt), 0);
}
