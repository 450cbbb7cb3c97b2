//! `cancel`, `halt` and `resume`. None exits with 0 while what it was to stop may be live.

use super::*;

fn fail_cancels(rig: &Rig, venue: Venue) {
    let fault = reply(500, "{}");
    rig.sandbox.inject(venue, Route::Cancel, fault, 10_000);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn halt_says_when_it_is_in_effect_but_not_recorded() {
    let host = host::Host::start(Setup::default()).await;
    host.refuse_writes();

    let (code, text) = as_admin(&host, &["halt", "--reason", "drill"]).await;

    assert_eq!(code, 3, "{text}");
    assert!(text.contains("in effect, but is not recorded"), "{text}");
    let (_, listed) = as_admin(&host, &["resume"]).await;
    assert_eq!(listed.matches("drill").count(), 1, "{listed}");
}

#[tokio::test]
async fn cancel_all_warns_of_a_market_that_no_venue_has() {
    let rig = Setup::default().start().await;

    let (code, text) = as_admin(&rig, &["cancel", "--all", "--market", "no_such"]).await;

    assert_eq!(code, 0, "{text}");
    assert!(text.contains("Warning: "), "{text}");
}

#[tokio::test]
async fn halt_lists_the_orders_that_it_could_not_cancel() {
    let rig = Setup::default().start().await;
    let stuck = rig.desk().placed(resting(Venue::Xt, "stuck")).await;
    rig.desk().placed(resting(Venue::Kuest, "gone")).await;
    fail_cancels(&rig, Venue::Xt);

    let elsewhere = ["halt", "--cancel-open", "--venue", "kuest"];
    expect(as_admin(&rig, &elsewhere).await, 0, &["has ended"]);
    assert_eq!(rig.open_at(Venue::Kuest), 0);
    let anothers = ["halt", "--cancel-open", "--client", "other"];
    expect(as_admin(&rig, &anothers).await, 0, &["has ended"]);

    let everywhere = ["halt", "--cancel-open", "--wait", "1"];
    let parts = [stuck.text(&["order_id"]), "1 order may still be live"];
    let text = expect(as_admin(&rig, &everywhere).await, 3, &parts);
    assert!(!text.contains("gone"), "{text}");
    let (code, halt) = json_as_admin(&rig, &everywhere).await;
    assert_eq!((code, &halt["cancel_open"]), (3, &json!(true)));

    rig.sandbox.clear_faults();
    let patient = ["halt", "--cancel-open", "--wait", "60"];
    expect(as_admin(&rig, &patient).await, 0, &["has ended"]);
    assert_eq!(rig.open_at(Venue::Xt), 0);
}

#[tokio::test]
async fn an_unknown_order_is_not_taken_for_cancelled() {
    let rig = Setup::default().start().await;
    let id = lose_an_order(&rig, resting(Venue::Forkast, "lost")).await;

    for arguments in [
        &["cancel", &id][..],
        &["cancel", "--all", "--client", "desk"],
        &["cancel", "--all", "--whole-account", "--venue", "forkast"],
        &["halt", "--cancel-open", "--wait", "0"],
    ] {
        let stopped = as_admin(&rig, arguments).await;
        expect(stopped, 3, &[&id, "may still be live"]);
    }
}

#[tokio::test]
async fn an_admins_cancel_all_says_what_it_left_and_how_to_cancel_that() {
    let rig = Setup::default().start().await;
    let orders = [resting(Venue::Xt, "a"), resting(Venue::Kuest, "b")];
    rig.desk().place_all(&orders).await;
    let advice = "ordermux cancel --all --venue xt --client desk";
    let at_xt = ["cancel", "--all", "--venue", "xt"];

    expect(as_admin(&rig, &at_xt).await, 3, &["left 1 order", advice]);
    let (code, answer) = json_as_admin(&rig, &at_xt).await;
    assert_eq!((code, answer), (3, json!({"results": []})));

    rig.admin().placed(resting(Venue::Xt, "own")).await;
    expect(as_admin(&rig, &at_xt).await, 0, &["own", advice]);

    let advised: Vec<_> = advice.split(' ').skip(1).collect();
    expect(as_admin(&rig, &advised).await, 0, &["cancelled"]);
    assert_eq!(rig.open_at(Venue::Xt), 0);
    assert_eq!(rig.open_at(Venue::Kuest), 1);
    expect(as_admin(&rig, &at_xt).await, 0, &["No orders"]);
}

#[tokio::test]
async fn cancel_all_of_a_misspelt_market_fails_while_orders_rest() {
    let rig = Setup::default().start().await;
    rig.desk().placed(resting(Venue::Xt, "a")).await;

    let cancelled = as_desk(&rig, &["cancel", "--all", "--market", "btc_usd"]).await;

    expect(cancelled, 3, &["live orders in btc_usdt"]);
}

#[tokio::test]
async fn cancel_fails_for_orders_beyond_those_listed_and_for_a_failed_wipe() {
    let rig = Setup::default().start().await;
    let more = r#"{"results": [], "more": 7}"#;
    let url = gateway(&rig.proxy, DESK, &[(200, more)]).await;
    let cancelled = run(&mut command_for(&url, DESK, &["cancel", "--all"])).await;
    expect(cancelled, 3, &["7 more"]);

    fail_cancels(&rig, Venue::Xt);
    let wipe = ["cancel", "--all", "--whole-account", "--venue", "xt"];
    expect(as_admin(&rig, &wipe).await, 3, &["xt was not wiped"]);
}

#[tokio::test]
async fn a_stop_with_no_answer_from_ordermux_is_to_be_run_again() {
    let rig = Setup::default().start().await;
    let through = async |answer, arguments: &[&str]| {
        let url = gateway(&rig.proxy, ADMIN, &[answer; 3]).await;
        run(&mut command_for(&url, ADMIN, arguments)).await
    };

    for answer in [(502, ""), (200, "{}")] {
        let (cancelled, halted) = tokio::join!(
            through(answer, &["cancel", "--all"]),
            through(answer, &["halt"])
        );
        expect(cancelled, 1, &["may still be live", "Run this again"]);
        expect(halted, 1, &["may not be halted", "Run this again"]);
    }
    let halted = through((404, "<html>"), &["halt"]).await;
    expect(halted, 1, &["404", "not as ordermux does"]);
}

#[tokio::test]
async fn an_id_that_names_nothing_is_named() {
    let rig = Setup::default().start().await;
    let id = "01ARZ3NDEKTSV4RRFFQ69G5FAV";

    let text = expect(as_admin(&rig, &["cancel", id]).await, 3, &[id]);
    assert!(!text.contains("not_sent"), "{text}");
    for arguments in [
        &["resume", id][..],
        &["orders", id],
        &["resolve", id, "--status", "not_placed"],
    ] {
        expect(as_admin(&rig, arguments).await, 1, &[id, "404"]);
    }
    let by_own_id = as_admin(&rig, &["orders", "bid-1"]).await;
    expect(by_own_id, 2, &["bid-1", "--client-order-id"]);
}

#[tokio::test]
async fn halt_and_resume_say_what_they_leave_as_it_was() {
    let rig = Setup::default().start().await;

    expect(as_admin(&rig, &["halt"]).await, 0, &["Open ones stay"]);
    expect(as_admin(&rig, &["resume"]).await, 0, &["still in force"]);
    let lifted = as_admin(&rig, &["resume", "--all"]).await;
    expect(lifted, 0, &["Lifted", "No halt"]);
}
