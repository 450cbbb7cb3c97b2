//! Requests to the gateway, and their envelope.

use http::Method;
use ordermux_core::json::Fields;
use ordermux_core::transport::{Call, Failure, Reply};
use ordermux_core::{Code, Lane, Problem};
use serde_json::Value;

use crate::{Nado, refusal, reply};

impl Nado {
    /// The caller holds the budget.
    pub(crate) async fn execute(&self, lane: Lane, body: String) -> Result<Reply, Failure> {
        let url = format!("{}/execute", self.gateway);
        let call = Call::new(Method::POST, url, body);
        self.transport.send(lane, call).await
    }

    /// The `data` of a success.
    pub(crate) fn unwrap(&self, lane: Lane, reply: &Reply) -> Result<Value, Problem> {
        let mut body = reply.json();
        let succeeded = reply.is_success() && body.text(&["status"]) == "success";
        if succeeded && let Some(data) = body.get_mut("data") {
            return Ok(data.take());
        }
        let problem = reply::problem(reply);
        self.heed(lane, &problem);
        Err(problem)
    }

    /// Rate limits, maintenance and late nonces come inside a 200.
    pub(crate) fn heed(&self, lane: Lane, problem: &Problem) {
        if refusal::blames_the_clock(problem) {
            self.clock.distrust();
        }
        // The transport has seen an HTTP 429 already.
        let is_http_429 = problem.venue_code.as_deref() == Some("429");
        match problem.code {
            Code::RateLimited if !is_http_429 => self.transport.pause(lane),
            Code::VenuePaused => self.transport.pause(Lane::Order),
            _ => {}
        }
    }

    pub(crate) async fn query(
        &self,
        lane: Lane,
        weight: u32,
        query: Value,
    ) -> Result<Value, Problem> {
        let url = format!("{}/query", self.gateway);
        let call = || Call::query(url.clone(), query.to_string());
        let cost = &self.costs.queries;
        let reply = self.transport.fetch(lane, cost, weight, call).await?;
        self.unwrap(lane, &reply)
    }

    pub(crate) async fn read_clock(&self, lane: Lane) -> Result<(), Problem> {
        let url = format!("{}/edge/query", self.gateway);
        let call = || Call::query(url.clone(), r#"{"type":"time"}"#);
        let reply = self
            .transport
            .fetch(lane, &self.costs.edge, 1, call)
            .await?;
        let time = reply
            .json()
            .integer(&["server_time"])
            .ok_or_else(|| reply::problem(&reply))?;
        self.clock.observe(Some(reply.stated_time(time, 1)))
    }
}
