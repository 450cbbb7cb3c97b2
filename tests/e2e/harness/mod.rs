//! A sandbox, a configuration for it, and a proxy that runs on both.

pub mod clob;
pub mod direct;
#[cfg(target_os = "linux")]
pub mod host;
pub mod kms;
pub mod postgres;
mod proxy;
pub mod relay;

use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use ordermux_core::Decimal;
pub use ordermux_core::json::Fields;
pub use ordermux_sandbox::{Fault, Options, Route, Sandbox, Venue, keys, markets};
pub use proxy::{Api, Proxy, Reply, command, http};
pub use serde_json::{Value, json};
pub use tokio::time::sleep;

pub const DESK: &str = "desk-token-0123456789";
pub const OTHER: &str = "other-token-0123456789";
pub const READER: &str = "reader-token-0123456789";
pub const ADMIN: &str = "admin-token-0123456789";
/// Generous, since a loaded machine is slow; a test that passes never waits it out.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Engine {
    #[default]
    Sqlite,
    Postgres,
}

#[derive(Clone, Default)]
pub struct Setup {
    pub engine: Engine,
    pub sandbox: Options,
    pub polled: bool,
    /// The published rate limits, which the sandbox then enforces.
    pub limited: bool,
    /// Lines for a table, in place of those with the same keys. `venues.*` is every venue.
    pub settings: Vec<(String, String)>,
}

impl Setup {
    pub fn on(engine: Engine) -> Self {
        Self {
            engine,
            ..Self::default()
        }
    }

    /// With no streams.
    pub fn polled(self) -> Self {
        Self {
            polled: true,
            ..self
        }
    }

    pub fn limited(self) -> Self {
        Self {
            limited: true,
            ..self
        }
    }

    pub fn set(mut self, table: &str, lines: &str) -> Self {
        self.settings.extend(
            lines
                .lines()
                .map(|line| (table.to_owned(), line.trim().to_owned())),
        );
        self
    }

    /// Everything but the proxy.
    pub async fn stage(self) -> Stage {
        let is_daily = |(_, lines): &(String, String)| lines.contains("max_daily_");
        if self.settings.iter().any(is_daily) {
            stay_within_one_day().await;
        }
        let sandbox = Sandbox::start(Options {
            enforce_limits: self.limited,
            ..self.sandbox.clone()
        })
        .await
        .unwrap();
        let postgres = if self.engine == Engine::Postgres {
            Some(postgres::Cluster::start().await)
        } else {
            None
        };
        let stage = Stage {
            sandbox,
            postgres,
            folder: tempfile::tempdir().unwrap(),
            setup: self,
        };
        stage.write(&stage.setup);
        stage
    }

    pub async fn start(self) -> Rig {
        let stage = self.stage().await;
        Rig {
            proxy: Proxy::start(&stage.file()).await,
            stage,
        }
    }
}

pub struct Stage {
    pub sandbox: Sandbox,
    pub postgres: Option<postgres::Cluster>,
    pub folder: tempfile::TempDir,
    pub setup: Setup,
}

impl Stage {
    pub fn file(&self) -> PathBuf {
        self.folder.path().join("ordermux.toml")
    }

    /// Moves the venues to TLS, under an authority of the sandbox's own.
    pub fn serve_tls(&self, alpn: ordermux_sandbox::Alpn) {
        let authority = self.sandbox.serve_tls(alpn).unwrap();
        std::fs::write(self.authorities(), authority).unwrap();
        self.write(&self.setup);
    }

    pub fn authorities(&self) -> PathBuf {
        self.folder.path().join("authorities.pem")
    }

    /// The shell command that makes a proxy trust that authority.
    pub fn trust_sandbox(&self) -> String {
        format!("export SSL_CERT_FILE='{}'", self.authorities().display())
    }

    pub fn write(&self, setup: &Setup) {
        std::fs::write(self.file(), self.config(setup)).unwrap();
    }

