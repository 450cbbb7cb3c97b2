//! The processes under measurement, and the sums done on their times.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use ordermux_sandbox::keys::PRIVATE_KEY;

use crate::TOKEN_ID;
use crate::wire::Wire;

const BEARER: &str = "benchmark-token-0123456789";
/// What ordermux does behind its last reply is over by then, and so falls into no other contestant's turn.
pub const FOLDING: Duration = Duration::from_millis(100);
pub const VENUES: [&str; 5] = ["polymarket", "kuest", "forkast", "nado", "xt"];

pub struct Process {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.unwrap_or_else(|error| {
            panic!("{command:?}: {error}; benches/run.sh builds the peers")
        });
        Self {
            lines: BufReader::new(child.stdout.take().unwrap()).lines(),
            child,
        }
    }

    fn line(&mut self) -> String {
        self.lines.next().expect("the process ended").unwrap()
    }

    /// Has a peer send this many batches.
    pub fn turn(&mut self, count: usize) -> Vec<Duration> {
        writeln!(self.child.stdin.as_mut().unwrap(), "{count}").unwrap();
        self.line()
            .split(' ')
            .map(|nanos| Duration::from_nanos(nanos.parse().unwrap()))
            .collect()
    }

    /// User and system time, over all its threads.
    pub fn cpu(&self) -> Duration {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id())).unwrap();
        Duration::from_millis(
            10 * stat
                .split(' ')
                .skip(13)
                .take(2)
                .map(|ticks| ticks.parse::<u64>().unwrap())
                .sum::<u64>(),
        )
    }

    pub fn megabytes(&self) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let resident = status
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:"))
            .unwrap();
        resident
            .trim()
            .trim_end_matches(" kB")
            .parse::<f64>()
            .unwrap()
            * 1024.0
            / 1e6
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// The instant venue, and its address.
pub fn venue(delay_ms: u64) -> (Process, String) {
    let mut process = Process::start(
        Command::new(std::env::current_exe().unwrap()).args(["venue", &delay_ms.to_string()]),
    );
    let address = process.line();
    (process, address)
}

/// Beside the build, since a temporary folder may be in memory, where a sync costs nothing.
pub fn folder() -> tempfile::TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

pub struct Proxy {
    pub process: Process,
    address: String,
    _folder: tempfile::TempDir,
}

impl Proxy {
    /// With a durable journal, a bearer token, request logs, and dollar limits that never bind.
    pub fn start(venue: &str, journal: &str, metered: bool) -> Self {
        let limits =
            "max_order_notional = 1e14\nmax_open_notional = 9e14\nmax_daily_notional = 9e14";
        let mut config = format!(
            "[server]\nlisten = '127.0.0.1:0'\n[journal]\nurl = '{journal}'\n\
            [clients.desk]\ntoken = {{ env = 'BEARER' }}\nrequests_per_second = 1000000\n[clients.desk.limits]\n{limits}\n"
        );
        for name in VENUES {
            let api = "api_key = { env = 'API' }\napi_secret = { env = 'API' }";
            let keys = match name {
                "xt" => api.to_owned(),
                "nado" => {
                    format!(
                        "private_key = {{ env = 'KEY' }}\narchive_url = 'http://{venue}/nado/archive'"
                    )
                }
                "kuest" => format!(
                    "private_key = {{ env = 'KEY' }}\nwallet = '0x{:040}'\n{api}\napi_passphrase = {{ env = 'API' }}",
                    1
                ),
                _ => format!(
                    "private_key = {{ env = 'KEY' }}\n{api}\napi_passphrase = {{ env = 'API' }}"
                ),
            };
            let roomy = "{ orders = { per_second = 100000, burst = 100000 }, requests = 9000000, order_requests = 9000000, order_requests_10min = 9000000 }";
            let rate_limit = if metered && name == "polymarket" {
                roomy
            } else {
                "'off'"
            };
            config += &format!(
                "[venues.{name}]\nkind = '{name}'\nurl = 'http://{venue}/{name}'\nrate_limit = {rate_limit}\npoll_ms = 3600000\n{keys}\n"
            );
        }
        let folder = folder();
        std::fs::write(folder.path().join("ordermux.toml"), config).unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_ordermux"));
        command
            .arg("serve")
            .current_dir(folder.path())
            .stderr(std::fs::File::create(folder.path().join("log")).unwrap());
        let mut process = Process::start(command.envs([
            ("BEARER", BEARER),
            ("KEY", PRIVATE_KEY),
            ("API", &"AAAA".repeat(11)),
        ]));
        Self {
            address: process
                .line()
                .trim_start_matches("listening on http://")
                .to_owned(),
            process,
            _folder: folder,
        }
    }

    pub fn on_sqlite(venue: &str) -> Self {
        Self::start(venue, "sqlite:journal.db", false)
    }

