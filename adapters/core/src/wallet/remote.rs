//! A key that another system holds. Every wait for it is bounded, cancels go first, and no
//! signature is used until it has recovered the key's address.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use alloy_primitives::{Address, B256, keccak256};
use async_trait::async_trait;
use k256::ecdsa::Signature;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{sleep, timeout};

use super::recover;
use crate::clock::monotonic;
use crate::venue::Diagnosis;
use crate::{Code, Lane, Problem};

/// Under the 3 s for which an order's stamp is good.
const SIGNING_LIMIT: Duration = Duration::from_secs(2);
/// A cancel has no such stamp, but the venue takes it only for some seconds.
const CANCEL_LIMIT: Duration = Duration::from_secs(5);
/// For what no order waits on. It leaves time to fetch new credentials.
pub const PATIENT_LIMIT: Duration = Duration::from_secs(10);
/// A second signature of one digest is the same order, so asking again is safe.
const RETRY_WAITS: [Duration; 2] = [Duration::from_millis(20), Duration::from_millis(100)];
const CANCELS_SIDE_BY_SIDE: usize = 8;

/// By device, so that a cancel also goes before the orders of other venues, and of older adapters.
static QUEUES: Mutex<BTreeMap<String, Arc<Queue>>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Debug)]
pub struct Fault {
    /// What is wrong, and what to change. It holds no secret.
    pub cause: String,
    /// Asking again may help.
    pub is_passing: bool,
}

impl Fault {
    pub fn passing(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            is_passing: true,
        }
    }

    pub fn lasting(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            is_passing: false,
        }
    }
}

#[async_trait]
pub trait Signer: Send + Sync {
    /// Such as "AWS KMS".
    fn kind(&self) -> &'static str;

    /// The same for all signers whose work may wait for each other's.
    fn device(&self) -> String;

    /// How many orders the device is given at once. A cancel may have to wait for these.
    fn width(&self) -> usize;

    async fn address(&self) -> Result<Address, Fault>;

    /// What is wrong even though it signs.
    fn check_settings(&self) -> Result<(), Fault> {
        Ok(())
    }

    /// `turn` is held for as long as the signer works on it, even if nobody waits any more.
    async fn sign(
        &self,
        digest: B256,
        lane: Lane,
        turn: OwnedSemaphorePermit,
    ) -> Result<Signature, Fault>;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SignerHealth {
    pub is_failing: bool,
    /// A cancel could not be signed, and nothing has since been signed quickly enough for one.
    pub blocks_cancels: bool,
    /// How long the last signature took.
    pub latency: Duration,
}

pub struct RemoteKey {
    pub address: Address,
    signer: Box<dyn Signer>,
    queue: Arc<Queue>,
    health: Mutex<SignerHealth>,
}

struct Queue {
    orders: Arc<Semaphore>,
    cancels: Arc<Semaphore>,
    /// No order is sent to the signer while this is above zero.
    waiting_cancels: watch::Sender<usize>,
}

impl Queue {
    fn of(signer: &dyn Signer) -> Arc<Self> {
        let mut queues = QUEUES.lock();
        let queue = queues.entry(signer.device()).or_insert_with(|| {
            Arc::new(Self {
                orders: Arc::new(Semaphore::new(signer.width())),
                cancels: Arc::new(Semaphore::new(CANCELS_SIDE_BY_SIDE)),
                waiting_cancels: watch::Sender::new(0),
            })
        });
        queue.clone()
    }
}

fn too_slow(latency: Duration) -> Fault {
    Fault::passing(format!(
        "a signature took {} ms, and an order can wait only {} s",
        latency.as_millis(),
        SIGNING_LIMIT.as_secs()
    ))
}

pub async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, Fault>>,
) -> Result<T, Fault> {
    let late = || Fault::passing(format!("it did not answer within {} s", limit.as_secs()));
    timeout(limit, work).await.unwrap_or_else(|_| Err(late()))
}

/// Counts a cancel as waiting until it is dropped.
struct WaitingCancel<'a>(&'a watch::Sender<usize>);

impl<'a> WaitingCancel<'a> {
    fn new(count: &'a watch::Sender<usize>) -> Self {
        count.send_modify(|count| *count += 1);
        Self(count)
    }
}

impl Drop for WaitingCancel<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}

impl RemoteKey {
    pub fn new(signer: Box<dyn Signer>, address: Address) -> Self {
        Self {
            address,
            queue: Queue::of(&*signer),
            signer,
            health: Mutex::default(),
        }
    }

    pub fn health(&self) -> SignerHealth {
        *self.health.lock()
    }

    pub async fn sign(&self, digest: &B256, lane: Lane) -> Result<Vec<u8>, Problem> {
        let limit = if lane == Lane::Cancel {
            CANCEL_LIMIT
        } else {
            SIGNING_LIMIT
        };
        let signed = self.sign_within(limit, digest, lane).await;
        signed.map_err(|fault| {
            let message = format!("{} did not sign: {}", self.signer.kind(), fault.cause);
            let mut problem = Problem::new(Code::SignerUnavailable, message);
            problem.retryable = fault.is_passing;
            problem
        })
    }

