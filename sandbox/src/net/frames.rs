//! Sits between the `h2` crate and the socket, to put a GOAWAY of our choosing between its frames.
//!
//! `h2` itself names the last stream that it has read, so it cannot disown a request once we have
//! seen what the request is.

use std::io;
use std::pin::Pin;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio::sync::Mutex;

const BUFFER: usize = 1 << 16;
const HEADER_LENGTH: usize = 9;
/// Length 8, type GOAWAY, no flags, stream 0.
const GOAWAY_HEADER: [u8; HEADER_LENGTH] = [0, 0, 8, 7, 0, 0, 0, 0, 0];
const NO_ERROR: [u8; 4] = [0; 4];

/// Writes whole frames to the client.
#[derive(Clone)]
pub struct FrameWriter(Arc<Mutex<Pin<Box<dyn AsyncWrite + Send>>>>);

impl FrameWriter {
    /// Promises the client that no stream after `last_stream` will be processed.
    pub async fn go_away(&self, last_stream: u32) -> io::Result<()> {
        let frame = [&GOAWAY_HEADER[..], &last_stream.to_be_bytes(), &NO_ERROR].concat();
        self.write(&frame).await
    }

    async fn write(&self, frame: &[u8]) -> io::Result<()> {
        let mut socket = self.0.lock().await;
        socket.write_all(frame).await?;
        socket.flush().await
    }

    /// Copies frames until their source ends, and then closes our half of the socket.
    async fn copy_from(&self, mut source: impl AsyncRead + Unpin) -> io::Result<()> {
        let mut header = [0; HEADER_LENGTH];
        while source.read_exact(&mut header).await.is_ok() {
            let [high, middle, low, ..] = header;
            let mut payload = vec![0; u32::from_be_bytes([0, high, middle, low]) as usize];
            source.read_exact(&mut payload).await?;
            self.write(&[&header[..], &payload].concat()).await?;
        }
        self.0.lock().await.shutdown().await
    }
}

/// Gives the stream for `h2` to use, a writer for frames of our own, and the future that moves the bytes.
pub fn relay(
    socket: impl AsyncRead + AsyncWrite + Send + 'static,
) -> (DuplexStream, FrameWriter, impl Future<Output = ()>) {
    let (mut from_client, to_client) = tokio::io::split(socket);
    let (server_end, our_end) = tokio::io::duplex(BUFFER);
    let (from_server, mut to_server) = tokio::io::split(our_end);
    let writer = FrameWriter(Arc::new(Mutex::new(Box::pin(to_client))));
    let outbound = writer.clone();
    let inbound = async move {
        let _ = tokio::io::copy(&mut from_client, &mut to_server).await;
        let _ = to_server.shutdown().await;
        // Closing with bytes unread sends a TCP reset, which can overtake our last frames.
        let _ = tokio::io::copy(&mut from_client, &mut tokio::io::sink()).await;
    };
    let moving = async move {
        let _ = tokio::join!(inbound, outbound.copy_from(from_server));
    };
    (server_end, writer, moving)
}
