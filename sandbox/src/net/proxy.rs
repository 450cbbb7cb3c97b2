//! An HTTP CONNECT proxy on loopback, which reaches the sandbox's venues and nothing else.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::extract::Request;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};

use super::http1;
use super::tasks::Tasks;

/// A running proxy. It stops with its sandbox.
#[derive(Clone)]
pub struct Proxy(Arc<Shared>);

struct Shared {
    address: SocketAddr,
    targets: Vec<SocketAddr>,
    /// `user:password` in base64.
    credentials: Option<String>,
    tunnels: AtomicUsize,
    refusals: AtomicUsize,
    tasks: Tasks,
}

impl Proxy {
    pub(crate) async fn start(
        targets: Vec<SocketAddr>,
        login: Option<(&str, &str)>,
        tasks: &Tasks,
    ) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let credentials = login.map(|(user, password)| format!("{user}:{password}"));
        let proxy = Self(Arc::new(Shared {
            address: listener.local_addr()?,
            targets,
            credentials: credentials.map(|text| STANDARD.encode(text)),
            tunnels: AtomicUsize::new(0),
            refusals: AtomicUsize::new(0),
            tasks: tasks.clone(),
        }));
        let shared = proxy.0.clone();
        tasks.listen(listener, move |stream| {
            let shared = shared.clone();
            http1::serve(stream, move |request| {
                let shared = shared.clone();
                async move { Some(shared.respond(request).await) }
            })
        });
        Ok(proxy)
    }

    /// Without the credentials.
    pub fn url(&self) -> String {
        format!("http://{}", self.0.address)
    }

    /// How many tunnels have been opened.
    pub fn tunnels(&self) -> usize {
        self.0.tunnels.load(Ordering::SeqCst)
    }

    /// How many requests were refused, for their method, their credentials or their target.
    pub fn refusals(&self) -> usize {
        self.0.refusals.load(Ordering::SeqCst)
    }
}

impl Shared {
    async fn respond(&self, request: Request) -> Response {
        let Err(status) = self.open_tunnel(request).await else {
            self.tunnels.fetch_add(1, Ordering::SeqCst);
            return StatusCode::OK.into_response();
        };
        self.refusals.fetch_add(1, Ordering::SeqCst);
        if status == StatusCode::PROXY_AUTHENTICATION_REQUIRED {
            let challenge = [(header::PROXY_AUTHENTICATE, "Basic realm=\"sandbox\"")];
            return (status, challenge).into_response();
        }
        status.into_response()
    }

    async fn open_tunnel(&self, request: Request) -> Result<(), StatusCode> {
        if request.method() != Method::CONNECT {
            return Err(StatusCode::METHOD_NOT_ALLOWED);
        }
        if !self.admits(&request) {
            return Err(StatusCode::PROXY_AUTHENTICATION_REQUIRED);
        }
        let target = self.target(&request).ok_or(StatusCode::FORBIDDEN)?;
        let mut venue = TcpStream::connect(target)
            .await
            .map_err(|_| StatusCode::BAD_GATEWAY)?;
        self.tasks.spawn(async move {
            venue.set_nodelay(true)?;
            let client = hyper::upgrade::on(request).await;
            let mut client = TokioIo::new(client.map_err(io::Error::other)?);
            tokio::io::copy_bidirectional(&mut client, &mut venue).await
        });
        Ok(())
    }

    fn admits(&self, request: &Request) -> bool {
        let Some(expected) = &self.credentials else {
            return true;
        };
        let offered = request.headers().get(header::PROXY_AUTHORIZATION);
        let offered = offered.and_then(|value| value.to_str().ok()?.split_once(' '));
        offered.is_some_and(|(scheme, credentials)| {
            scheme.eq_ignore_ascii_case("basic") && credentials == expected
        })
    }

    /// Compares text, so that no name is ever resolved.
    fn target(&self, request: &Request) -> Option<SocketAddr> {
        let wanted = request.uri().authority()?.as_str();
        self.targets.iter().copied().find(|target| {
            wanted == target.to_string() || wanted == format!("localhost:{}", target.port())
        })
    }
}
