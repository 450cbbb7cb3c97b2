//! A verdict follows what the venue did.

use super::*;

async fn stage_with(venue: Venue, quirks: &[Quirk]) -> Stage {
    let stage = Setup::default().stage().await;
    for quirk in quirks {
        stage.sandbox.set_quirk(venue, *quirk, true);
    }
    stage
}

/// Lets the first order through, and gives the batch this fault.
fn spoil_the_batch(stage: &Stage, venue: Venue, fault: Fault) {
    let harmless = Fault::StallAfter(millis(0));
    stage.sandbox.inject(venue, Route::Place, harmless, 1);
    stage.sandbox.inject(venue, Route::Place, fault, 1);
}

#[tokio::test]
async fn each_of_a_venues_ways_gets_its_own_verdict() {
    const ENDED: &str = "Whether an order that has ended";
    const UNMATCHED: &str = "That a cancelled order reads";
    const BULK: &str = "That bulk cancel";
    const MISSING: &str = "Whether one missing digest";
    let polymarket = async {
        let venue = Venue::Polymarket;
        run(&stage_with(venue, &[Quirk::NewEngine]).await, venue)
            .await
            .exits(0)
            .finds("confirmed", ENDED, "CANCELED")
            .finds("confirmed", "That an order's id", "")
            .finds("confirmed", "That its reasons for not", "")
            .finds("not tested", "Whether the new engine", "")
            .finds(
                "confirmed",
                "That its refusal texts",
                "lower than the minimum",
            );
        run(
            &stage_with(venue, &[Quirk::EndedOrdersUnreadable]).await,
            venue,
        )
        .await
        .exits(0)
        .finds("contradicted", ENDED, "Change nothing");
    };
    let kuest = async {
        let venue = Venue::Kuest;
        run(&stage_with(venue, &[Quirk::EndedIsUnmatched]).await, venue)
            .await
            .exits(0)
            .finds("confirmed", UNMATCHED, "")
            .finds("confirmed", BULK, "")
            .finds("confirmed", "That results are in request order", "");
        let quirks = [
            Quirk::NoBatchCancel,
            Quirk::CamelCaseOrders,
            Quirk::CancelFailsByStatus,
        ];
        let stage = stage_with(venue, &quirks).await;
        spoil_the_batch(&stage, venue, Fault::ReversedReply);
        run(&stage, venue)
            .await
            .exits(0)
            .finds("contradicted", UNMATCHED, "it reads")
            .finds("contradicted", BULK, "no bulk cancel")
            .finds(
                "contradicted",
                "That results are in request order",
                "reversed",
            );
    };
    let nado = async {
        let venue = Venue::Nado;
        run(&stage_with(venue, &[]).await, venue)
            .await
            .exits(0)
            .finds("confirmed", MISSING, "it does not")
            .finds("confirmed", "The shape of a batch's", "")
            .finds("confirmed", "The text of a batch item's", "")
            .finds("not tested", "Whether a linked signer", "the owner's");
        run(
            &stage_with(venue, &[Quirk::MissingDigestFailsCancel]).await,
            venue,
        )
        .await
        .exits(0)
        .finds("contradicted", MISSING, "it does.");
    };
    let xt = async {
        let venue = Venue::Xt;
        run(&stage_with(venue, &[]).await, venue)
            .await
            .exits(0)
            .finds("confirmed", "The shape of a result item", "")
            .finds("confirmed", "Whether a refused item's", "ORDER_F0301")
            .finds("confirmed", "Whether an ended order", "CANCELED")
            .finds("confirmed", "Whether `deductServices`", "");
        let quirks = [
            Quirk::NoDeductServices,
            Quirk::SlowCancels,
            Quirk::ClosedIdFailsCancel,
        ];
        run(&stage_with(venue, &quirks).await, venue)
            .await
            .exits(0)
            .finds("not tested", "Whether `deductServices`", "");
    };
    tokio::join!(polymarket, kuest, nado, xt);
}

