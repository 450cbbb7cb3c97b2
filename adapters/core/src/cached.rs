//! One costly read, shared by everyone who asks while it is fresh.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;

use crate::Problem;
use crate::clock::{Monotonic, monotonic};

/// So that callers who repeat a failing read cannot use up a budget that orders need.
const FAILURE_IS_KEPT: Duration = Duration::from_secs(2);

pub struct Cached<T>(Mutex<Option<Entry<T>>>);

struct Entry<T> {
    read_at: Monotonic,
    result: Result<Arc<T>, Problem>,
}

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Cached<T> {
    /// Runs `read` only if the last result is older than `max_age`.
    pub async fn get(
        &self,
        max_age: Duration,
        read: impl Future<Output = Result<T, Problem>>,
    ) -> Result<Arc<T>, Problem> {
        let mut kept = self.0.lock().await;
        if let Some(entry) = &*kept {
            let life = match entry.result {
                Ok(_) => max_age,
                Err(_) => FAILURE_IS_KEPT,
            };
            if monotonic().since(entry.read_at) < life {
                return entry.result.clone();
            }
        }
        let result = read.await.map(Arc::new);
        *kept = Some(Entry {
            read_at: monotonic(),
            result: result.clone(),
        });
        result
    }
}
