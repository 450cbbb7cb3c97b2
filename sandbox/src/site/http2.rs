//! A venue over HTTP/2.
//!
//! Requests are admitted one at a time, in the order of their streams, and then run side by side.
//! So a GOAWAY is always true: no stream above the one that it names has been processed.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::http::{Response, StatusCode};
use h2::server::{Connection, SendResponse};
use h2::{Reason, RecvStream};
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};
use tokio::sync::{Notify, RwLock, mpsc};
use tokio::time::timeout;

use super::encode::{bare, encode};
use super::exchange::{Exchange, MAX_BODY, READ_TIMEOUT};
use super::state::Site;
use crate::net::{self, FrameWriter, Link, Tasks};
use crate::types::Fault;
use crate::wire::{Reply, Request};

const MAX_STREAMS: u32 = 256;
const STREAM_WINDOW: u32 = 1 << 16;
/// Streams that wait their turn must not use up the window of the one that is being read.
const CONNECTION_WINDOW: u32 = 2 * MAX_STREAMS * STREAM_WINDOW;
/// How long the last frames get to leave, and the client gets to close its half.
const LINGER: Duration = Duration::from_secs(5);
const FLUSH_TIME: Duration = Duration::from_millis(100);

struct Stream {
    request: axum::http::Request<RecvStream>,
    responder: SendResponse<Bytes>,
}

struct Server {
    site: Arc<Site>,
    link: Link,
    tasks: Tasks,
    frames: FrameWriter,
    /// Each request that runs holds a read lock.
    running: Arc<RwLock<()>>,
    hang_up: Notify,
}

pub async fn serve(
    socket: impl AsyncRead + AsyncWrite + Send + 'static,
    site: Arc<Site>,
    link: Link,
    tasks: Tasks,
) -> io::Result<()> {
    let (stream, frames, moving) = net::relay(socket);
    let mut moving = tasks.spawn(moving);
    let server = Server {
        site,
        link,
        tasks,
        frames,
        running: Arc::default(),
        hang_up: Notify::new(),
    };
    let result = Arc::new(server).run(stream).await;
    if timeout(LINGER, &mut moving).await.is_err() {
        moving.abort();
    }
    result
}

impl Server {
    async fn run(self: Arc<Self>, stream: DuplexStream) -> io::Result<()> {
        let handshake = h2::server::Builder::new()
            .max_concurrent_streams(MAX_STREAMS)
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .handshake(stream);
        let connection = timeout(READ_TIMEOUT, handshake).await?;
        let connection = connection.map_err(io::Error::other)?;
        let (queue, queued) = mpsc::channel(2 * MAX_STREAMS as usize);
        // On a task of its own, so that requests which arrived whole outlive the connection.
        self.tasks.spawn(self.clone().admit_all(queued));
        tokio::select! {
            // Frames that are ready leave before a hang-up.
            biased;
            () = accept_all(connection, queue) => {}
            () = self.hang_up.notified() => {}
        }
        Ok(())
    }

    async fn admit_all(self: Arc<Self>, mut queued: mpsc::Receiver<Stream>) {
        while let Some(stream) = queued.recv().await {
            let Some(last_responder) = self.admit(stream).await else {
                continue;
            };
            // Later streams stay queued, and are never processed.
            let _finished = self.running.write().await;
            tokio::time::sleep(FLUSH_TIME).await;
            self.hang_up.notify_one();
            queued_until_closed(queued, last_responder).await;
            return;
        }
    }

