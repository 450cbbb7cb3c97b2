//! Opens every connection to a venue, for requests and streams alike: TCP, the proxy's tunnel if
//! there is one, and TLS.

mod proxy;

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use http::Uri;
use hyper_util::client::legacy::connect::HttpConnector;
pub use proxy::Proxy;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tower_service::Service;
use url::{Host, Url};

use crate::{secret, tls};

pub const USER_AGENT: &str = concat!("ordermux/", env!("CARGO_PKG_VERSION"));
/// TCP keepalive, which keeps a NAT's entry fresh and finds a dead HTTP/1.1 connection.
const PROBE_AFTER_QUIET: Duration = Duration::from_secs(5);
const PROBE_EVERY: Duration = Duration::from_secs(2);
const MAX_UNANSWERED_PROBES: u32 = 3;
/// A cause may quote the peer, as the text of a GOAWAY does.
const MAX_CAUSE_CHARS: usize = 200;

/// An open connection, whatever it is layered on.
pub trait Link: AsyncRead + AsyncWrite + Send + Unpin {
    fn is_http2(&self) -> bool;
}

impl Link for TcpStream {
    fn is_http2(&self) -> bool {
        false
    }
}

impl Link for TlsStream<Box<dyn Link>> {
    fn is_http2(&self) -> bool {
        let (_, session) = self.get_ref();
        session.alpn_protocol() == Some(b"h2")
    }
}

/// What the TLS handshake offers.
#[derive(Clone, Copy)]
pub enum Protocols {
    Http1,
    Http2OrHttp1,
}

pub struct Dialer {
    proxy: Option<Proxy>,
    http1: TlsConnector,
    http2_or_http1: TlsConnector,
}

impl Dialer {
    /// `uses_tls` says whether any URL that it will be asked for does.
    pub fn new(proxy: Option<Proxy>, uses_tls: bool) -> Result<Self, String> {
        let proxy_uses_tls = proxy.as_ref().is_some_and(|proxy| is_secure(proxy.url()));
        let config = tls::client(uses_tls || proxy_uses_tls)?;
        Ok(Self {
            proxy,
            http1: offering(&config, &["http/1.1"]),
            http2_or_http1: offering(&config, &["h2", "http/1.1"]),
        })
    }

    /// An error's text is its cause, with no secret in it. With a proxy, nothing goes direct, not
    /// even the lookup of the venue's name.
    pub async fn open(
        &self,
        url: &Url,
        protocols: Protocols,
        limit: Duration,
    ) -> io::Result<Box<dyn Link>> {
        let opening = async {
            let link = match &self.proxy {
                Some(proxy) => self.tunnel(proxy, url, limit).await?,
                None => connect(url, limit).await?,
            };
            self.encrypt_if_secure(link, url, protocols).await
        };
        let cause = match tokio::time::timeout(limit, opening).await {
            Ok(Ok(link)) => return Ok(link),
            Ok(Err(error)) => cause_of(&error),
            Err(_elapsed) => format!("timed out after {} ms", limit.as_millis()),
        };
        if self.proxy.is_some() {
            return Err(io::Error::other(format!("through the proxy: {cause}")));
        }
        Err(io::Error::other(cause))
    }

    async fn tunnel(&self, proxy: &Proxy, to: &Url, limit: Duration) -> io::Result<Box<dyn Link>> {
        let link = connect(proxy.url(), limit).await?;
        let encrypting = self.encrypt_if_secure(link, proxy.url(), Protocols::Http1);
        let mut link = encrypting.await?;
        proxy.open_tunnel(&mut link, &host_and_port(to)?).await?;
        Ok(link)
    }

    async fn encrypt_if_secure(
        &self,
        link: Box<dyn Link>,
        url: &Url,
        protocols: Protocols,
    ) -> io::Result<Box<dyn Link>> {
        if !is_secure(url) {
            return Ok(link);
        }
        let connector = match protocols {
            Protocols::Http1 => &self.http1,
            Protocols::Http2OrHttp1 => &self.http2_or_http1,
        };
        let encrypted = connector.connect(server_name(url)?, link).await?;
        Ok(Box::new(encrypted))
    }
}

pub fn is_secure(url: &Url) -> bool {
    matches!(url.scheme(), "https" | "wss")
}

/// The innermost error names the fault, and has no URL in it.
pub fn cause_of(error: &(dyn Error + 'static)) -> String {
    let mut innermost = error;
    while let Some(source) = innermost.source() {
        innermost = source;
    }
    let cause = secret::redact(&innermost.to_string());
    cause.chars().take(MAX_CAUSE_CHARS).collect()
}

fn offering(config: &ClientConfig, protocols: &[&str]) -> TlsConnector {
    let mut config = config.clone();
    for protocol in protocols {
        config.alpn_protocols.push(protocol.as_bytes().to_vec());
    }
    TlsConnector::from(Arc::new(config))
}

/// The limit is shared out among the host's addresses, so that a dead one does not use it all.
async fn connect(url: &Url, limit: Duration) -> io::Result<Box<dyn Link>> {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    connector.set_connect_timeout(Some(limit));
    connector.set_keepalive(Some(PROBE_AFTER_QUIET));
    connector.set_keepalive_interval(Some(PROBE_EVERY));
    connector.set_keepalive_retries(Some(MAX_UNANSWERED_PROBES));
    let address = format!("http://{}", host_and_port(url)?);
    let address = Uri::try_from(address).map_err(io::Error::other)?;
    let stream = connector.call(address).await.map_err(io::Error::other)?;
    Ok(Box::new(stream.into_inner()))
}

fn host_and_port(url: &Url) -> io::Result<String> {
    match (url.host(), url.port_or_known_default()) {
        (Some(host), Some(port)) => Ok(format!("{host}:{port}")),
        _ => Err(no_host()),
    }
}

fn server_name(url: &Url) -> io::Result<ServerName<'static>> {
    match url.host().ok_or_else(no_host)? {
        Host::Domain(name) => name.to_owned().try_into().map_err(io::Error::other),
        Host::Ipv4(address) => Ok(address.into()),
        Host::Ipv6(address) => Ok(address.into()),
    }
}

fn no_host() -> io::Error {
    io::Error::other("the URL names no host")
}
