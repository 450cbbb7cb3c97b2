//! TLS, connections that go silent, and the proxy.

use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use ordermux_sandbox::{Alpn, Fault, Route, Venue};
use reqwest::{Proxy, Version};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use yawc::Frame;

use crate::client::{Client, builder, status, until};
use crate::socket::{frame_with, subscribe};

const VENUE: Venue = Venue::Kuest;
/// Long enough for any answer or close on loopback.
const QUIET: Duration = Duration::from_millis(500);

#[tokio::test]
async fn every_venue_trades_and_streams_over_tls() {
    for (alpn, version) in [
        (Alpn::Http2, Version::HTTP_2),
        (Alpn::Http1, Version::HTTP_11),
    ] {
        let client = Client::secure(alpn).await;
        for venue in Venue::ALL {
            assert!(client.sandbox.url(venue).starts_with("https://"));
            let reply = client
                .batch(venue, &[client.order(venue)])
                .send()
                .await
                .unwrap();
            assert_eq!(reply.version(), version);
            assert!(reply.headers().contains_key("date"));
            let id = client.sandbox.orders(venue).remove(0).id;
            assert!(reply.text().await.unwrap().contains(&id));
            let first = client.sandbox.connections(venue).remove(0);
            assert!(first.tls && first.open);
            assert_eq!(first.http2, alpn == Alpn::Http2);
            assert_eq!(first.user_agent.as_deref(), Some("wire-tests"));
            if venue == Venue::Forkast {
                continue;
            }
            let mut socket = subscribe(&client, venue).await;
            client.sandbox.cancel_elsewhere(venue, &id);
            assert!(frame_with(&mut socket, &id).await.is_some());
            let last = client.sandbox.connections(venue).pop().unwrap();
            assert!(last.tls && last.websocket && !last.http2);
        }
    }
}

#[tokio::test]
async fn tls_admits_neither_plain_text_nor_another_authority() {
    let client = Client::secure(Alpn::Http2).await;
    let url = client.sandbox.url(VENUE);
    assert!(
        client
            .http
            .get(url.replace("https", "http"))
            .send()
            .await
            .is_err()
    );
    let other = Client::secure(Alpn::Http2).await;
    assert!(other.http.get(&url).send().await.is_err());
    assert_eq!(client.sandbox.requests(VENUE), []);

    let ca = client.sandbox.ca_pem().unwrap();
    assert_eq!(client.sandbox.serve_tls(Alpn::Http1).unwrap(), ca);
}

#[tokio::test]
async fn a_silent_connection_stays_open_while_new_ones_work() {
    for alpn in [None, Some(Alpn::Http1), Some(Alpn::Http2)] {
        for (fault, placed) in [
            (None, 0),
            (Some(Fault::SilenceBefore), 0),
            (Some(Fault::SilenceAfter), 1),
        ] {
            let client = match alpn {
                Some(alpn) => Client::secure(alpn).await,
                None => Client::start().await,
            };
            client.get(VENUE, "/time").await;
            match fault.clone() {
                Some(fault) => client.sandbox.inject(VENUE, Route::Place, fault, 1),
                None => assert_eq!(client.sandbox.silence_connections(VENUE), 1),
            }
            let mut sending = Box::pin(client.batch(VENUE, &[client.order(VENUE)]).send());
            let is_silent = || client.sandbox.connections(VENUE)[0].silent;
            let waiting = async {
                until("silence", is_silent).await;
                tokio::time::sleep(QUIET).await;
            };
            tokio::select! {
                outcome = &mut sending => panic!("{alpn:?} {fault:?}: {outcome:?}"),
                () = waiting => {}
            }
            assert_eq!(client.sandbox.orders(VENUE).len(), placed);
            assert!(client.sandbox.connections(VENUE)[0].open);

            let fresh = builder(&client.sandbox).build().unwrap();
            assert_eq!(status(fresh.get(client.sandbox.url(VENUE))).await, 200);
            drop(sending);
            drop(client.http);
            until("the close", || !client.sandbox.connections(VENUE)[0].open).await;
        }
    }
}

#[tokio::test]
async fn a_silent_stream_gives_no_pong_and_no_close() {
    let client = Client::secure(Alpn::Http2).await;
    let mut socket = subscribe(&client, VENUE).await;
    client.sandbox.silence_connections(VENUE);
    socket.send(Frame::text("PING")).await.unwrap();
    client.place(VENUE).await;
    client.sandbox.drop_streams(VENUE);
    assert!(timeout(QUIET, socket.next()).await.is_err());
}

#[tokio::test]
async fn the_proxy_tunnels_for_those_who_know_its_password() {
    let mut client = Client::secure(Alpn::Http2).await;
    let proxy = client
        .sandbox
        .start_proxy(Some(("user", "secret")))
        .await
        .unwrap();
    let route = || Proxy::all(proxy.url()).unwrap();
    for route in [route(), route().basic_auth("user", "wrong")] {
        let http = builder(&client.sandbox).proxy(route).build().unwrap();
        assert!(http.get(client.sandbox.url(VENUE)).send().await.is_err());
    }
    assert_eq!(proxy.refusals(), 2);
    assert_eq!(client.sandbox.connections(VENUE), []);

    let route = route().basic_auth("user", "secret");
    client.http = builder(&client.sandbox).proxy(route).build().unwrap();
    client.place(VENUE).await;
    client.place(VENUE).await;
    assert_eq!(proxy.tunnels(), 1);
    assert!(client.sandbox.connections(VENUE)[0].http2);
}

/// A listener of the test's own stands in for a foreign host, so a broken proxy reaches nothing else.
#[tokio::test]
async fn the_proxy_reaches_the_venues_only() {
    let client = Client::start().await;
    let proxy = client.sandbox.start_proxy(None).await.unwrap();
    let foreign = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let venue = client.sandbox.url(VENUE).replace("http://", "");
    let control = client.sandbox.control_url().replace("http://", "");
    for (request, expected) in [
        (
            format!("CONNECT {}", foreign.local_addr().unwrap()),
            "HTTP/1.1 403",
        ),
        (format!("CONNECT {control}"), "HTTP/1.1 403"),
        (format!("GET http://{venue}/"), "HTTP/1.1 405"),
        (format!("CONNECT {venue}"), "HTTP/1.1 200"),
    ] {
        let mut stream = TcpStream::connect(proxy.url().replace("http://", ""))
            .await
            .unwrap();
        let head = format!("{request} HTTP/1.1\r\nHost: {venue}\r\n\r\n");
        stream.write_all(head.as_bytes()).await.unwrap();
        let mut start = [0; 12];
        stream.read_exact(&mut start).await.unwrap();
        assert_eq!(String::from_utf8_lossy(&start), expected, "{request}");
    }
    assert_eq!(proxy.tunnels(), 1);
    assert!(timeout(Duration::ZERO, foreign.accept()).await.is_err());
}
