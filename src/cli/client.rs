//! A small client of the API.

use std::error::Error;
use std::io::{ErrorKind, Write};
use std::time::Duration;

use ordermux_core::json::{self, Fields};
use ordermux_core::tls;
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, StatusCode};
use serde_json::Value;
use url::{Url, form_urlencoded};

use super::init::new_token;
use super::table::plain;

const TRIES: u32 = 3;
const TIMEOUT: Duration = Duration::from_secs(90);
const LONGEST_DOWNLOAD: Duration = Duration::from_hours(6);
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_secs(1);

pub struct Request<'a> {
    pub method: Method,
    pub target: &'a str,
    pub body: String,
    /// A field that the answer has. Without it, some other server has answered.
    pub answer_has: &'a str,
    /// What the user should do if nobody can tell whether the request took effect.
    pub if_in_doubt: &'a str,
}

impl<'a> Request<'a> {
    pub fn get(target: &'a str, answer_has: &'a str) -> Self {
        Self {
            method: Method::GET,
            target,
            body: String::new(),
            answer_has,
            if_in_doubt: "Check that the address is ordermux's, and try again",
        }
    }
}

/// Leaves out the flags that were not given, since cancel-all refuses a null filter.
pub fn body_without_nulls(mut body: Value) -> String {
    if let Some(fields) = body.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    body.to_string()
}

/// A route with the parameters that were given.
pub fn target(route: &str, parameters: &[(&str, Option<&str>)]) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    for (name, value) in parameters {
        if let Some(value) = value {
            query.append_pair(name, value);
        }
    }
    format!("{route}?{}", query.finish())
}

/// A user's text as one segment of a path.
pub fn segment(text: &str) -> String {
    let encoded: String = form_urlencoded::byte_serialize(text.as_bytes()).collect();
    encoded.replace('+', "%20")
}

pub struct Client {
    http: reqwest::Client,
    base: String,
    /// The address as messages give it, without any password.
    origin: String,
    token: String,
}

struct Response {
    status: StatusCode,
    body: Value,
}

impl Client {
    pub fn new(url: &Url, token: &str) -> Result<Self, String> {
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(tls::client(url.scheme() == "https")?)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .timeout(TIMEOUT)
            .build()
            .map_err(|error| error.to_string())?;
        let path = url.path().trim_end_matches('/');
        Ok(Self {
            http,
            base: url.as_str().trim_end_matches('/').to_owned(),
            origin: url.origin().ascii_serialization() + path,
            token: token.to_owned(),
        })
    }

    /// Returns the answer to a request that took effect, even if [`is_unrecorded`]. A lost answer
    /// is asked for again, under the same `Idempotency-Key`.
    pub async fn call(&self, request: Request<'_>) -> Result<Value, String> {
        self.call_with_key(request, &new_token()?).await
    }

    pub async fn call_with_key(&self, request: Request<'_>, key: &str) -> Result<Value, String> {
        let mut tries = 0;
        loop {
            tries += 1;
            let what_happened = match self.send(&request, key).await {
                Ok(response) if response.took_effect(&request) => return Ok(response.body),
                Ok(response) if response.leaves_doubt() => response.describe(),
                // This refusal says nothing of the earlier try.
                Ok(response) if tries > 1 && request.method != Method::GET => {
                    let then = format!("gave no answer, and then {}", response.describe());
                    return Err(self.in_doubt(&request, &then));
                }
                Ok(response) => return Err(self.refusal(&response)),
                Err(error) if error.is_builder() => {
                    let why = "the token or the URL holds characters that HTTP cannot carry";
                    return Err(why.to_owned());
                }
                Err(error) if error.is_connect() && tries == 1 => {
                    return Err(format!(
                        "cannot connect to {}: {}; nothing was sent",
                        self.origin,
                        root_cause(&error)
                    ));
                }
                Err(error) => format!("did not answer: {}", root_cause(&error)),
            };
            if tries == TRIES {
                return Err(self.in_doubt(&request, &what_happened));
            }
            tokio::time::sleep(PAUSE_BETWEEN_TRIES).await;
        }
    }

