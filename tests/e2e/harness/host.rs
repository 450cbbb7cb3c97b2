//! Faults of the machine, as only the proxy's process sees them: a disk that refuses writes or
//! never syncs, and a wall clock that is stepped.

use std::path::{Path, PathBuf};

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::*;

/// A proxy on a machine that can go wrong.
pub struct Host {
    pub rig: Rig,
}

impl std::ops::Deref for Host {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

/// With the C compiler that SQLite's build needs anyway.
fn build_library(folder: &Path) -> PathBuf {
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/harness/host.c");
    let library = folder.join("host.so");
    let mut compiler = std::process::Command::new("cc");
    compiler.args(["-shared", "-fPIC", source, "-o"]);
    assert!(compiler.arg(&library).status().unwrap().success());
    library
}

impl Host {
    pub async fn start(setup: Setup) -> Self {
        let stage = setup.stage().await;
        let folder = stage.folder.path();
        // A write past the limit on file sizes then fails, and does not end the process.
        let shell = format!(
            "trap '' XFSZ; export HOST_FAULTS='{}' LD_PRELOAD='{}'",
            folder.display(),
            build_library(folder).display()
        );
        let proxy = Proxy::start_after(&stage.file(), &shell).await;
        let rig = Rig { proxy, stage };
        Self { rig }
    }

    /// Every write fails, as on a full disk.
    pub fn refuse_writes(&self) {
        self.limit_files(Some(0));
    }

    pub fn hang_syncs(&self) {
        self.switch_on("hung-syncs");
    }

    pub fn mend_disk(&self) {
        self.limit_files(None);
        let switch = self.folder.path().join("hung-syncs");
        if switch.exists() {
            std::fs::remove_file(switch).unwrap();
        }
    }

    /// By 30 s.
    pub fn set_clock_back(&self) {
        self.switch_on("clock-back");
    }

    /// By 30 s.
    pub fn set_clock_ahead(&self) {
        self.switch_on("clock-ahead");
    }

    fn switch_on(&self, fault: &str) {
        std::fs::write(self.folder.path().join(fault), "").unwrap();
    }

    fn limit_files(&self, bytes: Option<u64>) {
        let proxy = Pid::from_raw(self.proxy.id().cast_signed());
        let limit = Rlimit {
            current: bytes,
            maximum: None,
        };
        prlimit(proxy, Resource::Fsize, limit).unwrap();
    }
}
