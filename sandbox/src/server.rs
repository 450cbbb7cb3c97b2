//! Listeners and background tasks, all of which end when the sandbox is dropped.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinHandle;

const MAX_CONNECTIONS: usize = 4096;
/// Longer than clients keep an idle connection, so that closing one never races a request.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3600);
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

/// Spawns tasks that end when the sender from [`Tasks::new`] is dropped.
#[derive(Clone)]
pub struct Tasks(watch::Receiver<()>);

impl Tasks {
    pub fn new() -> (watch::Sender<()>, Self) {
        let (alive, stopped) = watch::channel(());
        (alive, Self(stopped))
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<Option<T>> {
        let mut stopped = self.0.clone();
        tokio::spawn(async move {
            tokio::select! {
                biased;
                _ = stopped.changed() => None,
                result = task => Some(result),
            }
        })
    }

    /// Runs its own accept loop, because `axum::serve` cannot close a connection without replying.
    pub fn serve(&self, listener: TcpListener, router: Router) {
        let tasks = self.clone();
        self.spawn(async move {
            let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
            while let Ok(slot) = slots.clone().acquire_owned().await {
                let Ok((stream, _)) = listener.accept().await else {
                    tokio::time::sleep(ACCEPT_RETRY).await;
                    continue;
                };
                let router = router.clone();
                tasks.spawn(async move {
                    // A broken connection concerns only its client.
                    let _ = converse(stream, router).await;
                    drop(slot);
                });
            }
        });
    }
}

/// A response that closes the connection instead of being sent.
#[derive(Clone)]
pub struct HangUp;

impl IntoResponse for HangUp {
    fn into_response(self) -> Response {
        Extension(self).into_response()
    }
}

async fn converse(stream: TcpStream, router: Router) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |request| {
        let response = router.call(request);
        async move {
            let Ok(response) = response.await;
            match response.extensions().get::<HangUp>() {
                Some(_) => Err(io::Error::from(io::ErrorKind::ConnectionAborted)),
                None => Ok(response),
            }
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
