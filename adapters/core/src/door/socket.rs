//! A WebSocket that a bot opens to a door.

use std::time::Duration;

use bytes::Bytes;
use futures_util::SinkExt;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use yawc::frame::{Frame, OpCode};
use yawc::{HttpWebSocket, Options, WebSocket};

use super::{Request, Response};
use crate::{Code, Problem};

const MAX_MESSAGE_BYTES: usize = 256 << 10;
const MAX_SOCKETS: usize = 1024;
const IO_TIMEOUT: Duration = Duration::from_secs(10);

static SOCKETS: Semaphore = Semaphore::const_new(MAX_SOCKETS);

pub struct BotSocket(HttpWebSocket);

/// Answers the handshake, and then runs `serve` in a task of its own.
pub fn upgrade<Serving: Future<Output: Send> + Send>(
    request: Request,
    serve: impl FnOnce(BotSocket) -> Serving + Send + 'static,
) -> Result<Response, Problem> {
    let Ok(permit) = SOCKETS.try_acquire() else {
        return Err(Problem::new(Code::RateLimited, "too many sockets are open"));
    };
    let request = http::Request::from_parts(request.head, ());
    let options = Options::default().with_limits(MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES);
    let Ok((response, upgrading)) = WebSocket::upgrade_with_options(request, options) else {
        let message = "this route takes only a WebSocket handshake";
        return Err(Problem::new(Code::InvalidOrder, message));
    };
    tokio::spawn(async move {
        let _permit = permit;
        if let Ok(Ok(socket)) = timeout(IO_TIMEOUT, upgrading).await {
            serve(BotSocket(socket)).await;
        }
    });
    Ok(response.map(|_| Bytes::new()))
}

impl BotSocket {
    /// The next frame's text, which is empty for a ping or a pong. `None` once the socket has closed.
    pub async fn receive(&mut self) -> Option<Bytes> {
        let frame = self.0.next_frame().await.ok()?;
        match frame.opcode() {
            OpCode::Text | OpCode::Binary => Some(frame.into_payload()),
            OpCode::Close => None,
            _ => Some(Bytes::new()),
        }
    }

    /// `None` if the bot does not read it.
    pub async fn send(&mut self, text: String) -> Option<()> {
        let sent = timeout(IO_TIMEOUT, self.0.send(Frame::text(text))).await;
        sent.ok()?.ok()
    }

    pub async fn close(mut self) {
        let _ = timeout(IO_TIMEOUT, self.0.close()).await;
    }
}
