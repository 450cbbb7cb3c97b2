//! A valid order is accepted, and the same order with one thing wrong is not.

use ordermux_sandbox::{Options, Venue, keys, markets};
use reqwest::RequestBuilder;
use rust_decimal::dec;
use serde_json::json;

use crate::client::{Client, signed, text};

async fn assert_refused(client: &Client, venue: Venue, request: RequestBuilder, words: &str) {
    let reply = text(request).await;
    assert!(
        reply.contains(words),
        "{venue:?} answered {reply}, without {words:?}"
    );
    assert_eq!(client.sandbox.orders(venue), [], "{venue:?}");
}

#[tokio::test]
async fn every_venue_records_what_was_signed() {
    let client = Client::start().await;
    for (venue, market, price, size) in [
        (Venue::Polymarket, markets::POLYMARKET, dec!(0.5), dec!(100)),
        (Venue::Kuest, markets::KUEST, dec!(0.42), dec!(5)),
        (Venue::Forkast, markets::FORKAST, dec!(0.42), dec!(5)),
        (Venue::Nado, "BTC-PERP", dec!(65000), dec!(0.01)),
        (Venue::Xt, "btc_usdt", dec!(64000), dec!(0.01)),
    ] {
        client.place(venue).await;
        let order = client.sandbox.orders(venue).remove(0);
        assert_eq!(
            (order.market.as_str(), order.price, order.size),
            (market, Some(price), Some(size))
        );
        assert!(order.buy && order.open);
        assert_eq!(order.wire, client.order(venue));
    }
}

