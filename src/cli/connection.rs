//! The flags that say which proxy to call, and with which token.

use std::path::PathBuf;

use clap::Args;
use ordermux_core::settings::{is_loopback, read_text};
use url::Url;

use super::client::Client;

pub const DEFAULT_URL: &str = "http://127.0.0.1:8080";

#[derive(Args)]
pub struct Connection {
    /// The proxy's address
    #[arg(long, env = "ORDERMUX_URL", default_value = DEFAULT_URL, value_parser = parse_url)]
    url: Url,
    /// A file that holds the bearer token [default: the variable ORDERMUX_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Send the token unencrypted to a host other than this one
    #[arg(long)]
    allow_plain_http: bool,
    /// Print the API's answer instead of a table
    #[arg(long)]
    pub json: bool,
}

impl Connection {
    pub fn open(&self) -> Result<Client, String> {
        let is_exposed = self.url.scheme() != "https" && !is_loopback(&self.url);
        if is_exposed && !self.allow_plain_http {
            return Err(format!(
                "{} would carry the token unencrypted; use https, or --allow-plain-http",
                self.url.origin().ascii_serialization()
            ));
        }
        Client::new(&self.url, &self.token()?)
    }

    fn token(&self) -> Result<String, String> {
        let Some(file) = &self.token_file else {
            let token = std::env::var("ORDERMUX_TOKEN");
            let token = token.map_err(|_| "set ORDERMUX_TOKEN, or give --token-file")?;
            return checked_token(&token, "ORDERMUX_TOKEN");
        };
        let name = file.display().to_string();
        let token = read_text(file).map_err(|why| format!("{name}: {why}"))?;
        checked_token(&token, &name)
    }
}

fn checked_token(text: &str, source: &str) -> Result<String, String> {
    let token = text.trim();
    if token.is_empty() {
        return Err(format!("{source} is empty; it should hold a token"));
    }
    if token.contains(char::is_control) {
        return Err(format!("{source} should hold one line, the token alone"));
    }
    Ok(token.to_owned())
}

/// A route is appended to the URL, and a query or a fragment would swallow it.
pub fn parse_url(text: &str) -> Result<Url, String> {
    let is_http = |url: &Url| matches!(url.scheme(), "http" | "https");
    let Some(url) = Url::parse(text).ok().filter(is_http) else {
        return Err("write the address as http://HOST:PORT or https://HOST:PORT".to_owned());
    };
    if url.query().is_some() || url.fragment().is_some() {
        return Err("give the proxy's address alone, with no ? or # part".to_owned());
    }
    Ok(url)
}