#[tokio::test]
async fn a_venue_on_another_protocol_gets_the_setting_that_mends_it() {
    let mut setup = Setup::default().polled();
    setup.sandbox.page_protocols = true;
    let stage = setup.clone().stage().await;
    let mends = [
        (Venue::Polymarket, "protocol_version = 1"),
        (Venue::Kuest, "hmac_encoding = \"hex\""),
        (Venue::Forkast, "layout = \"plain\""),
    ];
    for (venue, setting) in mends {
        run(&stage, venue)
            .await
            .exits(1)
            .finds("FAILED", "order", "rejected")
            .finds("contradicted", "That it takes orders", setting);
    }
    let kuest = "protocol_version = 1\nowner = 'address'\nhmac_encoding = 'hex'\n\
                 timestamp_unit = 'milliseconds'\nwallet";
    let mended = setup
        .set("venues.polymarket", "protocol_version = 1")
        .set("venues.kuest", kuest)
        .set("venues.forkast", "layout = 'plain'");
    stage.write(&mended);
    on_every_venue(async |venue| {
        run(&stage, venue)
            .await
            .exits(0)
            .finds("skipped", "stream", "polled");
    })
    .await;
}

#[tokio::test]
async fn nothing_is_confirmed_when_no_order_is_taken() {
    let stage = Setup::default().stage().await;
    on([Venue::Kuest, Venue::Nado, Venue::Xt], async |venue| {
        let cash = stage.sandbox.cash_asset(venue);
        stage.sandbox.clear_holdings(venue);
        assert!(stage.sandbox.set_balance(venue, cash, Decimal::ZERO));
        let run = run(&stage, venue).await;
        run.exits(1).finds("FAILED", "order", "lacks the balance");
        assert!(!run.text.contains("\n  confirmed"), "{}", run.text);
        assert!(!run.text.contains("\n  contradicted"), "{}", run.text);
    })
    .await;
}

#[tokio::test]
async fn a_linked_signers_login_is_tried() {
    let owner = format!("wallet = '{}'", keys::NADO_LINKED_OWNER);
    let stage = Setup::default().set("venues.nado", &owner).stage().await;
    let subject = "Whether a linked signer";
    let refused = start(&stage, Venue::Nado, &["--patience", "5"]);
    Run::of(refused)
        .await
        .exits(1)
        .finds("FAILED", "stream", "stream = false")
        .finds("contradicted", subject, "poll_ms");
    stage
        .sandbox
        .set_quirk(Venue::Nado, Quirk::LinkedSignerLogsIn, true);
    run(&stage, Venue::Nado)
        .await
        .exits(0)
        .finds("confirmed", subject, "");
}

#[tokio::test]
async fn an_unfamiliar_refusal_leaves_an_order_in_doubt_and_says_so() {
    let stage = Setup::default().stage().await;
    let venue = Venue::Polymarket;
    let error = OrderError {
        index: Some(1),
        text: "computer says no\u{1b}[2J".to_owned(),
        code: None,
        booked: false,
        with_id: false,
    };
    spoil_the_batch(&stage, venue, Fault::OrderError(error));
    let run = Run::of(start(&stage, venue, &["--patience", "3"])).await;
    run.exits(ORDERS_LEFT)
        .finds(
            "contradicted",
            "That its refusal texts",
            "presume_absent_after",
        )
        .says("buy 2.5 at 0.01");
    assert!(!run.text.contains('\u{1b}'));
    assert_eq!(stage.open_at(venue), 0);
}

#[tokio::test]
async fn results_out_of_order_are_told_from_results_that_are_missing() {
    let cases = [
        (Venue::Nado, Fault::ReversedReply, 0, "Change nothing"),
        (Venue::Xt, Fault::ShortReply, 1, "batch_orders = false"),
    ];
    for (venue, fault, code, advice) in cases {
        let stage = stage_with(venue, &[]).await;
        spoil_the_batch(&stage, venue, fault);
        run(&stage, venue)
            .await
            .exits(code)
            .finds("contradicted", "The shape of a", advice);
    }
}

#[tokio::test]
async fn xts_delay_is_judged_by_the_read_that_would_find_a_lost_order() {
    const DELAY: &str = "That a new order can be read";
    let venue = Venue::Xt;
    let stage = stage_with(venue, &[]).await;
    run(&stage, venue).await.finds("confirmed", DELAY, "");
    let mut requests = stage.sandbox.requests(venue).into_iter();
    assert!(requests.any(|own| own.method == "GET" && own.path.ends_with("/order")));

    stage.write(&Setup::default().set("venues.xt", "settle_delay_ms = 100"));
    stage.sandbox.set_lookup_lag(venue, millis(4000));
    run(&stage, venue)
        .await
        .exits(1)
        .finds("contradicted", DELAY, "Raise `settle_delay_ms`");
}
