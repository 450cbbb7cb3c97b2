//! Just enough of a WebSocket client.

use std::sync::Arc;

use futures_util::{SinkExt, StreamExt};
use ordermux_sandbox::{Venue, keys};
use reqwest::{Method, Url};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, pem::PemObject};
use rustls::{ClientConfig, RootCertStore};
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use yawc::{Frame, OpCode, Options, WebSocket};

use crate::client::{Client, PATIENCE, json, signed, until};

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub type Socket = WebSocket<Box<dyn Stream>>;

/// Connects to a venue, over TLS if it serves that.
pub async fn dial(client: &Client, venue: Venue, alpn: &[u8]) -> Box<dyn Stream> {
    let url: Url = client.sandbox.url(venue).parse().unwrap();
    let stream = TcpStream::connect(url.authority()).await.unwrap();
    let Some(ca) = client.sandbox.ca_pem() else {
        return Box::new(stream);
    };
    let mut roots = RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_slice(ca.as_bytes()).unwrap())
        .unwrap();
    let provider = CryptoProvider::get_default().unwrap().clone();
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![alpn.into()];
    let name = ServerName::try_from("localhost").unwrap();
    let connector = TlsConnector::from(Arc::new(config));
    Box::new(connector.connect(name, stream).await.unwrap())
}

pub async fn connect(client: &Client, venue: Venue, options: Options) -> yawc::Result<Socket> {
    let url = client.sandbox.stream_url(venue).unwrap().parse().unwrap();
    WebSocket::handshake(url, dial(client, venue, b"http/1.1").await, options).await
}

pub async fn open(client: &Client, venue: Venue) -> Socket {
    let options = Options::default().with_low_latency_compression();
    connect(client, venue, options).await.unwrap()
}

pub async fn subscribe(client: &Client, venue: Venue) -> Socket {
    let commands = match venue {
        Venue::Nado => {
            let login = signed("nado_login");
            let stream = json!({"type": "order_update", "subaccount": login["tx"]["sender"]});
            vec![
                login,
                json!({"method": "subscribe", "id": 2, "stream": stream}),
            ]
        }
        Venue::Xt => vec![xt_subscription(&listen_key(client).await)],
        _ => vec![clob_login(keys::CLOB_API_SECRET)],
    };
    let mut socket = open(client, venue).await;
    for command in commands {
        socket.send(Frame::text(command.to_string())).await.unwrap();
    }
    until("the subscription", || {
        client.sandbox.stream_count(venue) == 1
    })
    .await;
    socket
}

pub async fn listen_key(client: &Client) -> Value {
    let mut reply = json(client.request(Venue::Xt, Method::POST, "/v4/ws-token", "")).await;
    reply["result"]["accessToken"].take()
}

pub fn xt_subscription(key: &Value) -> Value {
    json!({"method": "subscribe", "params": ["order"], "listenKey": key, "id": "1"})
}

pub fn clob_login(secret: &str) -> Value {
    let auth = json!({"apiKey": keys::CLOB_API_KEY, "secret": secret, "passphrase": keys::CLOB_API_PASSPHRASE});
    json!({"type": "user", "auth": auth})
}

/// The next frame that holds `words`, or `None` once the socket closes.
pub async fn frame_with(socket: &mut Socket, words: &str) -> Option<String> {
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

pub async fn event_with(socket: &mut Socket, words: &str) -> Value {
    serde_json::from_str(&frame_with(socket, words).await.unwrap()).unwrap()
}

/// Sends a command, and reads its reply.
pub async fn ask(socket: &mut Socket, command: Value) -> Value {
    socket.send(Frame::text(command.to_string())).await.unwrap();
    event_with(socket, r#""id""#).await
}

/// Every frame that comes before the answer to a ping.
pub async fn frames_so_far(socket: &mut Socket, ping: &'static str) -> Vec<String> {
    socket.send(Frame::text(ping)).await.unwrap();
    let mut frames = Vec::new();
    loop {
        let frame = frame_with(socket, "").await.unwrap();
        if frame.eq_ignore_ascii_case("pong") {
            return frames;
        }
        frames.push(frame);
    }
}
