//! A small client of the API.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use ordermux_core::json::{self, Fields};
use ordermux_core::settings::{is_loopback, read_text};
use ordermux_core::tls;
use reqwest::Method;
use serde_json::Value;
use url::Url;

const TRIES: u32 = 3;

#[derive(Args)]
pub struct Connection {
    #[arg(long, env = "ORDERMUX_URL", default_value = "http://127.0.0.1:8080")]
    pub url: Url,
    /// A file that holds the bearer token [default: the variable ORDERMUX_TOKEN]
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Send the token unencrypted to a host other than this one
    #[arg(long)]
    pub allow_plain_http: bool,
    /// Print the API's answer instead of a table
    #[arg(long)]
    pub json: bool,
}

pub struct Client {
    http: reqwest::Client,
    base: String,
    token: String,
}

impl Connection {
    pub fn open(&self) -> Result<Client, String> {
        if self.url.scheme() != "https" && !is_loopback(&self.url) && !self.allow_plain_http {
            return Err(
                "this URL would carry the token unencrypted; use https, or --allow-plain-http"
                    .to_owned(),
            );
        }
        let token = match &self.token_file {
            Some(file) => read_text(file).map_err(|why| format!("{}: {why}", file.display()))?,
            None => std::env::var("ORDERMUX_TOKEN")
                .map_err(|_| "set ORDERMUX_TOKEN, or give --token-file")?,
        };
        Client::new(self.url.as_str(), token.trim())
    }
}

impl Client {
    pub fn new(url: &str, token: &str) -> Result<Self, String> {
        let builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls::client(url.starts_with("https"))?);
        let builder = builder
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .timeout(Duration::from_secs(90));
        Ok(Self {
            http: builder.build().map_err(|error| error.to_string())?,
            base: url.trim_end_matches('/').to_owned(),
            token: token.to_owned(),
        })
    }

    fn in_doubt(&self, what_happened: &str) -> String {
        format!(
            "{} {what_happened}. It may have acted, and any orders may be live: \
             see `ordermux orders` before you run this again",
            self.base
        )
    }

    /// A lost answer is asked for again, under the same `Idempotency-Key`.
    pub async fn call(
        &self,
        method: Method,
        target: &str,
        body: impl Into<String>,
    ) -> Result<Value, String> {
        let (key, body, mut tries) = (ulid::Ulid::generate().to_string(), body.into(), 0);
        loop {
            let request = self
                .http
                .request(method.clone(), format!("{}{target}", self.base))
                .bearer_auth(&self.token);
            let exchange = async {
                let response = request
                    .header("idempotency-key", &key)
                    .body(body.clone())
                    .send()
                    .await?;
                Ok::<_, reqwest::Error>((response.status(), json::parse(&response.bytes().await?)))
            };
            tries += 1;
            match exchange.await {
                Ok((status, answer)) if status.is_success() && answer.is_object() => {
                    return Ok(answer);
                }
                // A balancer's error, or our own, may come after the orders have left.
                Ok((status, answer)) if is_doubt(status, &answer) => {
                    if tries == TRIES {
                        return Err(self.in_doubt(&format!("answered {status}")));
                    }
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
                Ok((status, _)) if tries > 1 && method != Method::GET => {
                    return Err(self.in_doubt(&format!("gave no answer, and then {status}")));
                }
                Ok((status, answer)) => {
                    return Err(format!(
                        "{status}: {}",
                        super::table::plain(answer.text(&["detail"]))
                    ));
                }
                Err(error) if error.is_builder() => {
                    return Err(
                        "the token or the URL holds characters that HTTP cannot carry".to_owned(),
                    );
                }
                Err(error) if error.is_connect() && tries == 1 => {
                    return Err(format!("cannot connect to {}; nothing was sent", self.base));
                }
                Err(_) if tries == TRIES => return Err(self.in_doubt("did not answer")),
                Err(_) => tokio::time::sleep(Duration::from_secs(1)).await,
            }
        }
    }
}

/// Only a refusal in ordermux's own words shows that the request was not carried out.
fn is_doubt(status: reqwest::StatusCode, answer: &Value) -> bool {
    let is_ours = answer.text(&["type"]) == "about:blank";
    if is_ours {
        return status == reqwest::StatusCode::INTERNAL_SERVER_ERROR;
    }
    status.is_server_error()
        || status.is_success()
        || status == reqwest::StatusCode::REQUEST_TIMEOUT
}
