//! Signing a request's orders on its own task, with help from a thread for each other core.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::thread::Thread;
use std::time::{Duration, Instant};

use ordermux_core::Staged;
use parking_lot::Mutex;

use crate::cores::Sidekick;

const MAX_HELPERS: usize = 8;
/// Waking a thread takes about as long as a signature.
const SIGNATURES_WORTH_A_HELPER: usize = 4;
/// Beyond this the helpers are so far behind that a task does better alone.
const MAX_OFFERED: usize = 64;
const SIGNATURES_A_TURN: usize = 16;
/// A helper's last signature is done sooner than a sleeping thread would wake.
const LAST_SIGNATURE: Duration = Duration::from_micros(100);

struct Work {
    staged: Arc<dyn Staged>,
    next: AtomicUsize,
    done: AtomicUsize,
    count: usize,
}

impl Work {
    /// Returns whether there was one left.
    fn sign_next(&self) -> bool {
        let index = self.next.fetch_add(1, Relaxed);
        if index < self.count {
            self.staged.sign(index);
            self.done.fetch_add(1, Relaxed);
            // A sync wakes several times, and would otherwise wait each time for the signing to end.
            std::thread::yield_now();
        }
        index < self.count
    }
}

static OFFERED: Mutex<VecDeque<Arc<Work>>> = Mutex::new(VecDeque::new());
static HELPERS: LazyLock<Vec<(Thread, Arc<Sidekick>)>> = LazyLock::new(|| {
    let others = std::thread::available_parallelism().map_or(0, |cores| cores.get() - 1);
    let start = |_| {
        let sidekick = Arc::new(Sidekick::default());
        let (own, thread) = (
            sidekick.clone(),
            std::thread::Builder::new().name("signer".to_owned()),
        );
        Some((
            thread.spawn(move || help(&own)).ok()?.thread().clone(),
            sidekick,
        ))
    };
    (0..others.min(MAX_HELPERS)).filter_map(start).collect()
});

fn help(sidekick: &Sidekick) {
    sidekick.is_this_thread();
    loop {
        let oldest = OFFERED.lock().front().cloned();
        match oldest {
            Some(work) => {
                while work.sign_next() {}
                OFFERED.lock().retain(|other| !Arc::ptr_eq(other, &work));
            }
            None => std::thread::park(),
        }
    }
}

pub struct Signing(Arc<Work>);

impl Signing {
    /// The helpers start at once.
    pub fn start(staged: &Arc<dyn Staged>, count: usize) -> Self {
        let count = if staged.signs_each_order() { count } else { 0 };
        let work = Arc::new(Work {
            staged: staged.clone(),
            next: 0.into(),
            done: 0.into(),
            count,
        });
        let wanted = count / SIGNATURES_WORTH_A_HELPER;
        if wanted > 0 && !HELPERS.is_empty() {
            let mut offered = OFFERED.lock();
            if offered.len() < MAX_OFFERED {
                offered.push_back(work.clone());
            }
            drop(offered);
            for (thread, sidekick) in HELPERS.iter().take(wanted) {
                sidekick.keep_off_this_core();
                thread.unpark();
            }
        }
        Self(work)
    }

    /// Signs what no helper has taken, and lets other tasks run in between.
    pub async fn finish(self) {
        if self.0.count >= SIGNATURES_WORTH_A_HELPER {
            // Other tasks offer their work first, so that the helpers never run dry.
            tokio::task::yield_now().await;
        }
        while (0..SIGNATURES_A_TURN).all(|_| self.0.sign_next()) {
            tokio::task::yield_now().await;
        }
        let started = Instant::now();
        while self.0.done.load(Relaxed) < self.0.count && started.elapsed() < LAST_SIGNATURE {
            std::thread::yield_now();
        }
    }
}
