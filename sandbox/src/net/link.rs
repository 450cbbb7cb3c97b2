//! A TCP connection that can go silent, as it does when a NAT on the way forgets it.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use tokio::time::timeout;

use super::tasks::Tasks;
use crate::types::ConnectionRecord;

const MAX_RECORDED: usize = 10_000;
/// How long a silent connection is kept open for a client that does not give up on it.
const MAX_SILENCE: Duration = Duration::from_secs(600);

/// A shared handle on one connection's record.
#[derive(Clone)]
pub struct Link(Arc<Mutex<ConnectionRecord>>);

impl Link {
    pub fn update(&self, change: impl FnOnce(&mut ConnectionRecord)) {
        change(&mut self.0.lock());
    }

    /// False if the connection was closed or silent already.
    pub fn silence(&self) -> bool {
        let mut record = self.0.lock();
        if !record.open || record.silent {
            return false;
        }
        record.silent = true;
        true
    }

    fn is_silent(&self) -> bool {
        self.0.lock().silent
    }
}

/// A listener's connections, oldest first.
#[derive(Default)]
pub struct Links(VecDeque<Link>);

impl Links {
    pub fn open(&mut self) -> Link {
        if self.0.len() >= MAX_RECORDED {
            let oldest_closed = self.0.iter().position(|link| !link.0.lock().open);
            self.0.remove(oldest_closed.unwrap_or(0));
        }
        let record = ConnectionRecord {
            open: true,
            ..ConnectionRecord::default()
        };
        let link = Link(Arc::new(Mutex::new(record)));
        self.0.push_back(link.clone());
        link
    }

    pub fn records(&self) -> Vec<ConnectionRecord> {
        self.0.iter().map(|link| link.0.lock().clone()).collect()
    }

    /// Returns how many connections went silent.
    pub fn silence_all(&self) -> usize {
        let mut count = 0;
        for link in &self.0 {
            if link.silence() {
                count += 1;
            }
        }
        count
    }
}

/// Once its link is silent, no byte passes in either direction and the client sees no close.
pub struct Socket {
    /// `None` only while the socket is being dropped.
    stream: Option<TcpStream>,
    link: Link,
    tasks: Tasks,
}

impl Socket {
    pub fn new(stream: TcpStream, link: Link, tasks: Tasks) -> Self {
        Self {
            stream: Some(stream),
            link,
            tasks,
        }
    }

    fn stream(&mut self) -> io::Result<Pin<&mut TcpStream>> {
        let stream = self.stream.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        Ok(Pin::new(stream))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        loop {
            ready!(self.stream()?.poll_read(context, buffer))?;
            let has_ended = buffer.filled().len() == start;
            if has_ended || !self.link.is_silent() {
                return Poll::Ready(Ok(()));
            }
            buffer.set_filled(start);
        }
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.link.is_silent() {
            return Poll::Ready(Ok(bytes.len()));
        }
        self.stream()?.poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream()?.poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.link.is_silent() {
            return Poll::Ready(Ok(()));
        }
        self.stream()?.poll_shutdown(context)
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let link = self.link.clone();
        let stays_open = link.is_silent() && Handle::try_current().is_ok();
        let Some(mut stream) = self.stream.take().filter(|_| stays_open) else {
            link.update(|record| record.open = false);
            return;
        };
        // Closing now would tell the client that the connection is dead.
        self.tasks.spawn(async move {
            let mut discarded = tokio::io::sink();
            let _ = timeout(MAX_SILENCE, tokio::io::copy(&mut stream, &mut discarded)).await;
            link.update(|record| record.open = false);
        });
    }
}
