//! What every section is given: the builds to compare, and the venues.

use std::path::PathBuf;

use crate::proxy::{Build, Proxy, Settings};
use crate::venue::Venues;

pub struct Bench {
    /// This checkout's, and then the baseline if there is one.
    pub builds: Vec<Build>,
    /// They answer at once.
    pub venues: Venues,
    is_quick: bool,
}

impl Bench {
    pub fn new(is_quick: bool) -> Self {
        let mut builds = vec![Build {
            name: "ordermux",
            binary: PathBuf::from(env!("CARGO_BIN_EXE_ordermux")),
        }];
        if let Some(path) = std::env::var_os("ORDERMUX_BASELINE") {
            builds.push(Build {
                name: "baseline",
                binary: std::fs::canonicalize(path).expect("ORDERMUX_BASELINE names no file"),
            });
        }
        Self {
            builds,
            venues: Venues::start(0),
            is_quick,
        }
    }

    /// A hundredth of it in a quick run, which only shows that the benchmark works.
    pub fn scaled(&self, count: usize) -> usize {
        if self.is_quick {
            count.div_ceil(100)
        } else {
            count
        }
    }

    pub fn settings(&self) -> Settings {
        Settings::on_sqlite(&self.venues.address)
    }

    /// One proxy of each build, on an empty SQLite journal.
    pub fn proxies(&self) -> Vec<Proxy> {
        let start = |build| Proxy::start(build, &self.settings());
        self.builds.iter().map(start).collect()
    }
}
