//! The path of one request through a venue, on any version of HTTP: record, delay, fault, handle.

use std::time::Duration;

use tokio::time::sleep;

use super::faults;
use super::state::{Site, State};
use crate::net::Link;
use crate::protocol::Context;
use crate::types::{Fault, RequestRecord, Route};
use crate::wire::{Reply, Request};

pub const MAX_BODY: usize = 1 << 20;
pub const READ_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_RECORDED: usize = 10_000;
/// Room for the largest batch that any venue takes.
const MAX_RECORDED_BODY: usize = 1 << 16;
const MAX_STALL: Duration = Duration::from_secs(600);
/// Nado holds every `place_orders` request back this long.
const BATCH_PENALTY: Duration = Duration::from_millis(50);

/// A request that has been recorded and given its fault, but not yet processed.
pub struct Exchange {
    pub request: Request,
    pub route: Route,
    pub fault: Option<Fault>,
    delay: Duration,
    link: Link,
}

impl Exchange {
    pub fn arrive(site: &Site, link: &Link, request: Request) -> Self {
        link.update(|record| {
            record.requests += 1;
            record.user_agent = request.header("user-agent").map(str::to_owned);
        });
        site.with(|state| {
            let (kind, action) = state.protocol.classify(&request);
            let mut delay = state.latency;
            if action.as_deref() == Some("place_orders") {
                delay = delay.saturating_add(BATCH_PENALTY);
            }
            let kept = request.body.floor_char_boundary(MAX_RECORDED_BODY);
            if state.requests.len() == MAX_RECORDED {
                state.requests.pop_front();
            }
            state.requests.push_back(RequestRecord {
                method: request.method.clone(),
                path: request.path.clone(),
                action,
                kind,
                body: request.body.get(..kept).unwrap_or_default().into(),
            });
            Self {
                request,
                route: kind,
                fault: state.next_fault(kind),
                delay,
                link: link.clone(),
            }
        })
    }

    /// `None` when the fault withholds the reply.
    pub async fn run(&self, site: &Site) -> Option<Reply> {
        stall(self.delay).await;
        let process = || site.with(|state| self.process(state));
        let Some(fault) = &self.fault else {
            return Some(process());
        };
        match fault {
            Fault::Delayed | Fault::OrderError(_) | Fault::GoAwayThenReply => Some(process()),
            Fault::StallBefore(wait) => {
                stall(*wait).await;
                Some(process())
            }
            Fault::StallAfter(wait) => {
                let reply = process();
                stall(*wait).await;
                Some(reply)
            }
            Fault::DropBefore | Fault::GoAwayBefore | Fault::RefuseStream => None,
            Fault::DropAfter | Fault::GoAwayAfter | Fault::ResetAfter => {
                process();
                None
            }
            Fault::SilenceBefore => {
                self.link.silence();
                None
            }
            Fault::SilenceAfter => {
                process();
                self.link.silence();
                None
            }
            Fault::Reply {
                status,
                body,
                retry_after,
            } => {
                let reply = Reply::text(*status, body);
                Some(match retry_after {
                    Some(wait) => reply.with("retry-after", wait),
                    None => reply,
                })
            }
            Fault::ReplyAfter { status, body } => {
                process();
                Some(Reply::text(*status, body))
            }
            Fault::Throttle { retry_after } => {
                Some(site.with(|state| state.protocol.throttled(&state.engine, *retry_after)))
            }
            Fault::EchoHeaders => Some(site.with(|state| state.protocol.refusal(self.echo()))),
            Fault::Cached { age } => Some(site.with(|state| self.process_earlier(state, *age))),
            Fault::ShortReply | Fault::ReversedReply | Fault::GarbledItem(_) => {
                let mut reply = process();
                faults::distort(fault, &mut reply);
                Some(reply)
            }
        }
    }

    fn process(&self, state: &mut State) -> Reply {
        let order_error = match &self.fault {
            Some(Fault::OrderError(error)) => Some(error),
            _ => None,
        };
        state.limits.route = Some(self.route);
        let mut context = Context {
            engine: &mut state.engine,
            limits: &mut state.limits,
            delayed: self.fault == Some(Fault::Delayed),
            order_error,
        };
        match state.protocol.handle(&mut context, &self.request) {
            Ok(reply) | Err(reply) => reply,
        }
    }

    /// Answers by the clock of `age` seconds ago.
    fn process_earlier(&self, state: &mut State, age: u32) -> Reply {
        let now_ms = state.engine.now_ms;
        state.engine.now_ms = (now_ms - i64::from(age) * 1000).max(0);
        let mut reply = self.process(state);
        state.engine.now_ms = now_ms;
        reply.age = Some(age);
        reply
    }

    fn echo(&self) -> String {
        let mut headers = Vec::new();
        for (name, value) in &self.request.headers {
            let value = String::from_utf8_lossy(value.as_bytes());
            headers.push(format!("{name}: {value}"));
        }
        format!(
            "Invalid order payload; headers: {}; body: {}",
            headers.join(", "),
            self.request.body
        )
    }
}

async fn stall(wait: Duration) {
    // Even a zero sleep waits for the timer's next millisecond.
    if !wait.is_zero() {
        sleep(wait.min(MAX_STALL)).await;
    }
}
