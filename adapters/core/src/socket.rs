//! A WebSocket that offers permessage-deflate, pings, and fails when it falls silent.

use std::time::Duration;

use futures_util::SinkExt;
use http::{Request, header};
use serde_json::Value;
use tokio::sync::mpsc;
use tokio::time::timeout;
use url::Url;
use yawc::frame::{Frame, OpCode};
use yawc::{Options, WebSocket};

use crate::clock::{Monotonic, monotonic};
use crate::dial::{Link, Protocols, USER_AGENT};
use crate::transport::Transport;
use crate::venue::StreamEvent;
use crate::{Code, Problem, json, secret, tape};

const MAX_MESSAGE_BYTES: usize = 4 << 20;
const PING_EVERY: Duration = Duration::from_secs(10);
/// Any frame counts as the answer to a ping.
const PING_TIMEOUT: Duration = Duration::from_secs(8);
const IO_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Socket {
    inner: WebSocket<Box<dyn Link>>,
    /// The venue's text ping, or `None` for the protocol's own.
    ping: Option<&'static str>,
    next_ping: Monotonic,
    /// `NEVER` while no ping is unanswered.
    answer_due: Monotonic,
}

impl Socket {
    /// Takes the same way to the venue as the transport's requests.
    pub async fn connect(
        transport: &Transport,
        url: Option<&Url>,
        ping: Option<&'static str>,
    ) -> Result<Self, Problem> {
        let url = url.ok_or_else(|| broken("it is switched off"))?;
        let opening = transport.dialer().open(url, Protocols::Http1, IO_TIMEOUT);
        let link = opening.await.map_err(broken)?;
        let options = Options::default()
            .with_low_latency_compression()
            .with_limits(MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES);
        let request = Request::builder().header(header::USER_AGENT, USER_AGENT);
        let handshake = WebSocket::handshake_with_request(url.clone(), link, options, request);
        let Ok(upgraded) = timeout(IO_TIMEOUT, handshake).await else {
            return Err(broken("the venue did not answer the handshake"));
        };
        Ok(Self {
            inner: upgraded.map_err(broken)?,
            ping,
            next_ping: monotonic() + PING_EVERY,
            answer_due: Monotonic::NEVER,
        })
    }

    pub async fn send(&mut self, message: &Value) -> Result<(), Problem> {
        let text = message.to_string();
        tape::note_frame(true, text.as_bytes());
        self.write(Frame::text(text)).await
    }

    pub async fn ping(&mut self) -> Result<(), Problem> {
        let now = monotonic();
        self.next_ping = now + PING_EVERY;
        self.answer_due = self.answer_due.min(now + PING_TIMEOUT);
        let frame = match self.ping {
            Some(text) => Frame::text(text),
            None => Frame::ping(""),
        };
        self.write(frame).await
    }

    /// The next message; `Null` for one that is not JSON, such as a text pong.
    pub async fn receive(&mut self) -> Result<Value, Problem> {
        loop {
            if monotonic() >= self.next_ping {
                self.ping().await?;
            }
            let wait = self.next_ping.min(self.answer_due).since(monotonic());
            // A frame that has arrived is read even if the wait is already over.
            let Ok(frame) = timeout(wait, self.inner.next_frame()).await else {
                if monotonic() >= self.answer_due {
                    return Err(broken("it fell silent"));
                }
                continue;
            };
            let frame = frame.map_err(broken)?;
            self.answer_due = Monotonic::NEVER;
            match frame.opcode() {
                OpCode::Text | OpCode::Binary => {
                    tape::note_frame(false, frame.payload());
                    return Ok(json::parse(frame.payload()));
                }
                OpCode::Close => return Err(broken("the venue closed it")),
                _ => {}
            }
        }
    }

    async fn write(&mut self, frame: Frame) -> Result<(), Problem> {
        match timeout(IO_TIMEOUT, self.inner.send(frame)).await {
            Ok(written) => written.map_err(broken),
            Err(_elapsed) => Err(broken("the venue does not read it")),
        }
    }
}

pub async fn deliver(
    events: &mpsc::Sender<StreamEvent>,
    event: StreamEvent,
) -> Result<(), Problem> {
    let sent = events.send_timeout(event, IO_TIMEOUT).await;
    sent.map_err(|_| broken("its events are not being read"))
}

pub fn broken(why: impl std::fmt::Display) -> Problem {
    let message = secret::redact(&format!("the stream is down: {why}"));
    Problem::new(Code::VenueUnavailable, message)
}
