//! A request's body that can be taken back for as long as no connection has begun to write it.
//!
//! An order is in its body. So a body that was taken back proves that the order never left,
//! whichever error or timeout ended the request.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};
use parking_lot::Mutex;

/// The bytes go to whoever takes them first: the connection, or the [`Withdrawal`].
type Slot = Arc<Mutex<Option<Bytes>>>;

pub struct RequestBody {
    slot: Slot,
    unwritten: u64,
}

pub struct Withdrawal(Slot);

impl RequestBody {
    pub fn new(bytes: Bytes) -> (Self, Withdrawal) {
        let body = Self {
            unwritten: bytes.len() as u64,
            slot: Arc::new(Mutex::new(Some(bytes))),
        };
        let withdrawal = Withdrawal(body.slot.clone());
        (body, withdrawal)
    }
}

impl Withdrawal {
    /// Returns whether the request is now sure to stay incomplete. One with no body is complete
    /// with its headers, so it never is.
    pub fn withdraw(self) -> bool {
        let bytes = self.0.lock().take();
        bytes.is_some_and(|bytes| !bytes.is_empty())
    }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.unwritten == 0 {
            return Poll::Ready(None);
        }
        let Some(bytes) = self.slot.lock().take() else {
            return Poll::Ready(Some(Err(io::Error::other("the request was withdrawn"))));
        };
        self.unwritten = 0;
        Poll::Ready(Some(Ok(Frame::data(bytes))))
    }

    fn is_end_stream(&self) -> bool {
        self.unwritten == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.unwritten)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use http_body_util::BodyExt;

    use super::*;

    fn write(body: RequestBody) -> io::Result<Bytes> {
        let collected = body.collect().now_or_never().unwrap()?;
        Ok(collected.to_bytes())
    }

    #[test]
    fn a_body_is_written_or_withdrawn_and_never_both() {
        let (body, withdrawal) = RequestBody::new("order".into());
        assert_eq!(write(body).unwrap(), "order");
        assert!(!withdrawal.withdraw());

        let (body, withdrawal) = RequestBody::new("order".into());
        assert!(withdrawal.withdraw());
        assert!(write(body).is_err());
    }

    #[test]
    fn an_empty_body_proves_nothing() {
        let (_body, withdrawal) = RequestBody::new(Bytes::new());
        assert!(!withdrawal.withdraw());
    }
}
