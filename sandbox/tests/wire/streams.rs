//! The private WebSockets.

use futures_util::SinkExt;
use ordermux_sandbox::Venue;
use rust_decimal::dec;
use yawc::{Frame, Options};

use crate::client::Client;
use crate::socket::{clob_login, connect, frame_with, subscribe};

#[tokio::test]
async fn a_stream_reports_an_order_and_its_fill_until_dropped() {
    let client = Client::start().await;
    for (venue, placed, filled) in [
        (Venue::Polymarket, "PLACEMENT", r#""size_matched":"0.004""#),
        (Venue::Kuest, "PLACEMENT", r#""size_matched":"0.004""#),
        (
            Venue::Nado,
            r#""reason":"placed""#,
            r#""amount":"6000000000000000""#,
        ),
        (Venue::Xt, r#""st":"NEW""#, r#""eq":"0.004""#),
    ] {
        let mut socket = subscribe(&client, venue).await;
        let id = client.place(venue).await;
        assert!(frame_with(&mut socket, placed).await.unwrap().contains(&id));
        client.sandbox.fill(venue, &id, dec!(0.004)).unwrap();
        assert!(frame_with(&mut socket, filled).await.unwrap().contains(&id));

        client.sandbox.drop_streams(venue);
        assert_eq!(
            frame_with(&mut socket, "nothing has these words").await,
            None
        );
        assert_eq!(client.sandbox.stream_count(venue), 0);
    }
}

#[tokio::test]
async fn a_held_trade_can_fail_on_chain() {
    let (client, venue) = (Client::start().await, Venue::Polymarket);
    let mut socket = subscribe(&client, venue).await;
    let id = client.place(venue).await;
    client.sandbox.hold_settlement(venue, true);
    let [failed, confirmed] =
        [dec!(7), dec!(3)].map(|size| client.sandbox.fill(venue, &id, size).unwrap());
    assert!(client.sandbox.fail_trade(venue, &failed));
    client.sandbox.hold_settlement(venue, false);

    assert!(
        frame_with(&mut socket, "FAILED")
            .await
            .unwrap()
            .contains(&failed)
    );
    assert!(
        frame_with(&mut socket, "CONFIRMED")
            .await
            .unwrap()
            .contains(&confirmed)
    );
    assert!(!client.sandbox.fail_trade(venue, &confirmed));
    assert_eq!(client.sandbox.orders(venue)[0].filled, dec!(3));
}

#[tokio::test]
async fn a_wrong_secret_is_hung_up_on() {
    let client = Client::start().await;
    let mut socket = connect(&client, Venue::Polymarket, Options::default())
        .await
        .unwrap();
    socket
        .send(Frame::text(clob_login("wrong").to_string()))
        .await
        .unwrap();
    assert_eq!(frame_with(&mut socket, "").await, None);
}

#[tokio::test]
async fn nado_insists_on_compression() {
    let client = Client::start().await;
    let refusal = connect(
        &client,
        Venue::Nado,
        Options::default().without_compression(),
    )
    .await
    .err()
    .unwrap();
    assert!(refusal.to_string().contains("403"), "{refusal}");
    let status = client
        .http
        .get(client.sandbox.url(Venue::Nado) + "/query?type=status");
    assert_eq!(
        status
            .header("accept-encoding", "identity")
            .send()
            .await
            .unwrap()
            .status(),
        403
    );
}