#[tokio::test]
async fn a_delegate_may_sign_for_a_deposit_wallet() {
    let client = Client::start().await;
    let reply = text(client.batch(Venue::Polymarket, &[signed("polymarket_delegate")])).await;
    assert!(reply.contains(r#""status":"matched""#), "{reply}");
    let order = client.sandbox.orders(Venue::Polymarket).remove(0);
    assert_eq!(
        order.wire["order"]["maker"],
        keys::POLYMARKET_DELEGATED_WALLET
    );
}

#[tokio::test]
async fn page_protocols_replace_the_current_ones() {
    let client = Client::with(Options {
        page_protocols: true,
        ..Options::default()
    })
    .await;
    for (venue, words) in [
        (Venue::Polymarket, "order_version_mismatch"),
        (Venue::Kuest, "Invalid order payload"),
        (Venue::Forkast, "invalid order signature"),
    ] {
        assert_refused(
            &client,
            venue,
            client.batch(venue, &[signed(venue.name())]),
            words,
        )
        .await;
    }
    for (venue, words) in [
        (Venue::Kuest, r#""orderId":"0"#),
        (Venue::Forkast, r#""orderId":"0"#),
        (Venue::Nado, r#"{"place_orders":["#),
        (Venue::Xt, r#""reject":"false""#),
    ] {
        let reply = text(client.batch(venue, &[client.order(venue)])).await;
        assert!(reply.contains(words), "{venue:?} answered {reply}");
        assert_eq!(client.sandbox.orders(venue).len(), 1);
    }
}

#[tokio::test]
async fn an_order_changed_after_signing_is_refused() {
    let client = Client::start().await;
    for (venue, field, value, words) in [
        (Venue::Polymarket, "salt", json!(2), "invalid signature"),
        (
            Venue::Kuest,
            "timestamp",
            json!("1"),
            "invalid order signature",
        ),
        (
            Venue::Forkast,
            "affiliatePercentage",
            json!(1),
            "invalid order signature",
        ),
        (
            Venue::Nado,
            "appendix",
            json!("1537"),
            "signature does not match",
        ),
    ] {
        let mut order = client.order(venue);
        order["order"][field] = value;
        assert_refused(&client, venue, client.batch(venue, &[order]), words).await;
    }
}

#[tokio::test]
async fn a_body_changed_after_its_hmac_is_refused() {
    let client = Client::start().await;
    for (venue, words) in [
        (Venue::Polymarket, "Unauthorized"),
        (Venue::Kuest, "invalid_l2"),
        (Venue::Forkast, "invalid_l2"),
        (Venue::Xt, "AUTH_103"),
    ] {
        assert_refused(
            &client,
            venue,
            client.batch(venue, &[client.order(venue)]).body("[]"),
            words,
        )
        .await;
    }
}

#[tokio::test]
async fn a_request_outside_the_time_window_is_refused() {
    let client = Client::start().await;
    for (venue, words) in [
        (Venue::Polymarket, "Unauthorized"),
        (Venue::Kuest, "invalid_l2"),
        (Venue::Forkast, "invalid_l2"),
        (Venue::Nado, "'recv_time'"),
        (Venue::Xt, "AUTH_105"),
    ] {
        for skew in [-200_000_000_000, 200_000_000_000] {
            client.sandbox.set_clock_skew(venue, skew);
            assert_refused(
                &client,
                venue,
                client.batch(venue, &[client.order(venue)]),
                words,
            )
            .await;
        }
    }
}

#[tokio::test]
async fn a_batch_over_the_cap_is_refused_whole() {
    let client = Client::start().await;
    for (venue, cap, words) in [
        (Venue::Polymarket, 15, "max allowed: 15"),
        (Venue::Kuest, 15, "at most 15"),
        (Venue::Forkast, 15, "at most 15"),
        (Venue::Nado, 50, "2111"),
        (Venue::Xt, 100, "ORDER_001"),
    ] {
        assert_refused(
            &client,
            venue,
            client.batch(venue, &vec![client.order(venue); cap + 1]),
            words,
        )
        .await;
        text(client.batch(venue, &vec![client.order(venue); cap])).await;
        // Where the id is a digest, the copies are duplicates.
        let accepted = if matches!(venue, Venue::Polymarket | Venue::Nado) {
            1
        } else {
            cap
        };
        assert_eq!(client.sandbox.orders(venue).len(), accepted, "{venue:?}");
    }
}

#[tokio::test]
async fn a_price_off_the_grid_is_refused() {
    let client = Client::start().await;
    for (venue, market, tick, words) in [
        (
            Venue::Polymarket,
            markets::POLYMARKET,
            dec!(0.04),
            "minimum tick size",
        ),
        (Venue::Kuest, markets::KUEST, dec!(0.1), "minimum tick size"),
        (
            Venue::Forkast,
            markets::FORKAST,
            dec!(0.1),
            "INVALID_ORDER_MIN_TICK_SIZE",
        ),
        (Venue::Nado, "BTC-PERP", dec!(7), "price_increment_x18"),
        (Venue::Xt, "btc_usdt", dec!(7), "ORDER_F0103"),
    ] {
        client.sandbox.set_tick(venue, market, tick);
        assert_refused(
            &client,
            venue,
            client.batch(venue, &[client.order(venue)]),
            words,
        )
        .await;
    }
}

#[tokio::test]
async fn an_order_worth_over_ten_million_lacks_funds() {
    let client = Client::start().await;
    let mut order = client.order(Venue::Xt);
    order["quantity"] = json!("156.250001");
    assert_refused(
        &client,
        Venue::Xt,
        client.batch(Venue::Xt, &[order]),
        "ORDER_002",
    )
    .await;
}

#[tokio::test]
async fn a_rate_limit_refuses_and_is_recorded() {
    let client = Client::with(Options {
        enforce_limits: true,
        ..Options::default()
    })
    .await;
    let full = || {
        client
            .batch(Venue::Nado, &vec![client.order(Venue::Nado); 50])
            .send()
    };
    let (first, second) = tokio::join!(full(), full());
    assert_eq!(
        [first.unwrap().status(), second.unwrap().status()],
        [200, 200]
    );
    assert!(client.sandbox.violations(Venue::Nado).is_empty());

    let reply = full().await.unwrap();
    assert_eq!(reply.status(), 429);
    assert!(reply.headers().contains_key("retry-after"));
    assert_eq!(client.sandbox.violations(Venue::Nado).len(), 1);
}
