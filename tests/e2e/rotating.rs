//! New API credentials, on venues that show an order only to those that placed it.

use crate::harness::clob::{CLOBS, on, order};
use crate::harness::*;

async fn await_stranded(rig: &Rig, count: usize) {
    let line = format!("ordermux_stranded_orders {count}\n");
    let is_shown = async || rig.admin().get("/metrics").await.text.contains(&line);
    until(&line, is_shown).await;
}

#[tokio::test]
async fn an_order_of_the_old_credentials_is_never_taken_to_have_ended() {
    let setup = Setup::default().set("venues.*", "presume_absent_after = '8s'");
    let mut rotated = setup.clone();
    for venue in CLOBS {
        rotated = rotated.set(&format!("venues.{}", venue.name()), "api_key_nonce = 1");
    }
    let mut rig = setup.clone().start().await;
    let mut resting = Vec::new();
    for venue in CLOBS {
        resting.push((venue, rig.rest(venue, "old").await));
    }
    // The new credentials come with a restart, and one order's answer is lost in it.
    let venue = Venue::Kuest;
    rig.sandbox
        .inject(venue, Route::Lookup, reply(500, "down"), 100_000);
    rig.sandbox.hold_pushes(venue);
    let lost = order(venue, "lost", json!({"price": "0.2"}));
    let lost = rig.lose(venue, Fault::DropAfter, lost).await;
    rig.proxy.kill().await;
    rig.sandbox.clear_faults();
    rig.write(&rotated);
    rig.proxy = Proxy::start(&rig.file()).await;
    await_stranded(&rig, 4).await;

    for (venue, old) in &resting {
        rig.fill(*venue, old, "6");
        let answer = rig.desk().cancel(old.text(&["client_order_id"])).await;
        let message = answer["error"].text(&["message"]);
        assert!(message.contains("other API credentials"), "{answer}");
    }
    // Longer than it takes to conclude an end, or an absence, from empty reads.
    sleep(millis(12_000)).await;
    assert_eq!(rig.status_of(&lost).await, "unknown");
    on(CLOBS, async |venue| {
        let (_, old) = resting.iter().find(|(own, _)| *own == venue).unwrap();
        let both = rig.replace(old, order(venue, "new", json!({}))).await;
        assert_eq!(verdict(&both["place"]), "not_sent skipped", "{both}");
        assert_eq!(rig.status_of(old).await, "open");
    })
    .await;

    rig.reconfigure(&setup).await;
    for (_, old) in &resting {
        let ended = json!({"status": "cancelled", "filled_size": "6"});
        rig.desk().sees(old, ended).await;
    }
    rig.desk().sees(&lost, json!({"status": "open"})).await;
    await_stranded(&rig, 0).await;
}

#[tokio::test]
async fn a_wipe_that_cannot_reach_an_order_of_the_old_credentials_says_so() {
    let mut rig = Setup::default().start().await;
    let mut rotated = Setup::default();
    for venue in CLOBS {
        rig.rest(venue, "old").await;
        rotated = rotated.set(&format!("venues.{}", venue.name()), "api_key_nonce = 1");
    }
    rig.proxy.kill().await;
    rig.write(&rotated);
    rig.proxy = Proxy::start(&rig.file()).await;
    await_stranded(&rig, 3).await;

    let wipe = json!({"whole_account": true});
    let answer = rig.admin().cancel_all(wipe).await.ok();

    let wiped = answer.list(&["wiped"]).unwrap();
    for venue in Venue::ALL {
        let own = wiped.iter().find(|own| own["venue"] == venue.name());
        let has_failed = own.unwrap()["error"]["code"] == "venue_auth";
        assert_eq!(has_failed, CLOBS.contains(&venue), "{answer}");
        assert_eq!(rig.open_at(venue), usize::from(has_failed));
    }
}

#[tokio::test]
async fn a_reload_keeps_the_credentials_until_the_venue_refuses_them() {
    let rig = Setup::default().polled().start().await;
    let venue = Venue::Forkast;
    let reload = async |timeout_ms: u32| {
        let changed = format!("timeout_ms = {timeout_ms}");
        let setup = Setup::default().polled().set("venues.forkast", &changed);
        rig.reconfigure(&setup).await;
        rig.rest(venue, &changed).await;
        rig.count(venue, Route::Auth)
    };
    rig.rest(venue, "first").await;
    assert_eq!(reload(6000).await, 1);

    // Once they work again, the 401 was only the clock's.
    let refusal = reply(401, r#"{"error": "Unauthorized/Invalid api key"}"#);
    let refused = order(venue, "refused", json!({}));
    rig.place_into(venue, refusal.clone(), refused).await;
    rig.rest(venue, "accepted").await;
    assert_eq!(reload(7000).await, 1);

    for route in [Route::Place, Route::Lookup] {
        rig.sandbox.inject(venue, route, refusal.clone(), 100_000);
    }
    let reads = rig.count(venue, Route::Lookup);
    until("refused reads", async || {
        rig.count(venue, Route::Lookup) > reads + 2
    })
    .await;
    let setup = Setup::default()
        .polled()
        .set("venues.forkast", "timeout_ms = 8000");
    rig.reconfigure(&setup).await;
    until("new credentials", async || {
        rig.count(venue, Route::Auth) == 2
    })
    .await;
}

#[tokio::test]
async fn an_ended_order_whose_fill_is_unread_counts_as_stranded() {
    let venue = Venue::Polymarket;
    let setup = Setup::default().polled();
    let mut rig = setup.clone().start().await;
    let old = rig.rest(venue, "old").await;
    rig.sandbox
        .inject(venue, Route::Lookup, reply(502, "down"), 100_000);
    rig.fill(venue, &old, "4");
    let ended = rig.desk().cancel(old.text(&["client_order_id"])).await;
    assert_eq!(ended["status"], "cancelled");

    rig.proxy.kill().await;
    rig.sandbox.clear_faults();
    rig.write(&setup.clone().set("venues.polymarket", "api_key_nonce = 1"));
    rig.proxy = Proxy::start(&rig.file()).await;
    await_stranded(&rig, 1).await;
    rig.reconfigure(&setup).await;
    rig.desk().sees(&old, json!({"filled_size": "4"})).await;
    await_stranded(&rig, 0).await;
}

#[tokio::test]
async fn two_venues_on_one_account_each_follow_and_cancel_their_own_orders() {
    let venue = Venue::Polymarket;
    let stage = Setup::default().polled().stage().await;
    let second = format!(
        "kind = 'polymarket'\nurl = '{}'\nprivate_key = {{ env = 'KEY' }}\n\
         api_key_nonce = 1\nstream = false",
        stage.sandbox.url(venue)
    );
    stage.write(&Setup::default().polled().set("venues.second", &second));
    let proxy = Proxy::start(&stage.file()).await;
    let mut rig = Rig { proxy, stage };
    let mut placed = Vec::new();
    for name in ["polymarket", "second"] {
        let order = order(venue, name, json!({"venue": name}));
        placed.push(rig.desk().placed(order).await);
    }
    rig.crash_and_restart().await;
    for order in &placed {
        rig.fill(venue, order, "3");
        rig.desk().sees(order, json!({"filled_size": "3"})).await;
    }
    rig.desk().cancel_all(json!({})).await.ok();
    for order in &placed {
        rig.desk().sees(order, json!({"status": "cancelled"})).await;
    }
    assert_eq!(rig.open_at(venue), 0);
    await_stranded(&rig, 0).await;
}