    /// Copies a CSV answer of any length to `out`, as it comes.
    pub async fn download(&self, target: &str, out: &mut impl Write) -> Result<(), String> {
        let request = self.http.get(format!("{}{target}", self.base));
        let request = request.bearer_auth(&self.token).timeout(LONGEST_DOWNLOAD);
        let response = in_time(request.send()).await;
        let mut response =
            response.map_err(|why| format!("{} did not answer: {why}", self.origin))?;

        let status = response.status();
        let content_type = response.headers().get(CONTENT_TYPE);
        let is_csv = content_type.is_some_and(|name| name.as_bytes().starts_with(b"text/csv"));
        if !status.is_success() || !is_csv {
            let body = json::parse(&in_time(response.bytes()).await.unwrap_or_default());
            return Err(self.refusal(&Response { status, body }));
        }
        let cut_short = |why| format!("the export is cut short: {why}");
        while let Some(chunk) = in_time(response.chunk()).await.map_err(cut_short)? {
            match out.write_all(&chunk).and_then(|()| out.flush()) {
                Ok(()) => {}
                // A reader such as `head` has all that it wants.
                Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
                Err(error) => return Err(cut_short(error.to_string())),
            }
        }
        Ok(())
    }

    pub fn not_ordermux(&self, what_happened: &str) -> String {
        format!(
            "{} {what_happened}, but not as ordermux does; \
             check the address, and any gateway on the way",
            self.origin
        )
    }

    async fn send(&self, request: &Request<'_>, key: &str) -> reqwest::Result<Response> {
        let url = format!("{}{}", self.base, request.target);
        let response = self
            .http
            .request(request.method.clone(), url)
            .bearer_auth(&self.token)
            .header("idempotency-key", key)
            .body(request.body.clone())
            .send()
            .await?;
        let status = response.status();
        let body = json::parse(&response.bytes().await?);
        Ok(Response { status, body })
    }

    fn refusal(&self, response: &Response) -> String {
        if !response.is_our_failure() {
            return self.not_ordermux(&response.describe());
        }
        let detail = plain(response.body.text(&["detail"]));
        format!("{}: {detail}", response.status)
    }

    fn in_doubt(&self, request: &Request<'_>, what_happened: &str) -> String {
        format!("{} {what_happened}. {}", self.origin, request.if_in_doubt)
    }
}

impl Response {
    fn took_effect(&self, request: &Request<'_>) -> bool {
        let is_success = self.status.is_success() && self.body.get(request.answer_has).is_some();
        is_success || is_unrecorded(&self.body)
    }

    fn is_our_failure(&self) -> bool {
        self.body.text(&["type"]) == "about:blank"
    }

    /// A balancer's error, or our own 500, may come after the orders have left. Only a refusal in
    /// ordermux's own words shows that they have not.
    fn leaves_doubt(&self) -> bool {
        if self.is_our_failure() {
            return self.status == StatusCode::INTERNAL_SERVER_ERROR;
        }
        self.status.is_server_error()
            || self.status.is_success()
            || self.status == StatusCode::REQUEST_TIMEOUT
    }

    fn describe(&self) -> String {
        if self.status.is_success() {
            return format!("answered {}, but not as ordermux does", self.status);
        }
        format!("answered {}", self.status)
    }
}

async fn in_time<T>(step: impl Future<Output = reqwest::Result<T>>) -> Result<T, String> {
    match tokio::time::timeout(TIMEOUT, step).await {
        Ok(result) => result.map_err(|error| root_cause(&error)),
        Err(_) => Err(format!("nothing came for {} s", TIMEOUT.as_secs())),
    }
}

fn root_cause(mut error: &dyn Error) -> String {
    while let Some(cause) = error.source() {
        error = cause;
    }
    plain(&error.to_string())
}

/// Whether the answer says that the request is in effect, but that the journal lacks it.
pub fn is_unrecorded(answer: &Value) -> bool {
    answer.flag(&["in_effect"]) == Some(true)
}
