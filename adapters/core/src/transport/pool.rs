//! A venue's open connections.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::Uri;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tower_service::Service;

use super::request_body::RequestBody;
use crate::Lane;
use crate::dial::{Dialer, Link, Protocols};

/// Below the usual edge servers' limits, so that we hang up first and never write into a closing
/// socket.
const IDLE_CONNECTION_LIFE: Duration = Duration::from_secs(50);
const PING_AFTER_QUIET: Duration = Duration::from_secs(5);
const SHORTEST_PING_TIMEOUT: Duration = Duration::from_secs(2);
const LONGEST_PING_TIMEOUT: Duration = Duration::from_secs(5);

pub type Pool = Client<Connector, RequestBody>;

/// Over HTTP/2 a pool has one connection, which stalled orders could fill. So cancels have their
/// own.
pub struct Pools {
    urgent: Pool,
    ordinary: Pool,
}

impl Pools {
    pub fn new(dialer: &Arc<Dialer>, timeout: Duration) -> Self {
        Self {
            urgent: new_pool(dialer, timeout),
            ordinary: new_pool(dialer, timeout),
        }
    }

    pub fn of(&self, lane: Lane) -> &Pool {
        match lane {
            Lane::Cancel | Lane::Confirm => &self.urgent,
            Lane::Order | Lane::Background | Lane::Settlement => &self.ordinary,
        }
    }
}

/// hyper's pool moves a request to another connection only if the first handed it back unwritten.
fn new_pool(dialer: &Arc<Dialer>, timeout: Duration) -> Pool {
    let connector = Connector {
        dialer: dialer.clone(),
        // Shorter than the request's, so that the failure names its cause.
        timeout: timeout * 3 / 4,
    };
    Client::builder(TokioExecutor::new())
        .timer(TokioTimer::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(IDLE_CONNECTION_LIFE)
        .http2_keep_alive_interval(PING_AFTER_QUIET)
        .http2_keep_alive_timeout(timeout.clamp(SHORTEST_PING_TIMEOUT, LONGEST_PING_TIMEOUT))
        .http2_keep_alive_while_idle(true)
        .build(connector)
}

#[derive(Clone)]
pub struct Connector {
    pub dialer: Arc<Dialer>,
    pub timeout: Duration,
}

impl Service<Uri> for Connector {
    type Response = TokioIo<Box<dyn Link>>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let Self { dialer, timeout } = self.clone();
        Box::pin(async move {
            let url = uri.to_string().parse().map_err(io::Error::other)?;
            let link = dialer.open(&url, Protocols::Http2OrHttp1, timeout).await?;
            Ok(TokioIo::new(link))
        })
    }
}

impl Connection for Box<dyn Link> {
    fn connected(&self) -> Connected {
        if self.is_http2() {
            Connected::new().negotiated_h2()
        } else {
            Connected::new()
        }
    }
}
