//! Child processes, and what Linux tells of them and of the host.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Lines, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

/// Linux counts CPU time in these.
const TICK: Duration = Duration::from_millis(10);

/// Killed when dropped.
pub struct Process {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.unwrap_or_else(|error| {
            let program = command.get_program().display();
            panic!("{program}: {error}; benches/run.sh builds the peers")
        });
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self { child, lines }
    }

    pub fn line(&mut self) -> String {
        self.lines.next().expect("the process ended").unwrap()
    }

    /// Has a peer send this many batches.
    pub fn turn(&mut self, count: usize) -> Vec<Duration> {
        writeln!(self.child.stdin.as_mut().unwrap(), "{count}").unwrap();
        let time = |nanos: &str| Duration::from_nanos(nanos.parse().unwrap());
        self.line().split(' ').map(time).collect()
    }

    /// Sends the signal, and waits for the process to end.
    pub fn stop(&mut self, signal: &str) {
        let script = format!("kill -{signal} {}", self.child.id());
        let sent = Command::new("sh").args(["-c", &script]).status().unwrap();
        assert!(sent.success());
        self.child.wait().unwrap();
    }

    fn folder(&self) -> PathBuf {
        Path::new("/proc").join(self.child.id().to_string())
    }

    /// User and system time, over all its threads.
    pub fn cpu(&self) -> Duration {
        let stat = std::fs::read_to_string(self.folder().join("stat")).unwrap();
        let (_, after_name) = stat.rsplit_once(") ").unwrap();
        let user_and_system = after_name.split(' ').skip(11).take(2);
        let ticks = user_and_system.map(|ticks| ticks.parse::<u32>().unwrap());
        TICK * ticks.sum()
    }

    /// Waits up to a minute for it to use less than a tenth of a core.
    pub fn wait_until_idle(&self) {
        let period = Duration::from_millis(300);
        for _ in 0..200 {
            let before = self.cpu();
            std::thread::sleep(period);
            if self.cpu() - before < period / 10 {
                return;
            }
        }
    }

    pub fn megabytes(&self) -> f64 {
        self.memory("VmRSS")
    }

    pub fn peak_megabytes(&self) -> f64 {
        self.memory("VmHWM")
    }

    fn memory(&self, field: &str) -> f64 {
        let status = std::fs::read_to_string(self.folder().join("status")).unwrap();
        let kibibytes = status_field(&status, field).trim_end_matches(" kB");
        kibibytes.parse::<f64>().unwrap() * 1024.0 / 1e6
    }

    /// How often its threads have gone to sleep, by their name.
    pub fn voluntary_switches(&self) -> BTreeMap<String, i64> {
        let mut switches = BTreeMap::new();
        for task in std::fs::read_dir(self.folder().join("task")).unwrap() {
            let Ok(status) = std::fs::read_to_string(task.unwrap().path().join("status")) else {
                // The thread has just ended.
                continue;
            };
            let name = status_field(&status, "Name");
            let name = name.trim_end_matches(|it: char| it.is_ascii_digit() || it == '-');
            let count = status_field(&status, "voluntary_ctxt_switches");
            *switches.entry(name.to_owned()).or_default() += count.parse::<i64>().unwrap();
        }
        switches
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn status_field<'a>(status: &'a str, name: &str) -> &'a str {
    let value = |line: &'a str| line.strip_prefix(name)?.strip_prefix(':');
    status.lines().find_map(value).unwrap().trim()
}

/// All the cores' time so far, and how much of it the host took away.
pub struct HostTime {
    all: f64,
    stolen: f64,
}

impl HostTime {
    pub fn read() -> Self {
        let stat = std::fs::read_to_string("/proc/stat").unwrap();
        let fields = stat.split_whitespace().skip(1).take(8);
        let ticks: Vec<f64> = fields.map(|ticks| ticks.parse().unwrap()).collect();
        Self {
            all: ticks.iter().sum(),
            stolen: ticks[7],
        }
    }

    pub fn percent_stolen_since(&self, earlier: &Self) -> f64 {
        100.0 * (self.stolen - earlier.stolen) / (self.all - earlier.all).max(1.0)
    }
}