    pub fn caller(&self) -> Caller {
        Caller {
            wire: Wire::connect(&self.address),
            random_ids: false,
        }
    }
}

pub struct Caller {
    wire: Wire,
    /// Otherwise they count up. Random ones each touch a page of their own in the journal's index.
    pub random_ids: bool,
}

#[derive(serde::Deserialize)]
struct Answer<'a> {
    #[serde(borrow)]
    results: Vec<Verdict<'a>>,
}

#[derive(serde::Deserialize)]
struct Verdict<'a> {
    outcome: &'a str,
}

impl Caller {
    /// From writing the body to having parsed the reply.
    pub fn batch(&mut self, venues: &[&str], each: usize, size: &str) -> Duration {
        let started = Instant::now();
        let order = |venue: &str, n: usize| {
            let (market, price) = match venue {
                "nado" => ("BTC-PERP", format!("{},\"post_only\":true", 60_000 + n)),
                "xt" => ("btc_usdt", (60_000 + n).to_string()),
                _ => (TOKEN_ID, format!("0.{}", 30 + n % 15)),
            };
            static COUNT: AtomicU64 = AtomicU64::new(0);
            let id = if self.random_ids {
                fastrand::u128(..)
            } else {
                COUNT.fetch_add(1, Relaxed).into()
            };
            format!(
                r#"{{"client_order_id":"{id:032x}","venue":"{venue}","market":"{market}","side":"buy","price":{price},"size":{size}}}"#
            )
        };
        let orders: Vec<_> = venues
            .iter()
            .flat_map(|venue| (0..each).map(|n| order(venue, n)))
            .collect();
        let reply = self.wire.post(
            "/v1/orders",
            BEARER,
            &format!(r#"{{"orders":[{}]}}"#, orders.join(",")),
        );
        let answer: Answer = serde_json::from_str(&reply).unwrap_or_else(|_| panic!("{reply}"));
        let (elapsed, expected) = (
            started.elapsed(),
            if size == crate::venue::REFUSED_SIZE {
                "rejected"
            } else {
                "accepted"
            },
        );
        assert!(
            answer
                .results
                .iter()
                .filter(|result| result.outcome == expected)
                .count()
                == orders.len(),
            "{reply:.900}"
        );
        elapsed
    }

    pub fn turn(&mut self, count: usize, venues: &[&str], each: usize) -> Vec<Duration> {
        (0..count).map(|_| self.batch(venues, each, "20")).collect()
    }
}

pub fn timed(count: usize, mut work: impl FnMut()) -> Vec<Duration> {
    let once = |_| {
        let started = Instant::now();
        work();
        started.elapsed()
    };
    (0..count).map(once).collect()
}

pub struct Times(Vec<Duration>);

impl Times {
    pub fn of(mut times: Vec<Duration>) -> Self {
        times.sort();
        Self(times)
    }

    /// In milliseconds.
    pub fn at(&self, percent: f64) -> f64 {
        self.0[((self.0.len() - 1) as f64 * percent / 100.0).round() as usize].as_secs_f64()
            * 1000.0
    }

    pub fn median(&self) -> f64 {
        self.at(50.0)
    }
}

impl std::fmt::Display for Times {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "p50 {:.3} ms, p99 {:.3} ms (n = {})",
            self.median(),
            self.at(99.0),
            self.0.len()
        )
    }
}

/// All the cores' time so far, and how much of it the host took away.
pub fn ticks() -> [f64; 2] {
    let stat = std::fs::read_to_string("/proc/stat").unwrap();
    let ticks: Vec<f64> = stat
        .split_whitespace()
        .skip(1)
        .take(8)
        .map(|ticks| ticks.parse().unwrap())
        .collect();
    [ticks.iter().sum(), ticks[7]]
}

/// Each contestant takes a turn in every round, so that all meet the same machine. One more round
/// comes first, to warm up.
pub fn in_turns<const N: usize>(
    rounds: usize,
    mut contestants: [&mut dyn FnMut() -> Vec<Duration>; N],
) -> [Times; N] {
    let mut all = [const { Vec::new() }; N];
    for round in 0..=rounds {
        for (times, turn) in all.iter_mut().zip(&mut contestants) {
            times.extend(turn().into_iter().filter(|_| round > 0));
            std::thread::sleep(FOLDING);
        }
    }
    all.map(Times::of)
}

/// Orders a second, from this many callers for each proxy sending batches of 15 back to back.
pub fn flood(proxies: &[Proxy], callers: usize, batches_each: usize) -> f64 {
    let started = Instant::now();
    std::thread::scope(|scope| {
        for mut caller in (0..callers).map(|n| proxies[n % proxies.len()].caller()) {
            scope.spawn(move || caller.turn(batches_each, &["polymarket"], 15));
        }
    });
    (callers * batches_each * 15) as f64 / started.elapsed().as_secs_f64()
}
