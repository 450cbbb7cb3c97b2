//! Feeding the venue's own dead-man switch.

use std::time::Duration;

use http::Method;
use ordermux_core::json::Fields;
use ordermux_core::transport::Reply;
use ordermux_core::{Code, Lane, Problem};
use serde_json::{Value, json};

use crate::client::Clob;

/// The venues' sources disagree on the path.
const ROUTES: [&str; 2] = ["/v1/heartbeats", "/heartbeats"];
/// The switch fires after 10 s, so a beat that stalls must leave time for the next.
const LONGEST_WAIT: Duration = Duration::from_secs(4);

impl Clob {
    /// Each beat must quote the id that the last one returned. A stale id is answered with the
    /// right one, and does not count.
    pub(crate) async fn beat(&self) -> Result<(), Problem> {
        let mut reply = self.beat_on_either_route().await?;
        if !reply.is_success() && self.take_heartbeat_id(&reply) {
            reply = self.beat_on_either_route().await?;
        }
        if self.take_heartbeat_id(&reply) && reply.is_success() {
            return Ok(());
        }
        let mut problem = reply.failure();
        problem.message = if lacks_route(&reply) {
            "the venue has no heartbeat route, so its dead-man switch cannot be armed"
        } else {
            "the venue refused a heartbeat, so its dead-man switch is not armed or is about to fire"
        }
        .to_owned();
        Err(problem)
    }

    fn take_heartbeat_id(&self, reply: &Reply) -> bool {
        let body = reply.json();
        let Some(id) = body.id(&["heartbeat_id"]) else {
            return false;
        };
        self.heartbeat.lock().id = Some(id.to_owned());
        true
    }

    async fn beat_on_either_route(&self) -> Result<Reply, Problem> {
        let [mut first, mut second] = ROUTES;
        if self.heartbeat.lock().route == Some(second) {
            std::mem::swap(&mut first, &mut second);
        }
        let reply = self.beat_on(first).await?;
        if lacks_route(&reply) {
            return self.beat_on(second).await;
        }
        Ok(reply)
    }

    /// It asks for no budget, so that no 429 on another request can hold it back. One request in
    /// three seconds fits into the reserve of the only limit that counts it.
    async fn beat_on(&self, route: &'static str) -> Result<Reply, Problem> {
        let id = match self.heartbeat.lock().id.clone() {
            Some(id) => Value::from(id),
            None => json!(self.dialect.wire.first_heartbeat_id),
        };
        let body = json!({"heartbeat_id": id}).to_string();
        // This lane has the cancels' connection, and a 429 on it pauses no cancel.
        let request = self.send(Lane::Confirm, Method::POST, route, body);
        let Ok(reply) = tokio::time::timeout(LONGEST_WAIT, request).await else {
            return Err(Problem::new(
                Code::VenueUnavailable,
                "a heartbeat got no answer in time",
            ));
        };
        let reply = reply?;
        if !lacks_route(&reply) {
            self.heartbeat.lock().route = Some(route);
        }
        Ok(reply)
    }
}

fn lacks_route(reply: &Reply) -> bool {
    matches!(reply.status, 404 | 405)
}
