//! Wallet keys at a remote signer, and what happens when it fails.

mod doubles;

use crate::harness::kms::Kms;
use crate::harness::*;

const WALLET_VENUES: [Venue; 4] = [Venue::Polymarket, Venue::Kuest, Venue::Forkast, Venue::Nado];

fn signing_by(private_key: &str) -> Setup {
    let mut setup = Setup::default();
    for venue in WALLET_VENUES {
        setup = setup.set(&format!("venues.{}", venue.name()), private_key);
    }
    setup
}

/// The sandbox recovers every signature, and refuses a high s.
async fn trade_on_every_wallet_venue(desk: &Api, stage: &Stage) {
    for venue in WALLET_VENUES {
        let results = desk.place_all(&many_resting(venue, venue.name(), 6)).await;
        assert_eq!(verdicts(&results), ["accepted"; 6], "{results:?}");
        let cancel = json!({"order_id": results[0]["order_id"]});
        let place = resting(venue, &format!("{venue:?} again"));
        let replace = json!({"orders": [{"cancel": cancel, "place": place}]});
        let replaced = desk.post("/v1/orders/replace", replace).await.results();
        assert_eq!(verdict(&replaced[0]["place"]), "accepted", "{replaced:?}");
        desk.cancel_all(json!({"venue": venue.name()})).await.ok();
        until("the cancels", async || stage.open_at(venue) == 0).await;
    }
}

async fn metric(rig: &Rig, name: &str) -> bool {
    let page = rig.admin().get("/metrics").await.text;
    page.contains(&format!("ordermux_{name}{{venue=\"nado\"}} 1\n"))
}

/// What `check --connect` says, and whether it succeeds.
async fn check(stage: &Stage, variables: &[(&str, &str)]) -> (bool, String) {
    let file = stage.file();
    let mut command = command(&["check", "--connect", "--config", file.to_str().unwrap()]);
    let output = command
        .envs(variables.iter().copied())
        .output()
        .await
        .unwrap();
    let text = [output.stdout, output.stderr].concat();
    (output.status.success(), String::from_utf8(text).unwrap())
}

#[tokio::test]
async fn a_kms_key_trades_on_every_wallet_venue_and_a_batch_is_signed_side_by_side() {
    let kms = Kms::start().await;
    let rig = signing_by(&kms.private_key("")).start().await;
    rig.streams_up().await;
    trade_on_every_wallet_venue(&rig.desk(), &rig).await;

    kms.behaviour.lock().latency = millis(700);
    let orders = many_resting(Venue::Polymarket, "batch", 15);
    assert_eq!(
        verdicts(&rig.desk().place_all(&orders).await),
        ["accepted"; 15]
    );
    assert!(kms.behaviour.lock().most_under_way >= 15);

    kms.behaviour.lock().latency = millis(0);
    kms.behaviour.lock().errors = vec!["ThrottlingException"; 2];
    rig.desk().placed(resting(Venue::Nado, "throttled")).await;
}

#[tokio::test]
async fn a_signer_that_stalls_sends_nothing_and_holds_up_only_what_it_must_sign() {
    let kms = Kms::start().await;
    let rig = signing_by(&kms.private_key("")).start().await;
    let desk = rig.desk();
    for venue in WALLET_VENUES {
        desk.placed(resting(venue, venue.name())).await;
    }
    kms.behaviour.lock().latency = millis(600_000);

    let orders = Venue::ALL.map(|venue| resting(venue, &format!("{venue:?} stalled")));
    let results = desk.place_all(&orders).await;
    for (venue, result) in Venue::ALL.into_iter().zip(&results) {
        let expected = match venue {
            Venue::Xt => "accepted",
            _ => "not_sent signer_unavailable",
        };
        assert_eq!(verdict(result), expected, "{result}");
        assert_eq!(rig.count(venue, Route::Place), 1);
    }

    // This gives each venue a new adapter, which could not derive its credentials now.
    let reloaded = signing_by(&kms.private_key("")).set("venues.*", "poll_ms = 300");
    rig.reconfigure(&reloaded).await;
    desk.cancel_all(json!({})).await.ok();
    for venue in Venue::ALL.into_iter().filter(|venue| *venue != Venue::Nado) {
        until("cancels with no signature", async || {
            rig.open_at(venue) == 0
        })
        .await;
    }
    assert_eq!(rig.open_at(Venue::Nado), 1);
    until("the alert", async || {
        metric(&rig, "signer_blocks_cancels").await
    })
    .await;

    // Too slow for an order, but not for a cancel.
    kms.behaviour.lock().latency = millis(2300);
    until("the signed cancel", async || rig.open_at(Venue::Nado) == 0).await;
    until("the end of the alert", async || {
        !metric(&rig, "signer_blocks_cancels").await
    })
    .await;
    assert!(metric(&rig, "signer_failing").await);
    kms.behaviour.lock().latency = millis(0);
    // The ids are free again.
    assert_eq!(verdicts(&desk.place_all(&orders).await), ["accepted"; 5]);
}