    /// A line that is only a key removes it, and one that is only `-` removes its table.
    pub fn config(&self, setup: &Setup) -> String {
        let mut all = Setup::default().set("server", "listen = '127.0.0.1:0'");
        for (name, scope) in [
            ("desk", "trade"),
            ("other", "trade"),
            ("reader", "read"),
            ("admin", "admin"),
        ] {
            all = all.set(
                &format!("clients.{name}"),
                &format!(
                    "token = {{ env = 'TOKEN_{}' }}\nscopes = ['{scope}']",
                    name.to_uppercase()
                ),
            );
        }
        if let Some(cluster) = &self.postgres {
            all = all.set("journal", &format!("url = '{}'", cluster.url()));
        }
        for venue in Venue::ALL {
            let own = match venue {
                Venue::Kuest => {
                    format!(
                        "private_key = {{ env = 'KEY' }}\nwallet = '{}'",
                        keys::KUEST_DEPOSIT_WALLET
                    )
                }
                Venue::Nado => {
                    format!(
                        "private_key = {{ env = 'KEY' }}\narchive_url = '{}'",
                        self.sandbox.archive_url()
                    )
                }
                Venue::Xt => {
                    "api_key = { env = 'XT_KEY' }\napi_secret = { env = 'XT_SECRET' }".to_owned()
                }
                _ => "private_key = { env = 'KEY' }".to_owned(),
            };
            let table = format!("venues.{}", venue.name());
            all = all.set(
                &table,
                &format!(
                    "kind = '{}'\nurl = '{}'\npoll_ms = 200\n{own}",
                    venue.name(),
                    self.sandbox.url(venue)
                ),
            );
            if let Some(url) = self.sandbox.stream_url(venue) {
                all = all.set(
                    &table,
                    &format!("stream_url = '{url}'\nstream = {}", !setup.polled),
                );
            }
            // No book stream: a test that sets a book and then trades would race with it.
            for (key, url) in [
                ("data_url", self.sandbox.data_url(venue)),
                ("catalogue_url", self.sandbox.catalogue_url(venue)),
            ] {
                if let Some(url) = url {
                    all = all.set(&table, &format!("{key} = '{url}'"));
                }
            }
            all = all.set(
                &table,
                if setup.limited {
                    ""
                } else {
                    "rate_limit = 'off'"
                },
            );
            all.settings.extend(
                setup
                    .settings
                    .iter()
                    .filter(|(name, _)| name == "venues.*")
                    .map(|(_, line)| (table.clone(), line.clone())),
            );
        }
        let mut tables = std::collections::BTreeMap::<&str, Vec<&str>>::new();
        let key = |line: &str| line.split(' ').next().unwrap().to_owned();
        for (table, line) in all
            .settings
            .iter()
            .chain(&setup.settings)
            .filter(|(name, _)| name != "venues.*")
        {
            let lines = tables.entry(table).or_default();
            lines.retain(|other| key(other) != key(line));
            lines.extend(Some(line.as_str()).filter(|line| line.contains('=') || *line == "-"));
        }
        tables
            .iter()
            .filter(|(_, lines)| !lines.contains(&"-"))
            .map(|(name, lines)| format!("[{name}]\n{}\n\n", lines.join("\n")))
            .collect()
    }

    pub fn count(&self, venue: Venue, route: Route) -> usize {
        self.sandbox
            .requests(venue)
            .iter()
            .filter(|request| request.kind == route)
            .count()
    }

    pub fn open_at(&self, venue: Venue) -> usize {
        self.sandbox
            .orders(venue)
            .iter()
            .filter(|order| order.open)
            .count()
    }

    /// Waits until nothing rests at the venue.
    pub async fn cleared_within(&self, venue: Venue, limit: Duration) {
        let what = format!("the cancels at {venue:?}");
        within(limit, &what, async || self.open_at(venue) == 0).await;
    }

    pub fn fill(&self, venue: Venue, result: &Value, size: &str) -> String {
        self.sandbox
            .fill(venue, result.text(&["venue_order_id"]), dec(size))
            .unwrap()
    }
}

pub struct Rig {
    pub proxy: Proxy,
    pub stage: Stage,
}

impl std::ops::Deref for Rig {
    type Target = Stage;

    fn deref(&self) -> &Stage {
        &self.stage
    }
}

impl Rig {
    pub fn desk(&self) -> Api {
        self.proxy.api(DESK)
    }

    pub fn admin(&self) -> Api {
        self.proxy.api(ADMIN)
    }

