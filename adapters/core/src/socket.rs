//! A WebSocket that offers permessage-deflate, pings, and fails when it falls silent.

use std::sync::Arc;
use std::time::Duration;

use futures_util::SinkExt;
use serde_json::Value;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use url::Url;
use yawc::frame::{Frame, OpCode};
use yawc::{Options, TcpWebSocket, WebSocket};

use crate::clock::{Monotonic, monotonic};
use crate::venue::StreamEvent;
use crate::{Code, Problem, json, secret};

const MAX_MESSAGE_BYTES: usize = 4 << 20;
const PING_EVERY: Duration = Duration::from_secs(10);
const STALE_AFTER: Duration = Duration::from_secs(30);
const IO_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Socket {
    inner: TcpWebSocket,
    /// The venue's text ping, or `None` for the protocol's own.
    ping: Option<&'static str>,
    next_ping: Monotonic,
    heard_at: Monotonic,
}

impl Socket {
    pub async fn connect(url: Option<&Url>, ping: Option<&'static str>) -> Result<Self, Problem> {
        let url = url.ok_or_else(|| broken("it is switched off"))?;
        let tls = crate::tls::client(url.scheme() == "wss").map_err(broken)?;
        let options = Options::default()
            .with_low_latency_compression()
            .with_limits(MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES)
            .with_no_delay();
        let connect = WebSocket::connect(url.clone())
            .with_options(options)
            .with_connector(Arc::new(tls).into());
        let inner = timeout(IO_TIMEOUT, connect)
            .await
            .map_err(broken)?
            .map_err(broken)?;
        Ok(Self {
            inner,
            ping,
            next_ping: monotonic() + PING_EVERY,
            heard_at: monotonic(),
        })
    }

    pub async fn send(&mut self, message: &Value) -> Result<(), Problem> {
        self.write(Frame::text(message.to_string())).await
    }

    pub async fn ping(&mut self) -> Result<(), Problem> {
        self.next_ping = monotonic() + PING_EVERY;
        self.write(self.ping.map_or_else(|| Frame::ping(""), Frame::text))
            .await
    }

    /// The next message; `Null` for one that is not JSON, such as a text pong.
    pub async fn receive(&mut self) -> Result<Value, Problem> {
        loop {
            tokio::select! {
                frame = self.inner.next_frame() => {
                    let frame = frame.map_err(broken)?;
                    self.heard_at = monotonic();
                    match frame.opcode() {
                        OpCode::Text | OpCode::Binary => return Ok(json::parse(frame.payload())),
                        OpCode::Close => return Err(broken("the venue closed it")),
                        _ => {}
                    }
                }
                () = sleep(self.next_ping.since(monotonic())) => {
                    if monotonic().since(self.heard_at) > STALE_AFTER {
                        return Err(broken("it fell silent"));
                    }
                    self.ping().await?;
                }
            }
        }
    }

    async fn write(&mut self, frame: Frame) -> Result<(), Problem> {
        timeout(IO_TIMEOUT, self.inner.send(frame))
            .await
            .map_err(broken)?
            .map_err(broken)
    }
}

pub async fn deliver(
    events: &mpsc::Sender<StreamEvent>,
    event: StreamEvent,
) -> Result<(), Problem> {
    events
        .send_timeout(event, IO_TIMEOUT)
        .await
        .map_err(|_| broken("its events are not being read"))
}

pub fn broken(why: impl std::fmt::Display) -> Problem {
    Problem::new(
        Code::VenueUnavailable,
        secret::redact(&format!("the stream is down: {why}")),
    )
}