#[tokio::test]
async fn an_unsigned_cancel_on_a_removed_venue_raises_an_alert() {
    let kms = Kms::start().await;
    let setup = Setup::default().set("venues.nado", &kms.private_key(""));
    let rig = setup.start().await;
    rig.desk().placed(resting(Venue::Nado, "left")).await;
    rig.reconfigure(&Setup::default().set("venues.nado", "-"))
        .await;
    let has_stranded = async |count: u8| {
        let page = rig.admin().get("/metrics").await.text;
        page.contains(&format!("ordermux_stranded_orders {count}\n"))
    };
    assert!(has_stranded(0).await);

    kms.behaviour.lock().lasting_error = Some("DisabledException");
    rig.desk().cancel("left").await;
    assert!(has_stranded(1).await);
    kms.behaviour.lock().lasting_error = None;
    until("the end of the alert", async || has_stranded(0).await).await;
    until("the cancel", async || rig.open_at(Venue::Nado) == 0).await;
}

#[tokio::test]
async fn a_spread_sends_nothing_if_one_leg_is_signed_by_a_stranger() {
    let kms = Kms::start().await;
    let rig = Setup::default()
        .set("venues.nado", &kms.private_key(""))
        .start()
        .await;
    kms.behaviour.lock().signs_with_another_key = true;
    let orders = [resting(Venue::Xt, "xt"), resting(Venue::Nado, "nado")];
    let results = rig
        .desk()
        .batch(&orders, json!({"mode": "cancel_on_failure"}))
        .await;
    assert_eq!(
        verdicts(&results),
        ["not_sent skipped", "not_sent signer_unavailable"]
    );
    assert!(
        results[1]["error"]
            .text(&["message"])
            .contains(keys::ADDRESS)
    );
    assert_eq!(
        rig.count(Venue::Xt, Route::Place) + rig.count(Venue::Nado, Route::Place),
        0
    );
}

#[tokio::test]
async fn with_its_address_given_ordermux_starts_while_the_signer_is_down() {
    let kms = Kms::start().await;
    kms.behaviour.lock().lasting_error = Some("KMSInternalException");
    let stage = Setup::default()
        .set("venues.nado", &kms.private_key(""))
        .stage()
        .await;
    let refusal = Proxy::try_start(&stage.file(), "true").await.err().unwrap();
    assert!(refusal.contains("With `address = "), "{refusal}");

    let with_address = kms.private_key(&format!(", address = '{}'", keys::ADDRESS));
    let rig = Setup::default()
        .set("venues.nado", &with_address)
        .start()
        .await;
    rig.desk().placed(resting(Venue::Xt, "xt")).await;
    until("the alert", async || metric(&rig, "signer_failing").await).await;
    kms.behaviour.lock().lasting_error = None;
    rig.desk().placed(resting(Venue::Nado, "nado")).await;
}

#[tokio::test]
async fn check_names_the_address_and_what_is_wrong() {
    let kms = Kms::start().await;
    let given = |address| kms.private_key(&format!(", address = '{address}'"));
    let stage = signing_by(&given(keys::ADDRESS)).stage().await;
    let (is_well, text) = check(&stage, &[]).await;
    assert!(
        is_well && text.contains(&format!("AWS KMS signs as {}", keys::ADDRESS)),
        "{text}"
    );

    for (error, expected) in [
        (
            "AccessDeniedException",
            "lack the permission kms:GetPublicKey",
        ),
        ("com.amazonaws.kms#DisabledException", "the key is disabled"),
        ("NotFoundException", "no such key"),
    ] {
        kms.behaviour.lock().lasting_error = Some(error);
        let (is_well, text) = check(&stage, &[]).await;
        assert!(
            !is_well && text.contains(expected) && text.contains(keys::ADDRESS),
            "{text}"
        );
    }
    kms.behaviour.lock().lasting_error = None;
    kms.behaviour.lock().latency = millis(2100);
    let (is_well, text) = check(&stage, &[]).await;
    assert!(!is_well && text.contains("can wait only 2 s"), "{text}");
    kms.behaviour.lock().latency = millis(0);
    stage.write(&signing_by(&given(keys::NADO_LINKED_OWNER)));
    let (is_well, text) = check(&stage, &[]).await;
    assert!(!is_well && text.contains("correct `address`"), "{text}");
}
