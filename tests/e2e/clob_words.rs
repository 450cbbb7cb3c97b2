//! What Polymarket, Kuest and Forkast say to a placement, and what is made of it.

use crate::harness::clob::*;
use crate::harness::*;

const UNKNOWN: &str = "unknown no_answer";

fn nameless(venue: Venue) -> Value {
    order(venue, "", json!({"client_order_id": null}))
}

/// No run of outages here may cut a venue off.
fn tolerant() -> Setup {
    Setup::default().set("venues.*", "cut_off_after = 1000")
}

/// Each text is one item's error, beside the code that it must give.
async fn assert_refusals(rig: &Rig, venue: Venue, cases: &[(&str, &str)]) {
    for (text, code) in cases {
        let fault = Fault::OrderError(OrderError::refused(*text));
        let result = rig.place_into(venue, fault, nameless(venue)).await;
        assert_eq!(verdict(&result), format!("rejected {code}"), "{text}");
        assert_eq!(result["error"]["venue_message"], *text);
    }
}

async fn assert_replies(rig: &Rig, venue: Venue, cases: &[(u16, &str, &str)]) {
    for (status, body, expected) in cases {
        let fault = reply(*status, body);
        let result = rig.place_into(venue, fault, nameless(venue)).await;
        assert_eq!(verdict(&result), *expected, "{venue:?} {status} {body}");
    }
}

#[tokio::test]
async fn polymarkets_listed_texts_are_refusals() {
    let rig = Setup::default().start().await;
    let cases = [
        (
            "Price (0.305) breaks minimum tick size rule: 0.01",
            "off_tick",
        ),
        ("Size (1) lower than the minimum: 5", "below_minimum"),
        (
            "invalid amount for a marketable BUY order ($0.05), min size: $1",
            "below_minimum",
        ),
        (
            "invalid amounts, the market buy orders maker amount supports a max accuracy of 2 decimals",
            "off_step",
        ),
        (
            "not enough balance / allowance: balance: 3912, order amount: 2170000",
            "insufficient_funds",
        ),
        ("allowance is not enough", "insufficient_funds"),
        ("invalid post-only order: order crosses book", "would_cross"),
        ("order crosses the book", "would_cross"),
        ("FOK orders are fully filled or killed.", "not_filled"),
        ("no orders found to match with FAK order", "not_filled"),
        ("invalid expiration", "invalid_order"),
        ("order_version_mismatch", "invalid_order"),
        ("Invalid order payload", "invalid_order"),
        ("invalid signature", "venue_auth"),
        (
            "maker address not allowed, please use the deposit wallet flow",
            "venue_auth",
        ),
        (
            "the market is not yet ready to process new orders",
            "venue_paused",
        ),
        ("post-only mode", "venue_paused"),
    ];
    assert_refusals(&rig, Venue::Polymarket, &cases).await;
}

#[tokio::test]
async fn kuests_and_forkasts_listed_texts_are_refusals() {
    let rig = Setup::default().start().await;
    let cases = [
        (
            "order is invalid. Price breaks minimum tick size rules",
            "off_tick",
        ),
        (
            "order is invalid. Size lower than the minimum",
            "below_minimum",
        ),
        ("not enough balance / allowance", "insufficient_funds"),
        (
            "position balance 0 below required 5000000",
            "insufficient_funds",
        ),
        (
            "collateral allowance 1 below required 6000000",
            "insufficient_funds",
        ),
        ("insufficient unlocked collateral", "insufficient_funds"),
        ("not enough unlocked balance", "insufficient_funds"),
        ("on-chain precheck failed", "insufficient_funds"),
        ("invalid expiration", "invalid_order"),
        ("order expired", "invalid_order"),
        ("unsupported verifying contract", "invalid_order"),
        ("postOnly requires GTC or GTD", "invalid_order"),
        ("postOnly would cross the best ask", "would_cross"),
        (
            "order couldn\u{2019}t be fully filled, FOK orders are fully filled/killed",
            "not_filled",
        ),
        ("could not insert order", "venue_refused"),
        ("invalid order signature", "venue_auth"),
        ("token is not registered", "unknown_market"),
        ("condition is not registered", "unknown_market"),
        (
            "the market is not yet ready to process new orders",
            "venue_paused",
        ),
        ("market not yet accepting orders", "venue_paused"),
        ("orderbook not ready", "venue_paused"),
        ("unable to derive price for token", "venue_paused"),
    ];
    on(KUEST_AND_FORKAST, async |venue| {
        assert_refusals(&rig, venue, &cases).await
    })
    .await;
}

