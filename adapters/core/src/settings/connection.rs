//! The keys that every kind of venue takes: where it is and how long to wait for it.

use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};
use url::{Host, Url};

use super::{ConfigError, Section};
use crate::Gate;
use crate::transport::Transport;

pub struct Connection {
    pub url: Url,
    /// Whether `url` is the exchange's own. If not, no request may go to a default host.
    pub is_default: bool,
    /// `None` when the stream is off.
    pub stream_url: Option<Url>,
    pub timeout: Duration,
    allow_plain_http: bool,
    secure: bool,
}

impl Connection {
    pub fn read(
        section: &Section,
        url: Option<&str>,
        stream_url: Option<&str>,
    ) -> Result<Self, ConfigError> {
        let allow_plain_http = section.flag("allow_plain_http")?.unwrap_or(false);
        let default_url = url.and_then(|url| Url::parse(url).ok());
        let url = read_url(section, "url", "http", allow_plain_http)?.or(default_url.clone());
        let url = url.ok_or_else(|| section.missing("url", "\"https://…\""))?;
        let is_default = Some(&url) == default_url.as_ref();
        let default_stream = stream_url
            .filter(|_| is_default)
            .and_then(|url| Url::parse(url).ok());
        let stream_url =
            read_url(section, "stream_url", "ws", allow_plain_http)?.or(default_stream);
        let streaming = section.flag("stream")?.unwrap_or(true);
        Ok(Self {
            secure: url.scheme() == "https",
            url,
            is_default,
            stream_url: stream_url.filter(|_| streaming),
            timeout: section.millis("timeout_ms", 10..=60_000, 5000)?,
            allow_plain_http,
        })
    }

    /// A further host of the venue, which is required once `url` is overridden.
    pub fn second_url(
        &mut self,
        section: &Section,
        key: &str,
        default: &str,
    ) -> Result<Url, ConfigError> {
        let default = Url::parse(default).ok().filter(|_| self.is_default);
        let url = read_url(section, key, "http", self.allow_plain_http)?.or(default);
        let url = url.ok_or_else(|| section.missing(key, "\"https://…\""))?;
        self.secure |= url.scheme() == "https";
        Ok(url)
    }

    /// The URL without a trailing slash, ready for a path.
    pub fn base(&self) -> String {
        self.url.as_str().trim_end_matches('/').to_owned()
    }

    /// What a limit "per IP" is shared by.
    pub fn host(&self) -> &str {
        self.url.authority()
    }

    /// The transport of the account that `identity` names at this host.
    pub fn transport(
        &self,
        section: &Section,
        kind: &str,
        identity: &str,
        gate: Arc<dyn Gate>,
    ) -> Result<Transport, ConfigError> {
        let digest =
            alloy_primitives::hex::encode(Sha256::digest(format!("{} {identity}", self.host())));
        let derived = format!("{kind}-{}", digest.get(..12).unwrap_or_default());
        let account = section.parsed("account", "an account id from /v1/venues", |text| {
            (text.starts_with(kind) && crate::json::is_plain_name(text)).then(|| text.to_owned())
        })?;
        Transport::new(account.unwrap_or(derived), gate, self.timeout, self.secure)
            .map_err(|message| section.error("url", message))
    }
}

fn read_url(
    section: &Section,
    key: &str,
    plain: &str,
    allow_plain: bool,
) -> Result<Option<Url>, ConfigError> {
    let expected = format!("a URL that starts with {plain}s://, with no user name or query");
    let url = section.parsed(key, &expected, |text| {
        let url = Url::parse(text).ok()?;
        let scheme = url.scheme().strip_prefix(plain)?;
        (matches!(scheme, "" | "s") && !url.authority().contains('@') && url.query().is_none())
            .then_some(url)
    })?;
    match url {
        Some(url) if url.scheme() == plain && !is_loopback(&url) && !allow_plain => Err(section
            .error(
                key,
                format!("is not encrypted; use {plain}s://, or set `allow_plain_http = true`"),
            )),
        url => Ok(url),
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        None => false,
    }
}