    async fn sign_within(
        &self,
        limit: Duration,
        digest: &B256,
        lane: Lane,
    ) -> Result<Vec<u8>, Fault> {
        let is_cancel = lane == Lane::Cancel;
        let _waiting = is_cancel.then(|| WaitingCancel::new(&self.queue.waiting_cancels));
        let started_at = monotonic();
        let signed = within(limit, self.sign_with_retries(digest, lane)).await;
        let latency = monotonic().since(started_at);

        let mut health = self.health.lock();
        let fault = match &signed {
            Ok(_) => {
                health.latency = latency;
                health.blocks_cancels &= latency > CANCEL_LIMIT;
                (latency > SIGNING_LIMIT).then(|| too_slow(latency))
            }
            Err(fault) => {
                health.blocks_cancels |= is_cancel;
                Some(fault.clone())
            }
        };
        if let Some(fault) = fault.as_ref().filter(|_| !health.is_failing) {
            let address = self.address;
            tracing::error!(%address, cause = fault.cause, "the remote signer fails");
        }
        health.is_failing = fault.is_some();
        signed
    }

    async fn sign_with_retries(&self, digest: &B256, lane: Lane) -> Result<Vec<u8>, Fault> {
        for wait in RETRY_WAITS {
            match self.sign_once(digest, lane).await {
                Err(fault) if fault.is_passing => sleep(wait).await,
                signed => return signed,
            }
        }
        self.sign_once(digest, lane).await
    }

    async fn sign_once(&self, digest: &B256, lane: Lane) -> Result<Vec<u8>, Fault> {
        let is_cancel = lane == Lane::Cancel;
        let turns = if is_cancel {
            &self.queue.cancels
        } else {
            &self.queue.orders
        };
        let turn = turns.clone().acquire_owned().await;
        let turn = turn.map_err(|_| Fault::passing("ordermux is shutting down"))?;
        if !is_cancel {
            let mut cancels = self.queue.waiting_cancels.subscribe();
            let _ = cancels.wait_for(|count| *count == 0).await;
        }
        let signature = self.signer.sign(*digest, lane, turn).await?;
        recover::complete(&signature, digest, self.address).ok_or_else(|| {
            Fault::lasting(format!(
                "its signature is not that of {}, so it was not used; the signer has another \
                 key, or hashes the digest again",
                self.address
            ))
        })
    }

    /// The digest is of no typed data or transaction, so its signature is good for nothing.
    async fn sign_probe(&self) -> Result<(), Fault> {
        let digest = keccak256("ordermux tests its signer");
        let signed = self.sign_within(PATIENT_LIMIT, &digest, Lane::Background);
        signed.await.map(drop)
    }

    pub async fn probe(&self) {
        // The failure is in the log and the metrics.
        let _ = self.sign_probe().await;
    }

    pub async fn diagnose(&self) -> Diagnosis {
        let kind = self.signer.kind();
        let address = self.address;
        let check = async {
            let actual = within(PATIENT_LIMIT, self.signer.address()).await?;
            if actual != address {
                let cause = format!("its key is that of {actual}; correct `address`");
                return Err(Fault::lasting(cause));
            }
            self.sign_probe().await?;
            let latency = self.health().latency;
            if latency > SIGNING_LIMIT {
                return Err(too_slow(latency));
            }
            self.signer.check_settings()
        };
        match check.await {
            Ok(()) => Diagnosis::Fine(format!("{kind} signs as {address}")),
            Err(fault) => {
                let text = format!("{kind} does not sign as {address}: {}", fault.cause);
                if fault.is_passing {
                    Diagnosis::Unreachable(text)
                } else {
                    Diagnosis::WrongKey(text)
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    /// Notes the lane of each request, and never answers.
    struct Stalled(Arc<Mutex<Vec<Lane>>>);

    #[async_trait]
    impl Signer for Stalled {
        fn kind(&self) -> &'static str {
            "a stalled signer"
        }

        fn device(&self) -> String {
            "one device".to_owned()
        }

        fn width(&self) -> usize {
            1
        }

        async fn address(&self) -> Result<Address, Fault> {
            Ok(Address::ZERO)
        }

        async fn sign(
            &self,
            _: B256,
            lane: Lane,
            _turn: OwnedSemaphorePermit,
        ) -> Result<Signature, Fault> {
            self.0.lock().push(lane);
            std::future::pending().await
        }
    }

    #[tokio::test]
    async fn a_cancel_goes_before_the_waiting_orders_of_every_venue_on_its_device() {
        let asked = Arc::new(Mutex::new(Vec::new()));
        let key = || RemoteKey::new(Box::new(Stalled(asked.clone())), Address::ZERO);
        let (one_venue, another) = (key(), key());
        let mut first = Box::pin(one_venue.sign(&B256::ZERO, Lane::Order));
        let mut second = Box::pin(one_venue.sign(&B256::ZERO, Lane::Order));
        let mut cancel = Box::pin(another.sign(&B256::ZERO, Lane::Cancel));
        assert!((&mut first).now_or_never().is_none());
        assert!((&mut second).now_or_never().is_none());
        assert!((&mut cancel).now_or_never().is_none());

        drop(first);
        assert!((&mut second).now_or_never().is_none());
        assert_eq!(*asked.lock(), [Lane::Order, Lane::Cancel]);

        drop(cancel);
        assert!((&mut second).now_or_never().is_none());
        assert_eq!(*asked.lock(), [Lane::Order, Lane::Cancel, Lane::Order]);
    }
}
