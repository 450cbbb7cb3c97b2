//! Where and how the proxy listens.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::settings::{ConfigError, Section, read_text};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

#[derive(Clone)]
pub struct Server {
    pub listen: SocketAddr,
    pub tls: Option<Arc<rustls::ServerConfig>>,
    /// How far a signed request's time may be from ours.
    pub replay_window: Duration,
    /// How long a caller may leave a reply unread.
    pub write_timeout: Duration,
}

impl Server {
    pub fn read(section: &Section) -> Result<Self, ConfigError> {
        let address = |text: &str| {
            text.replace("localhost", "127.0.0.1")
                .parse::<SocketAddr>()
                .ok()
        };
        let listen = section.parsed(
            "listen",
            "an address and port, such as \"127.0.0.1:8080\"",
            address,
        )?;
        let server = Self {
            listen: listen.unwrap_or((Ipv4Addr::LOCALHOST, 8080).into()),
            tls: read_tls(section)?,
            replay_window: section.millis("replay_window_ms", 1000..=600_000, 30_000)?,
            write_timeout: section.millis("write_timeout_ms", 100..=600_000, 10_000)?,
        };
        let allow_plain = section.flag("allow_plain_http")?.unwrap_or(false);
        section.finish()?;
        if server.tls.is_none() && !server.listen.ip().is_loopback() && !allow_plain {
            let fix = "would carry tokens unencrypted; set `tls_cert` and `tls_key`, or `allow_plain_http = true`";
            return Err(section.error("listen", fix));
        }
        Ok(server)
    }
}

fn read_tls(section: &Section) -> Result<Option<Arc<rustls::ServerConfig>>, ConfigError> {
    let pem = |key| {
        section
            .file(key)?
            .map(|file| read_text(&file).map_err(|why| section.error(key, why)))
            .transpose()
    };
    let (chain, key) = match (pem("tls_cert")?, pem("tls_key")?) {
        (None, None) => return Ok(None),
        (Some(chain), Some(key)) => (chain, key),
        (None, _) => return Err(section.missing("tls_cert", "\"cert.pem\"")),
        (_, None) => return Err(section.missing("tls_key", "\"key.pem\"")),
    };
    let chain = CertificateDer::pem_slice_iter(chain.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok();
    let chain = chain
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| section.error("tls_cert", "holds no PEM certificate"))?;
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
        .map_err(|_| section.error("tls_key", "holds no PEM private key"))?;
    let config = rustls::ServerConfig::builder_with_provider(ordermux_core::tls::provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    Ok(Some(Arc::new(config.map_err(|error| {
        section.error("tls_key", format!("does not go with tls_cert: {error}"))
    })?)))
}
