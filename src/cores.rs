//! Keeping a background thread off the core of whoever wakes it. A scheduler that packs short jobs
//! onto few cores would otherwise run the two in turn.

#[cfg(target_os = "linux")]
pub use linux::Sidekick;

#[cfg(target_os = "linux")]
mod linux {
    use std::sync::OnceLock;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use rustix::thread::{CpuSet, Pid, gettid, sched_getaffinity, sched_getcpu, sched_setaffinity};

    #[derive(Default)]
    pub struct Sidekick {
        thread: OnceLock<Pid>,
        /// The core that it is kept off, plus one.
        avoided: AtomicUsize,
    }

    impl Sidekick {
        pub fn is_this_thread(&self) {
            self.thread.get_or_init(gettid);
        }

        /// It may use every other core that the caller may. A failure only costs time.
        pub fn keep_off_this_core(&self) {
            let (Some(thread), core) = (self.thread.get(), sched_getcpu()) else {
                return;
            };
            if self.avoided.swap(core + 1, Relaxed) != core + 1
                && core < CpuSet::MAX_CPU
                && let Ok(mut others) = sched_getaffinity(None)
            {
                others.unset(core);
                let _ = sched_setaffinity(Some(*thread), &others);
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
#[derive(Default)]
pub struct Sidekick;

#[cfg(not(target_os = "linux"))]
impl Sidekick {
    pub fn is_this_thread(&self) {}

    pub fn keep_off_this_core(&self) {}
}
