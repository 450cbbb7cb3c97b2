//! Accepting connections, each with TLS if it is configured and with a bound on every wait.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;

use crate::app::App;

const MAX_CONNECTIONS: usize = 8192;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// Also how long a connection may idle; above the 60 s of the usual load balancers.
const HEADER_TIMEOUT: Duration = Duration::from_secs(75);

/// Serves until `app.stopping`, and then finishes what is in flight.
pub async fn serve(app: Arc<App>, listener: TcpListener) {
    let (routes, graceful, room) = (
        super::routes(app.clone()),
        GracefulShutdown::new(),
        Arc::new(Semaphore::new(MAX_CONNECTIONS)),
    );
    let accept = async || (room.clone().acquire_owned().await, listener.accept().await);
    while let Some((turn, accepted)) = app.stopping.run_until_cancelled(accept()).await {
        let Ok((socket, _)) =
            accepted.inspect_err(|error| tracing::warn!(%error, "cannot accept a connection"))
        else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (server, routes, watcher) = (
            app.config.load().server.clone(),
            routes.clone(),
            graceful.watcher(),
        );
        let _ = socket.set_nodelay(true);
        let mut socket = TimeoutWriter::new(socket);
        socket.set_timeout(Some(server.write_timeout));
        tokio::spawn(async move {
            let (socket, _turn) = (Box::pin(socket), turn);
            match server.tls {
                None => converse(socket, routes, watcher).await,
                Some(tls) => {
                    match timeout(
                        HANDSHAKE_TIMEOUT,
                        tokio_rustls::TlsAcceptor::from(tls).accept(socket),
                    )
                    .await
                    {
                        Ok(Ok(socket)) => converse(socket, routes, watcher).await,
                        _ => tracing::debug!("a TLS handshake failed"),
                    }
                }
            }
        });
    }
    drop(listener);
    tracing::info!("finishing the orders in flight");
    let replies = tokio::spawn(graceful.shutdown());
    app.drain().await;
    let _ = timeout(Duration::from_secs(3), replies).await;
}

async fn converse(
    socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    routes: Router,
    watcher: Watcher,
) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT);
    if let Err(error) = watcher
        .watch(http.serve_connection(TokioIo::new(socket), TowerToHyperService::new(routes)))
        .await
    {
        tracing::trace!(%error, "a connection ended");
    }
}
