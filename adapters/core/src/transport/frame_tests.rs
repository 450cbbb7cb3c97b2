//! What each way of ending an HTTP/2 stream proves, against a server that writes raw frames.

use std::net::Ipv4Addr;
use std::time::Duration;

use h2::Reason;
use http::Method;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::exchange::exchange;
use super::pool::{Connector, Pool};
use super::{Call, Failure};
use crate::dial::{Dialer, Proxy};

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;
const END_HEADERS: u8 = 4;
const PREFACE_BYTES: usize = 24;
/// The stream of a connection's first request.
const OURS: u32 = 1;
const PATIENCE: Duration = Duration::from_secs(30);

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    let length = u32::try_from(payload.len()).unwrap().to_be_bytes();
    [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

fn go_away(last_stream: u32, reason: Reason) -> Vec<u8> {
    let payload = [last_stream.to_be_bytes(), u32::from(reason).to_be_bytes()];
    frame(GOAWAY, 0, 0, payload.as_flattened())
}

fn reset(reason: Reason) -> Vec<u8> {
    frame(RST_STREAM, 0, OURS, &u32::from(reason).to_be_bytes())
}

fn head_of_a_200() -> Vec<u8> {
    frame(HEADERS, END_HEADERS, OURS, &[0x88])
}

async fn read_to_the_end_of_a_request(socket: &mut TcpStream) {
    socket.read_exact(&mut [0; PREFACE_BYTES]).await.unwrap();
    loop {
        let mut head = [0; 9];
        socket.read_exact(&mut head).await.unwrap();
        let length = usize::from(u16::from_be_bytes([head[1], head[2]]));
        socket.read_exact(&mut vec![0; length]).await.unwrap();
        if head[3] == DATA {
            return;
        }
    }
}

fn pool(proxy: Option<Proxy>) -> Pool {
    let connector = Connector {
        dialer: Dialer::new(proxy, false).unwrap().into(),
        timeout: PATIENCE,
    };
    let mut builder = Client::builder(TokioExecutor::new());
    builder.http2_only(true).build(connector)
}

async fn listen() -> (TcpListener, Call) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    (listener, Call::new(Method::POST, url, "order"))
}

/// The server reads a whole request, writes these frames and hangs up.
async fn failure_after(frames: &[Vec<u8>]) -> Failure {
    let (listener, call) = listen().await;
    let answer = [frame(SETTINGS, 0, 0, &[]), frames.concat()].concat();
    tokio::spawn(async move {
        let (mut socket, _) = listener.accept().await.unwrap();
        read_to_the_end_of_a_request(&mut socket).await;
        socket.write_all(&answer).await.unwrap();
        socket.shutdown().await.unwrap();
        let _ = socket.read_to_end(&mut Vec::new()).await;
    });
    exchange(&pool(None), &call, PATIENCE).await.unwrap_err()
}

#[tokio::test]
async fn a_goaway_below_the_stream_or_a_refusal_proves_it_unprocessed() {
    let warning = go_away(u32::MAX >> 1, Reason::NO_ERROR);
    let cases = [
        vec![go_away(0, Reason::NO_ERROR)],
        vec![go_away(0, Reason::ENHANCE_YOUR_CALM)],
        vec![warning, go_away(0, Reason::NO_ERROR)],
        vec![reset(Reason::REFUSED_STREAM)],
    ];
    for frames in cases {
        let failure = failure_after(&frames).await;
        assert!(matches!(failure, Failure::Unprocessed(_)), "{frames:?}");
    }
}

#[tokio::test]
async fn nothing_else_does() {
    let illegal = frame(DATA, 0, 0, b"x");
    let mut cases = vec![
        vec![],
        vec![illegal.clone()],
        vec![go_away(u32::MAX >> 1, Reason::NO_ERROR)],
        vec![go_away(OURS, Reason::INTERNAL_ERROR), illegal],
        // A server that has begun to reply has processed the request, whatever it says next.
        vec![head_of_a_200(), reset(Reason::REFUSED_STREAM)],
        vec![head_of_a_200(), go_away(0, Reason::NO_ERROR)],
    ];
    for reason in (0..=13).map(Reason::from) {
        cases.push(vec![go_away(OURS, reason)]);
        cases.push(vec![go_away(OURS, reason), reset(Reason::CANCEL)]);
        if reason != Reason::REFUSED_STREAM {
            cases.push(vec![reset(reason)]);
        }
    }
    for frames in cases {
        let failure = failure_after(&frames).await;
        assert!(matches!(failure, Failure::Lost(_)), "{frames:?}");
    }
}

#[tokio::test]
async fn a_timeout_before_the_body_is_written_leaves_no_doubt() {
    let (_mute_proxy, call) = listen().await;
    let pool = pool(Proxy::parse(&call.url));
    let result = exchange(&pool, &call, Duration::from_millis(50)).await;
    assert!(matches!(result, Err(Failure::Unwritten(_))));
}
