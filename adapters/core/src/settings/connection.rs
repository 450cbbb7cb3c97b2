//! The keys that every kind of venue takes: where it is, how to get there and how long to wait.

use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};
use url::{Host, Url};

use super::{ConfigError, Section};
use crate::dial::{Dialer, Proxy, is_secure};
use crate::transport::Transport;
use crate::{Gate, json};

const URL_EXAMPLE: &str = "\"https://…\"";

pub struct Connection {
    pub url: Url,
    /// Whether `url` is the exchange's own. If not, no request may go to a default host.
    pub is_default: bool,
    /// `None` when the stream is off.
    pub stream_url: Option<Url>,
    pub timeout: Duration,
    route: Route,
    uses_tls: bool,
}

/// The way to the venue, which decides whether a URL must be encrypted.
struct Route {
    proxy: Option<Proxy>,
    allow_plain_http: bool,
}

impl Connection {
    pub fn read(
        section: &Section,
        default_url: Option<&str>,
        default_stream_url: Option<&str>,
    ) -> Result<Self, ConfigError> {
        let route = Route {
            proxy: read_proxy(section)?,
            allow_plain_http: section.flag("allow_plain_http")?.unwrap_or(false),
        };
        let default_url = default_url.and_then(|url| Url::parse(url).ok());
        let given_url = route.read_url(section, "url", "http")?;
        let Some(url) = given_url.or(default_url.clone()) else {
            return Err(section.missing("url", URL_EXAMPLE));
        };
        let is_default = Some(&url) == default_url.as_ref();

        let mut stream_url = route.read_url(section, "stream_url", "ws")?;
        if stream_url.is_none() && is_default {
            stream_url = default_stream_url.and_then(|url| Url::parse(url).ok());
        }
        if section.flag("stream")? == Some(false) {
            stream_url = None;
        }
        Ok(Self {
            uses_tls: is_secure(&url) || stream_url.as_ref().is_some_and(is_secure),
            url,
            is_default,
            stream_url,
            timeout: section.millis("timeout_ms", 10..=60_000, 5000)?,
            route,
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
        let given = self.route.read_url(section, key, "http")?;
        let Some(url) = given.or(default) else {
            return Err(section.missing(key, URL_EXAMPLE));
        };
        self.uses_tls |= is_secure(&url);
        Ok(url)
    }

    /// A further host, without which one feature is off. `scheme` is `http` or `ws`.
    pub fn optional_url(
        &mut self,
        section: &Section,
        key: &str,
        scheme: &str,
        default: Option<&str>,
    ) -> Result<Option<Url>, ConfigError> {
        let default = default.filter(|_| self.is_default);
        let default = default.and_then(|url| Url::parse(url).ok());
        let url = self.route.read_url(section, key, scheme)?.or(default);
        self.uses_tls |= url.as_ref().is_some_and(is_secure);
        Ok(url)
    }

    /// `None` when the public book stream is off.
    pub fn book_stream_url(
        &mut self,
        section: &Section,
        default: &str,
    ) -> Result<Option<Url>, ConfigError> {
        let url = self.optional_url(section, "book_stream_url", "ws", Some(default))?;
        let is_off = section.flag("stream")? == Some(false);
        Ok(url.filter(|_| !is_off))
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
        let given = section.parsed("account", "an account id from /v1/venues", |text| {
            let is_account = text.starts_with(kind) && json::is_plain_name(text);
            is_account.then(|| text.to_owned())
        })?;
        let account = given.unwrap_or_else(|| self.derive_account(kind, identity));
        let dialer = Dialer::new(self.route.proxy.clone(), self.uses_tls);
        let dialer = dialer.map_err(|message| section.error("url", message))?;
        Ok(Transport::new(account, gate, self.timeout, dialer))
    }

    fn derive_account(&self, kind: &str, identity: &str) -> String {
        let digest = Sha256::digest(format!("{} {identity}", self.host()));
        let digits = alloy_primitives::hex::encode(digest);
        format!("{kind}-{}", digits.get(..12).unwrap_or_default())
    }
}

impl Route {
    /// `plain` is the scheme without encryption: `http` or `ws`.
    fn read_url(
        &self,
        section: &Section,
        key: &str,
        plain: &str,
    ) -> Result<Option<Url>, ConfigError> {
        let expected = format!("a URL that starts with {plain}s://, with no user name or query");
        let Some(url) = section.parsed(key, &expected, |text| parse_url(text, plain))? else {
            return Ok(None);
        };
        if is_secure(&url) || self.allow_plain_http || self.stays_on_this_machine(&url) {
            return Ok(Some(url));
        }
        let fix = format!("is not encrypted; use {plain}s://, or set `allow_plain_http = true`");
        Err(section.error(key, fix))
    }

    fn stays_on_this_machine(&self, url: &Url) -> bool {
        let proxy_url = self.proxy.as_ref().map(Proxy::url);
        is_loopback(url) && proxy_url.is_none_or(is_loopback)
    }
}

fn parse_url(text: &str, plain: &str) -> Option<Url> {
    let url = Url::parse(text).ok()?;
    let has_scheme = matches!(url.scheme().strip_prefix(plain), Some("" | "s"));
    let is_bare = !url.authority().contains('@') && url.query().is_none();
    (has_scheme && is_bare).then_some(url)
}

/// It may hold a password, so it may be given as a secret.
fn read_proxy(section: &Section) -> Result<Option<Proxy>, ConfigError> {
    let expected = "a URL such as \"http://HOST:3128\" or \"https://USER:PASSWORD@HOST\", \
                    with no path, and with the password percent-encoded";
    if !section.is_table("proxy") {
        return section.parsed("proxy", expected, Proxy::parse);
    }
    match Proxy::parse(section.required_secret("proxy")?.expose()) {
        Some(proxy) => Ok(Some(proxy)),
        None => Err(section.error("proxy", format!("must be {expected}"))),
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
