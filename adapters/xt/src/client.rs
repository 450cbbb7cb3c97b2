//! Requests and their envelope.

use http::Method;
use ordermux_core::json::Fields;
use ordermux_core::transport::{Call, Reply};
use ordermux_core::{Code, Cost, Lane, Problem};
use serde_json::Value;

use crate::refusal::{self, BAD_TIMESTAMP, has_code};
use crate::{Xt, reply};

#[derive(Clone)]
pub struct Request<'a> {
    pub method: Method,
    pub route: &'a str,
    pub query: &'a [(&'a str, &'a str)],
    pub body: String,
}

impl<'a> Request<'a> {
    pub fn get(route: &'a str, query: &'a [(&'a str, &'a str)]) -> Self {
        Self {
            method: Method::GET,
            route,
            query,
            body: String::new(),
        }
    }

    pub fn with_body(method: Method, route: &'a str, body: String) -> Self {
        Self {
            method,
            route,
            query: &[],
            body,
        }
    }
}

impl Xt {
    pub(crate) fn call(&self, request: Request, timestamp: i64) -> Call {
        let path = format!("{}{}", self.path_prefix, request.route);
        let mut url = format!("{}{path}", self.base);
        if !request.query.is_empty() {
            let mut query = url::form_urlencoded::Serializer::new(String::new());
            url = format!("{url}?{}", query.extend_pairs(request.query).finish());
        }
        let call = Call::new(request.method, url, request.body);
        if request.route.starts_with("/public/") {
            return call;
        }
        self.signer.sign(call, timestamp, &path, request.query)
    }

    /// The `result` of a read or a cancel. One that is refused for its timestamp was not carried
    /// out, so it goes once more after the venue's clock has been read.
    pub(crate) async fn request(
        &self,
        lane: Lane,
        cost: &Cost,
        request: Request<'_>,
    ) -> Result<Value, Problem> {
        match self.request_once(lane, cost, request.clone()).await {
            Err(problem) if has_code(&problem, BAD_TIMESTAMP) => {
                self.read_clock(lane).await?;
                self.request_once(lane, cost, request).await
            }
            answer => answer,
        }
    }

    async fn request_once(
        &self,
        lane: Lane,
        cost: &Cost,
        request: Request<'_>,
    ) -> Result<Value, Problem> {
        let call = || self.call(request.clone(), self.clock.now_ms());
        self.unwrap(&self.transport.fetch(lane, cost, 1, call).await?)
    }

    /// Refusals come as HTTP 200 too.
    fn unwrap(&self, reply: &Reply) -> Result<Value, Problem> {
        let mut body = reply.json();
        let Some(result_code) = body.integer(&["rc"]).filter(|_| reply.is_success()) else {
            return Err(reply.failure());
        };
        if result_code == 0 {
            return Ok(body.get_mut("result").map(Value::take).unwrap_or_default());
        }
        let code = body.text(&["mc"]);
        let kind = refusal::by_code(code).unwrap_or(Code::VenueUnavailable);
        let problem = Problem::from_venue(kind, code, &reply::arguments(&body));
        self.heed(&problem);
        Err(problem)
    }

    pub(crate) fn heed(&self, problem: &Problem) {
        match problem.venue_code.as_deref() {
            Some(BAD_TIMESTAMP) => self.clock.distrust(),
            // The venue's risk control.
            Some(code) if code.starts_with("GATEWAY_") => self.transport.pause(Lane::Order),
            _ => {}
        }
    }

    pub(crate) async fn read_clock(&self, lane: Lane) -> Result<(), Problem> {
        let call = || self.call(Request::get("/public/time", &[]), 0);
        let reply = self
            .transport
            .fetch(lane, &self.costs.time, 1, call)
            .await?;
        let time = self.unwrap(&reply)?.integer(&["serverTime"]);
        self.clock.observe(time.map(|ms| reply.stated_time(ms, 1)))
    }
}