    /// Starts a request. After a GOAWAY it gives what must be kept until the connection closes.
    async fn admit(self: &Arc<Self>, stream: Stream) -> Option<Unanswered> {
        let mut responder = stream.responder;
        let (parts, body) = stream.request.into_parts();
        let body = timeout(READ_TIMEOUT, read_body(body)).await;
        let body = match body.unwrap_or(Err(StatusCode::REQUEST_TIMEOUT)) {
            Ok(body) => body,
            Err(status) => {
                send(&mut responder, bare(&self.site, status));
                return None;
            }
        };
        let exchange = Exchange::arrive(&self.site, &self.link, Request::new(&parts, &body));
        let id = responder.stream_id().as_u32();
        let last_stream = match exchange.fault {
            // A client's streams have odd numbers.
            Some(Fault::GoAwayBefore) => id.saturating_sub(2),
            Some(Fault::GoAwayAfter | Fault::GoAwayThenReply) => id,
            _ => {
                self.start(exchange, responder).await;
                return None;
            }
        };
        // If this fails the client has gone, and the request takes its course all the same.
        let _ = self.frames.go_away(last_stream).await;
        if let Some(reply) = exchange.run(&self.site).await {
            self.reply(&exchange, reply, &mut responder);
        }
        Some(responder)
    }

    async fn start(self: &Arc<Self>, exchange: Exchange, mut responder: SendResponse<Bytes>) {
        let server = self.clone();
        let running = self.running.clone().read_owned().await;
        self.tasks.spawn(async move {
            match exchange.run(&server.site).await {
                Some(reply) => server.reply(&exchange, reply, &mut responder),
                None => server.withhold(&exchange, &mut responder).await,
            }
            drop(running);
        });
    }

    fn reply(&self, exchange: &Exchange, mut reply: Reply, responder: &mut SendResponse<Bytes>) {
        if reply.status == 101 {
            reply = Reply::text(400, "a WebSocket needs HTTP/1.1");
        }
        send(responder, encode(&self.site, &exchange.request, reply));
    }

    async fn withhold(&self, exchange: &Exchange, responder: &mut SendResponse<Bytes>) {
        match exchange.fault {
            Some(Fault::RefuseStream) => responder.send_reset(Reason::REFUSED_STREAM),
            Some(Fault::ResetAfter) => responder.send_reset(Reason::INTERNAL_ERROR),
            _ => {
                self.hang_up.notify_one();
                let closed = std::future::poll_fn(|context| responder.poll_reset(context));
                let _ = timeout(LINGER, closed).await;
            }
        }
    }
}

/// Dropping a responder resets its stream, which would give the client an answer of sorts.
type Unanswered = SendResponse<Bytes>;

/// Keeps the streams that a GOAWAY left unanswered until their connection is gone.
async fn queued_until_closed(mut queued: mpsc::Receiver<Stream>, last_responder: Unanswered) {
    let mut unanswered = vec![last_responder];
    while let Some(stream) = queued.recv().await {
        unanswered.push(stream.responder);
    }
}

/// Drives the connection until it ends, or until its client has sent more than the queue holds.
async fn accept_all(mut connection: Connection<DuplexStream, Bytes>, queue: mpsc::Sender<Stream>) {
    while let Some(Ok((request, responder))) = connection.accept().await {
        if queue.try_send(Stream { request, responder }).is_err() {
            return;
        }
    }
}

async fn read_body(mut stream: RecvStream) -> Result<Vec<u8>, StatusCode> {
    let mut body = Vec::new();
    while let Some(chunk) = stream.data().await {
        let chunk = chunk.map_err(|_| StatusCode::BAD_REQUEST)?;
        if body.len() + chunk.len() > MAX_BODY {
            return Err(StatusCode::PAYLOAD_TOO_LARGE);
        }
        body.extend_from_slice(&chunk);
        // This fails only when the stream has ended.
        let _ = stream.flow_control().release_capacity(chunk.len());
    }
    Ok(body)
}

/// A failure means that the client has gone, and there is nobody to tell.
fn send(responder: &mut SendResponse<Bytes>, response: Response<Bytes>) {
    let (head, body) = response.into_parts();
    if let Ok(mut stream) = responder.send_response(Response::from_parts(head, ()), false) {
        let _ = stream.send_data(body, true);
    }
}
