//! A venue over HTTP/1.1, where a request that gets no reply costs the connection.

use std::io;
use std::sync::Arc;

use axum::body::{Body, to_bytes};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;

use super::encode::{bare, date, encode};
use super::exchange::{Exchange, MAX_BODY, READ_TIMEOUT};
use super::socket;
use super::state::Site;
use crate::net::{self, Link, Tasks};
use crate::types::{Fault, Route};
use crate::wire::Request;

pub async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    site: Arc<Site>,
    link: Link,
    tasks: Tasks,
) -> io::Result<()> {
    net::http1::serve(stream, move |request| {
        // On a task of its own, so that a client hanging up does not undo the request.
        let responding = tasks.spawn(respond(site.clone(), link.clone(), tasks.clone(), request));
        async move { responding.await.ok().flatten().flatten() }
    })
    .await
}

async fn respond(
    site: Arc<Site>,
    link: Link,
    tasks: Tasks,
    request: axum::extract::Request,
) -> Option<Response> {
    let (parts, body) = request.into_parts();
    let body = match timeout(READ_TIMEOUT, to_bytes(body, MAX_BODY)).await {
        Ok(Ok(body)) => body,
        Ok(Err(_)) => return Some(bare(&site, StatusCode::PAYLOAD_TOO_LARGE).map(Body::from)),
        Err(_) => return Some(bare(&site, StatusCode::REQUEST_TIMEOUT).map(Body::from)),
    };
    let exchange = Exchange::arrive(&site, &link, Request::new(&parts, &body));
    let reply = exchange.run(&site).await?;
    if reply.status == 101 {
        let now = date(&site, 0);
        let request = axum::http::Request::from_parts(parts, ());
        let is_public = exchange.route == Route::BookStream;
        let mut response = socket::upgrade(site, &link, &tasks, is_public, request);
        response.headers_mut().insert(header::DATE, now);
        return Some(response);
    }
    let mut response = encode(&site, &exchange.request, reply).map(Body::from);
    if exchange.fault == Some(Fault::GoAwayThenReply) {
        let close = HeaderValue::from_static("close");
        response.headers_mut().insert(header::CONNECTION, close);
    }
    Some(response)
}
