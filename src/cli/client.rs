//! A small client of the API.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use ordermux_core::json::{self, Fields};
use ordermux_core::settings::{is_loopback, read_text};
use ordermux_core::tls;
use reqwest::{Method, StatusCode};
use serde_json::Value;
use url::Url;

use super::init::new_token;
use super::table::plain;

const TRIES: u32 = 3;
const TIMEOUT: Duration = Duration::from_secs(90);
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_secs(1);

#[derive(Args)]
pub struct Connection {
    #[arg(long, env = "ORDERMUX_URL", default_value = "http://127.0.0.1:8080")]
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
            let fix =
                "this URL would carry the token unencrypted; use https, or --allow-plain-http";
            return Err(fix.to_owned());
        }
        Client::new(self.url.as_str(), self.token()?.trim())
    }

    fn token(&self) -> Result<String, String> {
        if let Some(file) = &self.token_file {
            return read_text(file).map_err(|why| format!("{}: {why}", file.display()));
        }
        let token = std::env::var("ORDERMUX_TOKEN");
        token.map_err(|_| "set ORDERMUX_TOKEN, or give --token-file".to_owned())
    }
}

pub struct Client {
    http: reqwest::Client,
    base: String,
    token: String,
}

struct Request<'a> {
    method: Method,
    target: &'a str,
    body: &'a str,
    idempotency_key: String,
}

struct Response {
    status: StatusCode,
    body: Value,
}

impl Client {
    pub fn new(url: &str, token: &str) -> Result<Self, String> {
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(tls::client(url.starts_with("https"))?)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .timeout(TIMEOUT)
            .build()
            .map_err(|error| error.to_string())?;
        Ok(Self {
            http,
            base: url.trim_end_matches('/').to_owned(),
            token: token.to_owned(),
        })
    }

    /// Returns the answer to a request that took effect, even if [`is_unrecorded`]. A lost answer
    /// is asked for again, under the same `Idempotency-Key`.
    pub async fn call(&self, method: Method, target: &str, body: &str) -> Result<Value, String> {
        let request = Request {
            method,
            target,
            body,
            idempotency_key: new_token()?,
        };
        let mut tries = 0;
        loop {
            tries += 1;
            let what_happened = match self.send(&request).await {
                Ok(response) if response.took_effect() => return Ok(response.body),
                Ok(response) if response.leaves_doubt() => format!("answered {}", response.status),
                // This refusal says nothing of the earlier try.
                Ok(Response { status, .. }) if tries > 1 && request.method != Method::GET => {
                    return Err(self.in_doubt(&format!("gave no answer, and then {status}")));
                }
                Ok(Response { status, body }) => {
                    return Err(format!("{status}: {}", plain(body.text(&["detail"]))));
                }
                Err(error) if error.is_builder() => {
                    let why = "the token or the URL holds characters that HTTP cannot carry";
                    return Err(why.to_owned());
                }
                Err(error) if error.is_connect() && tries == 1 => {
                    return Err(format!("cannot connect to {}; nothing was sent", self.base));
                }
                Err(_) => "did not answer".to_owned(),
            };
            if tries == TRIES {
                return Err(self.in_doubt(&what_happened));
            }
            tokio::time::sleep(PAUSE_BETWEEN_TRIES).await;
        }
    }

    async fn send(&self, request: &Request<'_>) -> reqwest::Result<Response> {
        let url = format!("{}{}", self.base, request.target);
        let response = self
            .http
            .request(request.method.clone(), url)
            .bearer_auth(&self.token)
            .header("idempotency-key", &request.idempotency_key)
            .body(request.body.to_owned())
            .send()
            .await?;
        let status = response.status();
        let body = json::parse(&response.bytes().await?);
        Ok(Response { status, body })
    }

    fn in_doubt(&self, what_happened: &str) -> String {
        format!(
            "{} {what_happened}. It may have acted, and any orders may be live: \
             see `ordermux orders` before you run this again",
            self.base
        )
    }
}

impl Response {
    fn took_effect(&self) -> bool {
        let is_success = self.status.is_success() && self.body.is_object();
        is_success || is_unrecorded(&self.body)
    }

    /// A balancer's error, or our own 500, may come after the orders have left. Only a refusal in
    /// ordermux's own words shows that they have not.
    fn leaves_doubt(&self) -> bool {
        let is_ours = self.body.text(&["type"]) == "about:blank";
        if is_ours {
            return self.status == StatusCode::INTERNAL_SERVER_ERROR;
        }
        self.status.is_server_error()
            || self.status.is_success()
            || self.status == StatusCode::REQUEST_TIMEOUT
    }
}

/// Whether the answer says that the request is in effect, but that the journal lacks it.
pub fn is_unrecorded(answer: &Value) -> bool {
    answer.flag(&["in_effect"]) == Some(true)
}