#[tokio::test]
async fn a_booked_order_with_a_doubtful_or_unlisted_error_is_found_and_is_no_outage() {
    let rig = Setup::default()
        .polled()
        .set("venues.*", "cut_off_after = 1")
        .start()
        .await;
    on(CLOBS, async |venue| {
        let mut texts = vec![
            "order is invalid. Duplicated.",
            "order already exists",
            "order match delayed due to market conditions",
            "could not run the execution",
            "error delaying the order",
            "context canceled",
            "on-chain settlement failed",
            "transaction reverted: not enough balance / allowance",
            "transport error",
            "condition worker dropped response",
            "internal_error",
            "replica count 1 below required 2",
            "words that no page lists",
        ];
        if venue == Venue::Polymarket {
            texts.extend(["could not insert order", "order expired"]);
        }
        for (size, text) in (21..).zip(texts) {
            let fault = Fault::OrderError(OrderError::booked(text));
            let lost = rig
                .lose(venue, fault, order(venue, text, json!({"size": size})))
                .await;
            assert_eq!(lost["error"]["venue_message"], text);
            rig.desk().sees(&lost, json!({"status": "open"})).await;
        }
        let fault = Fault::ReplyAfter {
            status: 400,
            body: r#"{"error":"context canceled"}"#.into(),
        };
        let lost = rig.lose(venue, fault, order(venue, "400", json!({}))).await;
        assert_eq!(rig.venue(venue).await["health"], "up");
        rig.desk().sees(&lost, json!({"status": "open"})).await;
    })
    .await;
}

#[tokio::test]
async fn an_item_that_contradicts_its_refusal_or_says_nothing_is_unknown() {
    let rig = tolerant().start().await;
    let funds = "not enough balance / allowance";
    let items = [
        json!({"success": false, "errorMsg": funds, "status": "delayed"}),
        json!({"success": true, "errorMsg": funds, "tradeIDs": ["t"]}),
        json!({"success": true, "errorMsg": funds, "orderID": "01MABX53BV601JTCBDHVBA5JYE"}),
        json!({"success": true, "errorMsg": "lost the lease", "errorCode": "INVALID_ORDER_ERROR"}),
        json!({"success": true, "orderID": "01MABX53BV601JTCBDHVBA5JYE", "status": "parked"}),
        json!({"success": false, "orderID": "01MABX53BV601JTCBDHVBA5JYE", "status": "live"}),
        json!({"success": false, "status": "error"}),
    ];
    on(CLOBS, async |venue| {
        for item in &items {
            assert_replies(&rig, venue, &[(200, &json!([item]).to_string(), UNKNOWN)]).await;
        }
    })
    .await;
}

