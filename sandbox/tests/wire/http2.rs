//! What each HTTP/2 fault puts on the wire, as a client with no retries of its own sees it.

use std::time::Duration;

use axum::body::Bytes;
use axum::http::Request;
use futures_util::future::join_all;
use h2::Reason;
use h2::client::{ResponseFuture, SendRequest};
use ordermux_sandbox::{Alpn, Fault, Route, Venue};
use tokio::time::timeout;

use crate::client::{Client, PATIENCE, until};
use crate::socket::dial;

const VENUE: Venue = Venue::Kuest;

#[derive(Debug, PartialEq)]
enum Seen {
    Reply(u16),
    /// The stream lay above the GOAWAY's last one.
    GoAway,
    Reset(Reason),
    Closed,
}

async fn connect(client: &Client) -> SendRequest<Bytes> {
    let stream = dial(client, VENUE, b"h2").await;
    let (sender, connection) = h2::client::handshake(stream).await.unwrap();
    tokio::spawn(connection);
    sender
}

async fn place(client: &Client, sender: &SendRequest<Bytes>) -> ResponseFuture {
    let built = client.batch(VENUE, &[client.order(VENUE)]).build().unwrap();
    let mut request = Request::post(built.url().as_str()).body(()).unwrap();
    *request.headers_mut() = built.headers().clone();
    let mut sender = sender.clone().ready().await.unwrap();
    let (response, mut body) = sender.send_request(request, false).unwrap();
    let bytes = built.body().unwrap().as_bytes().unwrap();
    body.send_data(Bytes::copy_from_slice(bytes), true).unwrap();
    response
}

async fn seen(response: ResponseFuture) -> Seen {
    match timeout(PATIENCE, response).await.unwrap() {
        Ok(response) => Seen::Reply(response.status().as_u16()),
        Err(error) if error.is_go_away() => Seen::GoAway,
        Err(error) if error.is_reset() => Seen::Reset(error.reason().unwrap()),
        Err(_) => Seen::Closed,
    }
}

#[tokio::test]
async fn a_fault_tells_the_truth_about_what_was_processed() {
    for (fault, expected, placed, survives) in [
        (Fault::GoAwayBefore, Seen::GoAway, 0, false),
        (Fault::GoAwayAfter, Seen::Closed, 1, false),
        (Fault::GoAwayThenReply, Seen::Reply(200), 1, false),
        (
            Fault::RefuseStream,
            Seen::Reset(Reason::REFUSED_STREAM),
            0,
            true,
        ),
        (
            Fault::ResetAfter,
            Seen::Reset(Reason::INTERNAL_ERROR),
            1,
            true,
        ),
        (Fault::DropBefore, Seen::Closed, 0, false),
        (Fault::DropAfter, Seen::Closed, 1, false),
    ] {
        let client = Client::secure(Alpn::Http2).await;
        client.sandbox.inject(VENUE, Route::Place, fault.clone(), 1);
        let sender = connect(&client).await;
        assert_eq!(
            seen(place(&client, &sender).await).await,
            expected,
            "{fault:?}"
        );
        assert_eq!(client.sandbox.orders(VENUE).len(), placed, "{fault:?}");
        if survives {
            assert_eq!(seen(place(&client, &sender).await).await, Seen::Reply(200));
        } else {
            until("the close", || !client.sandbox.connections(VENUE)[0].open).await;
        }
    }
}

#[tokio::test]
async fn a_goaway_lets_earlier_streams_finish_and_processes_no_later_one() {
    for (fault, second, placed) in [
        (Fault::GoAwayBefore, Seen::GoAway, 1),
        (Fault::GoAwayAfter, Seen::Closed, 2),
    ] {
        let client = Client::secure(Alpn::Http2).await;
        let stall = Fault::StallBefore(Duration::from_millis(300));
        client.sandbox.inject(VENUE, Route::Place, stall, 1);
        client.sandbox.inject(VENUE, Route::Place, fault, 1);
        let sender = connect(&client).await;
        let mut responses = Vec::new();
        for _ in 0..4 {
            responses.push(seen(place(&client, &sender).await));
        }
        let expected = [Seen::Reply(200), second, Seen::GoAway, Seen::GoAway];
        assert_eq!(join_all(responses).await, expected);
        until("the close", || !client.sandbox.connections(VENUE)[0].open).await;
        assert_eq!(client.sandbox.orders(VENUE).len(), placed);
    }
}

#[tokio::test]
async fn many_large_requests_share_one_connection() {
    let client = Client::secure(Alpn::Http2).await;
    let venue = Venue::Xt;
    client.place(venue).await;
    let mut order = client.order(venue);
    order["padding"] = "x".repeat(100_000).into();
    let replies = join_all((0..20).map(|_| client.send(venue, order.clone()))).await;
    assert!(replies.iter().all(|item| item["rejected"] == false));
    assert_eq!(client.sandbox.connections(venue).len(), 1);
    assert_eq!(client.sandbox.connections(venue)[0].requests, 21);
}

#[tokio::test]
async fn http1_has_only_the_close_to_offer() {
    for (fault, is_answered, placed) in [
        (Fault::GoAwayBefore, false, 0),
        (Fault::RefuseStream, false, 0),
        (Fault::GoAwayAfter, false, 1),
        (Fault::ResetAfter, false, 1),
        (Fault::GoAwayThenReply, true, 1),
    ] {
        let client = Client::start().await;
        client.sandbox.inject(VENUE, Route::Place, fault.clone(), 1);
        let reply = client.batch(VENUE, &[client.order(VENUE)]).send().await;
        assert_eq!(reply.is_ok(), is_answered, "{fault:?}");
        assert_eq!(client.sandbox.orders(VENUE).len(), placed, "{fault:?}");
        until("the close", || !client.sandbox.connections(VENUE)[0].open).await;
    }
}
