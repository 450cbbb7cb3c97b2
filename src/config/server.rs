//! Where and how the proxy listens.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::settings::{ConfigError, Section, read_text};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);

#[derive(Clone)]
pub struct Server {
    pub listen: SocketAddr,
    pub tls: Option<Arc<ServerConfig>>,
    /// How far a signed request's time may be from ours.
    pub replay_window: Duration,
    /// How long a caller may leave a reply unread.
    pub write_timeout: Duration,
}

impl Server {
    pub(super) fn read(section: &Section) -> Result<Self, ConfigError> {
        let expected = "an address and port, such as \"127.0.0.1:8080\"";
        let listen = section.parsed("listen", expected, parse_address)?;
        let server = Self {
            listen: listen.unwrap_or(DEFAULT_ADDRESS),
            tls: read_tls(section)?,
            replay_window: section.millis("replay_window_ms", 1000..=600_000, 30_000)?,
            write_timeout: section.millis("write_timeout_ms", 100..=600_000, 10_000)?,
        };
        let allow_plain_http = section.flag("allow_plain_http")?.unwrap_or(false);
        section.finish()?;

        let is_exposed = server.tls.is_none() && !server.listen.ip().is_loopback();
        if is_exposed && !allow_plain_http {
            let fix = "would carry tokens unencrypted; \
                       set `tls_cert` and `tls_key`, or `allow_plain_http = true`";
            return Err(section.error("listen", fix));
        }
        Ok(server)
    }
}

fn parse_address(text: &str) -> Option<SocketAddr> {
    text.replace("localhost", "127.0.0.1").parse().ok()
}

fn read_tls(section: &Section) -> Result<Option<Arc<ServerConfig>>, ConfigError> {
    let chain = read_file(section, "tls_cert")?;
    let key = read_file(section, "tls_key")?;
    let (chain, key) = match (chain, key) {
        (None, None) => return Ok(None),
        (Some(chain), Some(key)) => (chain, key),
        (None, _) => return Err(section.missing("tls_cert", "\"cert.pem\"")),
        (_, None) => return Err(section.missing("tls_key", "\"key.pem\"")),
    };
    let Some(chain) = parse_chain(&chain) else {
        return Err(section.error("tls_cert", "holds no PEM certificate"));
    };
    let Ok(key) = PrivateKeyDer::from_pem_slice(key.as_bytes()) else {
        return Err(section.error("tls_key", "holds no PEM private key"));
    };
    match tls_config(chain, key) {
        Ok(config) => Ok(Some(Arc::new(config))),
        Err(error) => Err(section.error("tls_key", format!("does not go with tls_cert: {error}"))),
    }
}

fn read_file(section: &Section, key: &str) -> Result<Option<String>, ConfigError> {
    let Some(file) = section.file(key)? else {
        return Ok(None);
    };
    let text = read_text(&file).map_err(|why| section.error(key, why))?;
    Ok(Some(text))
}

fn parse_chain(pem: &str) -> Option<Vec<CertificateDer<'static>>> {
    let certificates = CertificateDer::pem_slice_iter(pem.as_bytes());
    let chain: Vec<_> = certificates.collect::<Result<_, _>>().ok()?;
    (!chain.is_empty()).then_some(chain)
}

fn tls_config(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> Result<ServerConfig, rustls::Error> {
    ServerConfig::builder_with_provider(ordermux_core::tls::provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
}
