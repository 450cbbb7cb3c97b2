//! Keeping a background thread off the core of whoever wakes it. A scheduler that packs short jobs
//! onto few cores would otherwise run the two in turn.

#[cfg(target_os = "linux")]
pub use linux::WorkerThread;

#[cfg(target_os = "linux")]
mod linux {
    use std::sync::OnceLock;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use rustix::thread::{CpuSet, Pid, gettid, sched_getaffinity, sched_getcpu, sched_setaffinity};

    #[derive(Default)]
    pub struct WorkerThread {
        thread: OnceLock<Pid>,
        /// The core that it is kept off, plus one.
        avoided: AtomicUsize,
    }

    impl WorkerThread {
        pub fn register_this_thread(&self) {
            self.thread.get_or_init(gettid);
        }

        /// It may use every other core that the caller may. A failure only costs time.
        pub fn keep_off_this_core(&self) {
            let Some(thread) = self.thread.get() else {
                return;
            };
            let core = sched_getcpu();
            let was_avoided = self.avoided.swap(core + 1, Ordering::Relaxed) == core + 1;
            if was_avoided || core >= CpuSet::MAX_CPU {
                return;
            }
            if let Ok(mut others) = sched_getaffinity(None) {
                others.unset(core);
                let _ = sched_setaffinity(Some(*thread), &others);
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
#[derive(Default)]
pub struct WorkerThread;

#[cfg(not(target_os = "linux"))]
impl WorkerThread {
    pub fn register_this_thread(&self) {}

    pub fn keep_off_this_core(&self) {}
}
