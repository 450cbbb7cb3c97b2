//! The private WebSockets.

use futures_util::{SinkExt, StreamExt};
use ordermux_sandbox::{Venue, keys};
use reqwest::{Method, Url};
use rust_decimal::dec;
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::timeout;
use yawc::{Frame, OpCode, Options, WebSocket};

use crate::client::{Client, PATIENCE, json, signed, until};

type Socket = WebSocket<TcpStream>;

async fn connect(client: &Client, venue: Venue, options: Options) -> yawc::Result<Socket> {
    let url: Url = client.sandbox.stream_url(venue).unwrap().parse().unwrap();
    let stream = TcpStream::connect(url.authority()).await.unwrap();
    WebSocket::handshake(url, stream, options).await
}

async fn subscribe(client: &Client, venue: Venue) -> Socket {
    let commands = match venue {
        Venue::Nado => {
            let login = signed("nado_login");
            let stream = json!({"type": "order_update", "subaccount": login["tx"]["sender"]});
            vec![
                login,
                json!({"method": "subscribe", "id": 2, "stream": stream}),
            ]
        }
        Venue::Xt => {
            let token = json(client.request(venue, Method::POST, "/v4/ws-token", "")).await;
            let key = &token["result"]["accessToken"];
            vec![json!({"method": "subscribe", "params": ["order"], "listenKey": key, "id": "1"})]
        }
        _ => vec![clob_login(keys::CLOB_API_SECRET)],
    };
    let mut socket = connect(
        client,
        venue,
        Options::default().with_low_latency_compression(),
    )
    .await
    .unwrap();
    for command in commands {
        socket.send(Frame::text(command.to_string())).await.unwrap();
    }
    until("the subscription", || {
        client.sandbox.stream_count(venue) == 1
    })
    .await;
    socket
}

fn clob_login(secret: &str) -> Value {
    let auth = json!({"apiKey": keys::CLOB_API_KEY, "secret": secret, "passphrase": keys::CLOB_API_PASSPHRASE});
    json!({"type": "user", "auth": auth})
}

/// The next frame that holds `words`, or `None` once the socket closes.
async fn frame_with(socket: &mut Socket, words: &str) -> Option<String> {
    loop {
        let frame = timeout(PATIENCE, socket.next())
            .await
            .unwrap_or_else(|_| panic!("no {words}"))?;
        let text = String::from_utf8_lossy(frame.payload());
        if frame.opcode() == OpCode::Text && text.contains(words) {
            return Some(text.into_owned());
        }
    }
}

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
