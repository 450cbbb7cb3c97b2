//! A request that failed as a whole, as RFC 9457 has it, and the JSON of one that did not.

use std::collections::BTreeMap;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::openapi::{self, Content, Ref, RefOr, ResponseBuilder};
use utoipa::{IntoResponses, ToSchema};

use crate::basket::Fault;
use crate::engine::{Refusal, Reply};
use crate::journal;
use crate::runtime::NoReply;

const PROBLEM_JSON: &str = "application/problem+json";

#[derive(Debug, Serialize, ToSchema)]
pub struct Failure {
    #[serde(rename = "type")]
    kind: &'static str,
    title: &'static str,
    status: u16,
    /// What to change.
    detail: String,
    /// True if the request has taken effect, but is not recorded and may not survive a restart.
    #[serde(skip_serializing_if = "Option::is_none")]
    in_effect: Option<bool>,
    /// Everything that is wrong with a basket.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    faults: Vec<Fault>,
}

impl Failure {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self {
            kind: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: detail.into(),
            in_effect: None,
            faults: Vec::new(),
        }
    }

    pub fn bad(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn unauthorized(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, detail)
    }

    pub fn forbidden(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, detail)
    }

    pub fn not_found(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    pub fn unprocessable(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
    }

    pub fn of_basket(faults: Vec<Fault>) -> Self {
        let first = faults.first().map(Fault::to_string).unwrap_or_default();
        Self {
            faults,
            ..Self::unprocessable(first)
        }
    }

    pub fn unavailable(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    /// A fault of our own, after which nothing is known of the request.
    pub fn internal() -> Self {
        let detail = "orders may have been sent; repeat only those with ids";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
    }

    /// For any reply but the one that the command gives when it succeeds.
    pub fn of_reply(reply: Reply) -> Self {
        match reply {
            Reply::Refused(refusal) => refusal.into(),
            _ => Self::internal(),
        }
    }
}

/// Describes the failure of any route.
impl IntoResponses for Failure {
    fn responses() -> BTreeMap<String, RefOr<openapi::Response>> {
        let content = Content::new(Some(Ref::from_schema_name(Self::name())));
        let response = ResponseBuilder::new()
            .description("The request failed as a whole")
            .content(PROBLEM_JSON, content);
        BTreeMap::from([("default".to_owned(), response.into())])
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NotFound(detail) => Self::not_found(detail),
            Refusal::Unprocessable(detail) => Self::unprocessable(detail),
            Refusal::Unavailable(detail) => Self::unavailable(detail),
            Refusal::Unrecorded(detail) => Self {
                in_effect: Some(true),
                ..Self::unavailable(detail)
            },
            Refusal::SignatureUsed => Self::unauthorized(
                "this signature has been used; sign a repeat with a new timestamp",
            ),
            Refusal::NotLeader => Self::unavailable("the leader is changing; try again"),
        }
    }
}

impl From<NoReply> for Failure {
    fn from(no_reply: NoReply) -> Self {
        match no_reply {
            NoReply::NotRun(why) => Self::unavailable(why),
            NoReply::Silence(why) => {
                Self::unavailable(format!("{why}; the request may have been carried out"))
            }
        }
    }
}

impl From<journal::Error> for Failure {
    fn from(error: journal::Error) -> Self {
        Self::unavailable(format!("the journal is unavailable: {error}"))
    }
}

/// The request's parser says what is wrong in plain text.
impl From<String> for Failure {
    fn from(detail: String) -> Self {
        Self::bad(detail)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = (status, Json(self)).into_response();
        let headers = response.headers_mut();
        let content_type = HeaderValue::from_static(PROBLEM_JSON);
        headers.insert(header::CONTENT_TYPE, content_type);
        match status {
            StatusCode::UNAUTHORIZED => {
                headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
            }
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
            }
            _ => {}
        }
        response
    }
}

/// Unlike axum's own, it starts with room for a usual batch's results.
pub struct Json<T>(pub T);

pub type Answer<T> = Result<Json<T>, Failure>;

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        let mut body = Vec::with_capacity(16 << 10);
        if serde_json::to_writer(&mut body, &self.0).is_err() {
            return StatusCode::INTERNAL_SERVER_ERROR.into_response();
        }
        let content_type = HeaderValue::from_static("application/json");
        ([(header::CONTENT_TYPE, content_type)], body).into_response()
    }
}
