//! Signing a request's orders on its own task, with help from a thread for each other core.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread::Thread;
use std::time::Duration;

use ordermux_core::{Staged, clock};
use parking_lot::Mutex;

use super::worker_thread::WorkerThread;
use crate::runtime::bounds::guarded_call;

const MAX_HELPERS: usize = 8;
/// Waking a thread takes about as long as a signature.
const SIGNATURES_WORTH_A_HELPER: usize = 4;
/// Beyond this the helpers are so far behind that a task does better alone.
const MAX_OFFERED: usize = 64;
const SIGNATURES_A_TURN: usize = 16;
/// A helper's last signature is done sooner than a sleeping thread would wake.
const LAST_SIGNATURE: Duration = Duration::from_micros(100);

static OFFERED: Mutex<VecDeque<Arc<Work>>> = Mutex::new(VecDeque::new());
static HELPERS: LazyLock<Vec<Helper>> = LazyLock::new(start_helpers);

struct Work {
    staged: Arc<dyn Staged>,
    count: usize,
    next: AtomicUsize,
    done: AtomicUsize,
}

impl Work {
    /// Returns whether there was one left.
    fn sign_next(&self) -> bool {
        let index = self.next.fetch_add(1, Ordering::Relaxed);
        if index >= self.count {
            return false;
        }
        // `send` signs whatever is still unsigned, so it will meet the same fault.
        let _ = guarded_call(|| self.staged.sign(index));
        self.done.fetch_add(1, Ordering::Relaxed);
        // A sync wakes several times, and would otherwise wait each time for the signing to end.
        std::thread::yield_now();
        true
    }

    fn is_done(&self) -> bool {
        self.done.load(Ordering::Relaxed) >= self.count
    }
}

struct Helper {
    thread: Thread,
    worker: Arc<WorkerThread>,
}

fn start_helpers() -> Vec<Helper> {
    let other_cores = std::thread::available_parallelism().map_or(0, |cores| cores.get() - 1);
    let mut helpers = Vec::new();
    for _ in 0..other_cores.min(MAX_HELPERS) {
        let worker = Arc::new(WorkerThread::default());
        let own = worker.clone();
        let builder = std::thread::Builder::new().name("signer".to_owned());
        if let Ok(started) = builder.spawn(move || help(&own)) {
            let thread = started.thread().clone();
            helpers.push(Helper { thread, worker });
        }
    }
    helpers
}

fn help(worker: &WorkerThread) {
    worker.register_this_thread();
    loop {
        let oldest = OFFERED.lock().front().cloned();
        let Some(work) = oldest else {
            std::thread::park();
            continue;
        };
        while work.sign_next() {}
        OFFERED.lock().retain(|other| !Arc::ptr_eq(other, &work));
    }
}

fn offer(work: &Arc<Work>) {
    let wanted = work.count / SIGNATURES_WORTH_A_HELPER;
    if wanted == 0 || HELPERS.is_empty() {
        return;
    }
    let mut offered = OFFERED.lock();
    if offered.len() < MAX_OFFERED {
        offered.push_back(work.clone());
    }
    drop(offered);
    for helper in HELPERS.iter().take(wanted) {
        helper.worker.keep_off_this_core();
        helper.thread.unpark();
    }
}

pub struct Signing(Arc<Work>);

impl Signing {
    /// The helpers start at once.
    pub fn start(staged: &Arc<dyn Staged>, count: usize) -> Self {
        let signs_each_order = guarded_call(|| staged.signs_each_order()).unwrap_or(false);
        let work = Arc::new(Work {
            staged: staged.clone(),
            count: if signs_each_order { count } else { 0 },
            next: AtomicUsize::new(0),
            done: AtomicUsize::new(0),
        });
        offer(&work);
        Self(work)
    }

    /// Signs what no helper has taken, and lets other tasks run in between.
    pub async fn finish(self) {
        let work = self.0;
        let mut signed = 0;
        while work.sign_next() {
            signed += 1;
            if signed % SIGNATURES_A_TURN == 0 {
                tokio::task::yield_now().await;
            }
        }
        let give_up_at = clock::monotonic() + LAST_SIGNATURE;
        while !work.is_done() && clock::monotonic() < give_up_at {
            std::thread::yield_now();
        }
    }
}