    pub async fn crash_and_restart(&mut self) {
        self.proxy.kill().await;
        self.proxy = Proxy::start(&self.file()).await;
    }

    /// Edits the file and waits until the proxy has acted on it.
    pub async fn reconfigure(&self, setup: &Setup) {
        self.rewrite_config(&self.config(setup)).await;
    }

    pub async fn rewrite_config(&self, text: &str) {
        let reloads = async || {
            self.admin().get("/v1/status").await.ok()["audit"]
                .as_array()
                .unwrap()
                .len()
        };
        let before = reloads().await;
        std::fs::write(self.file(), text).unwrap();
        until("the reload", async || reloads().await > before).await;
    }

    pub async fn streams_up(&self) {
        let is_up =
            |venue: &Value| venue["capabilities"]["stream"] == false || venue["streaming"] == true;
        until("the streams", async || {
            self.admin().get("/v1/venues").await.ok()["venues"]
                .as_array()
                .unwrap()
                .iter()
                .all(is_up)
        })
        .await;
    }
}

pub fn dec(text: &str) -> Decimal {
    text.parse().unwrap()
}

pub const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

#[derive(Clone, Copy)]
pub struct Stopwatch(Instant);

#[expect(clippy::disallowed_methods, reason = "the tests' one clock")]
impl Stopwatch {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn elapsed(self) -> Duration {
        self.0.elapsed()
    }
}

/// Daily totals start again at midnight UTC, so a test of them waits for one that is near.
async fn stay_within_one_day() {
    const DAY_MS: i64 = 86_400_000;
    let left = DAY_MS - ordermux_core::clock::now_ms() % DAY_MS;
    let left = millis(left.unsigned_abs());
    if left < PATIENCE * 2 {
        sleep(left + millis(1000)).await;
    }
}

pub async fn until(what: &str, done: impl AsyncFnMut() -> bool) {
    within(PATIENCE, what, done).await;
}

/// For what is wrong if it comes late. Give several times what it should take.
pub async fn within(limit: Duration, what: &str, mut done: impl AsyncFnMut() -> bool) {
    let started = Stopwatch::start();
    while !done().await {
        assert!(started.elapsed() < limit, "gave up waiting for {what}");
        sleep(millis(25)).await;
    }
}

pub fn market(venue: Venue) -> &'static str {
    match venue {
        Venue::Polymarket => markets::POLYMARKET,
        Venue::Kuest => markets::KUEST,
        Venue::Forkast => markets::FORKAST,
        Venue::Nado => "BTC-PERP",
        Venue::Xt => "btc_usdt",
    }
}

pub fn is_prediction(venue: Venue) -> bool {
    !matches!(venue, Venue::Nado | Venue::Xt)
}

/// A buy of 20 that rests below the book.
pub fn resting(venue: Venue, id: &str) -> Value {
    let price = if is_prediction(venue) { "0.3" } else { "60000" };
    json!({"client_order_id": id, "venue": venue.name(), "market": market(venue), "side": "buy", "price": price, "size": "20"})
}

/// `count` resting orders, whose ids are `prefix` and a number.
pub fn many_resting(venue: Venue, prefix: &str, count: usize) -> Vec<Value> {
    let order = |n| resting(venue, &format!("{prefix}{n}"));
    (0..count).map(order).collect()
}

/// `base` with these fields set.
pub fn with(mut base: Value, fields: Value) -> Value {
    base.as_object_mut()
        .unwrap()
        .extend(fields.as_object().unwrap().clone());
    base
}

/// The outcome, followed by the error's code if there is one.
pub fn verdict(result: &Value) -> String {
    format!(
        "{} {}",
        result.text(&["outcome"]),
        result["error"].text(&["code"])
    )
    .trim()
    .to_owned()
}

pub fn verdicts(results: &[Value]) -> Vec<String> {
    results.iter().map(verdict).collect()
}

pub fn reply(status: u16, body: &str) -> Fault {
    Fault::Reply {
        status,
        body: body.to_owned(),
        retry_after: None,
    }
}

/// Runs the scenario for all five venues side by side.
pub async fn on_every_venue(scenario: impl AsyncFn(Venue)) {
    futures_util::future::join_all(Venue::ALL.map(|venue| scenario(venue))).await;
}