#[tokio::test]
async fn polymarkets_http_errors() {
    let rig = tolerant().start().await;
    let paused = "rejected venue_paused";
    let cases = [
        (
            400,
            r#"{"error":"Too many orders in payload: 20, max allowed: 15"}"#,
            "rejected invalid_order",
        ),
        (
            401,
            r#"{"error":"Unauthorized/Invalid api key"}"#,
            "rejected venue_auth",
        ),
        (
            401,
            r#"{"error":"rpc error: unauthorized replica"}"#,
            UNKNOWN,
        ),
        (
            403,
            r#"{"error":"Trading restricted in your region"}"#,
            "rejected venue_blocked",
        ),
        (404, r#"{"error":"shard not found"}"#, UNKNOWN),
        (500, r#"{"error":"order timed out"}"#, UNKNOWN),
        (502, "", UNKNOWN),
        (503, r#"{"error":"wait","code":"post_only_mode"}"#, paused),
        (503, r#"{"error":"trading is disabled"}"#, paused),
        (
            503,
            r#"{"error":"Trading is currently cancel-only."}"#,
            paused,
        ),
        (503, r#"{"error":"no healthy upstream"}"#, UNKNOWN),
        (425, "", UNKNOWN),
        (429, "slow down", UNKNOWN),
    ];
    assert_replies(&rig, Venue::Polymarket, &cases).await;
}

#[tokio::test]
async fn kuests_and_forkasts_http_errors() {
    let rig = tolerant().start().await;
    let paused = "rejected venue_paused";
    let cases = [
        (
            400,
            r#"{"error":"batch supports at most 15 orders"}"#,
            "rejected invalid_order",
        ),
        (
            400,
            r#"{"error":"owner_address_mismatch"}"#,
            "rejected venue_auth",
        ),
        (401, r#"{"error":"invalid_l2"}"#, "rejected venue_auth"),
        (401, r#"{"error":"user_banned"}"#, "rejected venue_blocked"),
        (403, r#"{"error":"invalid_l2"}"#, "rejected venue_auth"),
        (401, r#"{"error":"context canceled"}"#, UNKNOWN),
        (409, r#"{"error":"system_paused"}"#, paused),
        (409, r#"{"error":"condition_paused"}"#, paused),
        (409, r#"{"error":"write conflict"}"#, UNKNOWN),
        (503, r#"{"error":"wait","code":"post_only_mode"}"#, paused),
        (503, r#"{"error":"the pipeline is unhealthy"}"#, UNKNOWN),
        (425, r#"{"error":"trading_restarting"}"#, paused),
        (429, "slow down", "rejected rate_limited"),
    ];
    on(KUEST_AND_FORKAST, async |venue| {
        assert_replies(&rig, venue, &cases).await
    })
    .await;
    let refused = [(403, r#"{"error":"forbidden"}"#, "rejected venue_auth")];
    assert_replies(&rig, Venue::Forkast, &refused).await;
}

#[tokio::test]
async fn a_page_from_the_edge_is_a_block_whatever_its_words() {
    let rig = Setup::default().start().await;
    let page = "<title>Attention Required!</title> Write to the site owner. invalid signature";
    let cases = [(403, page, "rejected venue_blocked")];
    on(CLOBS, async |venue| {
        assert_replies(&rig, venue, &cases).await
    })
    .await;
}

#[tokio::test]
async fn a_refusal_for_a_coarser_tick_names_it() {
    let rig = Setup::default().start().await;
    on(CLOBS, async |venue| {
        rig.rest(venue, "reads the rules").await;
        rig.sandbox.set_tick(venue, market(venue), dec("0.1"));
        let result = rig
            .desk()
            .place(order(venue, "stale", json!({"price": "0.35"})))
            .await;
        assert_eq!(verdict(&result), "rejected off_tick");
        let message = result["error"].text(&["message"]);
        assert!(message.contains("its tick is now 0.1,"), "{message}");
    })
    .await;
}

#[tokio::test]
async fn an_order_refused_for_a_clock_that_moved_may_be_repeated() {
    let rig = Setup::default().start().await;
    on(CLOBS, async |venue| {
        rig.rest(venue, "reads the clock").await;
        rig.sandbox.set_clock_skew(venue, 120_000);
        let result = rig.desk().place(order(venue, "a", json!({}))).await;
        assert_eq!(verdict(&result), "not_sent venue_auth");
        assert_eq!(result["error"]["retryable"], true);
        rig.desk().placed(order(venue, "a", json!({}))).await;
        assert_eq!(rig.sandbox.orders(venue).len(), 2);
    })
    .await;
}

#[tokio::test]
async fn a_far_level_of_unreadable_size_stops_no_market_order_but_a_best_one_does() {
    let rig = Setup::default().polled().start().await;
    for venue in CLOBS {
        rig.rest(venue, "reads the rules").await;
        let sell = async |id, odd_price| {
            let bids =
                json!([{"price": "0.4", "size": "100"}, {"price": odd_price, "size": "1e20"}]);
            let book = json!({"bids": bids, "asks": null}).to_string();
            // A position's mark may be read at any moment too, so every read gets this book.
            rig.sandbox.clear_faults();
            rig.sandbox
                .inject(venue, Route::Book, reply(200, &book), 1000);
            let fields = json!({"type": "market", "price": null, "side": "sell"});
            verdict(&rig.desk().place(order(venue, id, fields)).await)
        };
        assert_eq!(sell("far", "0.01").await, "accepted");
        assert_eq!(sell("best", "0.45").await, "not_sent venue_unavailable");
    }
}
