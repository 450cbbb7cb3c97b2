//! One HTTP/1.1 connection. `axum::serve` would not do: it cannot close one without replying.

use std::io;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};

/// Longer than clients keep an idle connection, so that closing one never races a request.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3600);

/// Closes the connection when `respond` gives no response.
pub async fn serve<F>(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    respond: impl Fn(Request) -> F,
) -> io::Result<()>
where
    F: Future<Output = Option<Response>>,
{
    let service = service_fn(move |request: Request<Incoming>| {
        let response = respond(request.map(Body::new));
        async move {
            let hang_up = io::Error::from(io::ErrorKind::ConnectionAborted);
            response.await.ok_or(hang_up)
        }
    });
    http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIMEOUT)
        // A request that arrived whole is processed even if its sender has already gone.
        .half_close(true)
        .serve_connection(TokioIo::new(stream), service)
        .with_upgrades()
        .await
        .map_err(io::Error::other)
}
