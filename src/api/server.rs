//! Accepting connections, each with TLS if it is configured and with a bound on every wait.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::Server;
use crate::runtime::Runtime;

const MAX_CONNECTIONS: usize = 8192;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Also how long a connection may idle; above the 60 s of the usual load balancers.
const HEADER_TIMEOUT: Duration = Duration::from_secs(75);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);
/// How long the last replies may take to be written, once the runtime has drained.
const LAST_REPLIES_TIMEOUT: Duration = Duration::from_secs(3);

static CONNECTIONS: Semaphore = Semaphore::const_new(MAX_CONNECTIONS);

/// Serves until the runtime is stopping, and then finishes what is in flight.
pub async fn serve(runtime: Arc<Runtime>, listener: TcpListener) {
    let routes = super::routes(runtime.clone());
    let connections = TaskTracker::new();
    let stopping = runtime.stopping();
    while let Some(Some((socket, permit))) = stopping.run_until_cancelled(accept(&listener)).await {
        let server = runtime.config().server.clone();
        let connection = serve_connection(socket, server, routes.clone(), stopping.clone());
        connections.spawn(async move {
            let _permit = permit;
            connection.await;
        });
    }
    drop(listener);

    tracing::info!("finishing the orders in flight");
    connections.close();
    runtime.drain().await;
    let _ = timeout(LAST_REPLIES_TIMEOUT, connections.wait()).await;
}

/// Waits until there is room for a connection, and then for one to come.
async fn accept(listener: &TcpListener) -> Option<(TcpStream, SemaphorePermit<'static>)> {
    let permit = CONNECTIONS.acquire().await.ok()?;
    loop {
        match listener.accept().await {
            Ok((socket, _)) => return Some((socket, permit)),
            Err(error) => tracing::warn!(%error, "cannot accept a connection"),
        }
        sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
    }
}

async fn serve_connection(
    socket: TcpStream,
    server: Server,
    routes: Router,
    stopping: CancellationToken,
) {
    let _ = socket.set_nodelay(true);
    let mut socket = TimeoutWriter::new(socket);
    socket.set_timeout(Some(server.write_timeout));
    let socket = Box::pin(socket);

    let Some(tls) = server.tls else {
        return serve_http(socket, routes, stopping).await;
    };
    let handshake = TlsAcceptor::from(tls).accept(socket);
    match timeout(HANDSHAKE_TIMEOUT, handshake).await {
        Ok(Ok(socket)) => serve_http(socket, routes, stopping).await,
        _ => tracing::debug!("a TLS handshake failed"),
    }
}

async fn serve_http(
    socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    routes: Router,
    stopping: CancellationToken,
) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new());
    http.header_read_timeout(HEADER_TIMEOUT);
    let connection = http.serve_connection(TokioIo::new(socket), TowerToHyperService::new(routes));
    let mut connection = pin!(connection.with_upgrades());
    let ended = match stopping.run_until_cancelled(connection.as_mut()).await {
        Some(ended) => ended,
        None => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = ended {
        tracing::trace!(%error, "a connection ended");
    }
}
