//! A running ordermux, with a durable journal, a bearer token, request logs, and dollar limits
//! that never bind.

use std::path::PathBuf;
use std::process::Command;

use ordermux_sandbox::{Venue, keys};

use crate::caller::{BEARER, Caller};
use crate::process::Process;

const CLIENT: &str = "
[clients.desk]
token = { env = 'BEARER' }
scopes = ['admin']
requests_per_second = 1000000
[clients.desk.limits]
max_order_notional = 1e14
max_open_notional = 9e14
max_daily_notional = 9e14
";

/// Polymarket's budgets, too large to bind.
const ROOMY_BUDGETS: &str = "{ orders = { per_second = 100000, burst = 100000 }, \
    requests = 9000000, order_requests = 9000000, order_requests_10min = 9000000 }";

#[derive(Clone)]
pub struct Build {
    pub name: &'static str,
    pub binary: PathBuf,
}

pub struct Settings {
    pub journal: String,
    /// More lines for the client's table of limits.
    pub client_limits: String,
    /// Their tables in the configuration.
    pub venues: String,
}

impl Settings {
    pub fn on_sqlite(address: &str) -> Self {
        Self::of_venues(address, "'off'")
    }

    /// With Polymarket's rate budgets counted.
    pub fn metered(address: &str) -> Self {
        Self::of_venues(address, ROOMY_BUDGETS)
    }

    fn of_venues(address: &str, polymarket_rate_limit: &str) -> Self {
        let mut tables = String::new();
        for venue in Venue::ALL {
            let url = format!("http://{address}/{}", venue.name());
            let rate_limit = if venue == Venue::Polymarket {
                polymarket_rate_limit
            } else {
                "'off'"
            };
            tables += &venue_table(venue, &url, &format!("{url}/archive"));
            tables += &format!("rate_limit = {rate_limit}\n");
        }
        Self::with_tables(tables)
    }

    pub fn with_tables(venues: String) -> Self {
        Self {
            journal: "sqlite:journal.db".to_owned(),
            client_limits: String::new(),
            venues,
        }
    }
}

/// With the sandbox's keys, and no polling of resting orders.
pub fn venue_table(venue: Venue, url: &str, archive_url: &str) -> String {
    let signer = "private_key = { env = 'KEY' }";
    let clob = "api_key = { env = 'CLOB_KEY' }\napi_secret = { env = 'CLOB_SECRET' }\n\
        api_passphrase = { env = 'CLOB_PASSPHRASE' }";
    let own = match venue {
        Venue::Polymarket | Venue::Forkast => format!("{signer}\n{clob}"),
        Venue::Kuest => format!(
            "{signer}\n{clob}\nwallet = '{}'",
            keys::KUEST_DEPOSIT_WALLET
        ),
        Venue::Nado => format!("{signer}\narchive_url = '{archive_url}'"),
        Venue::Xt => "api_key = { env = 'XT_KEY' }\napi_secret = { env = 'XT_SECRET' }".to_owned(),
    };
    let name = venue.name();
    format!("[venues.{name}]\nkind = '{name}'\nurl = '{url}'\npoll_ms = 3600000\n{own}\n")
}

/// Beside the build, since a temporary folder may be in memory, where a sync costs nothing.
pub fn folder() -> tempfile::TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

pub struct Proxy {
    pub name: &'static str,
    pub process: Process,
    pub address: String,
    folder: tempfile::TempDir,
}

impl Proxy {
    pub fn start(build: &Build, settings: &Settings) -> Self {
        let folder = folder();
        let Settings {
            journal,
            client_limits,
            venues,
        } = settings;
        let server = "[server]\nlisten = '127.0.0.1:0'";
        let client = format!("{CLIENT}{client_limits}");
        let config = format!("{server}\n[journal]\nurl = '{journal}'\n{client}\n{venues}");
        std::fs::write(folder.path().join("ordermux.toml"), config).unwrap();
        Self::serve(build, folder)
    }

    /// On the journal of this proxy, whose process must have been stopped.
    pub fn start_again(self, build: &Build) -> Self {
        Self::serve(build, self.folder)
    }

    fn serve(build: &Build, folder: tempfile::TempDir) -> Self {
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        let mut command = Command::new(&build.binary);
        command.args(["serve", "--config", "ordermux.toml"]);
        command.current_dir(folder.path()).stderr(log);
        command.envs([
            ("BEARER", BEARER),
            ("KEY", keys::PRIVATE_KEY),
            ("CLOB_KEY", keys::CLOB_API_KEY),
            ("CLOB_SECRET", keys::CLOB_API_SECRET),
            ("CLOB_PASSPHRASE", keys::CLOB_API_PASSPHRASE),
            ("AWS_ACCESS_KEY_ID", "dummy"),
            ("AWS_SECRET_ACCESS_KEY", "dummy-secret"),
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("AWS_CONFIG_FILE", "/dev/null"),
            ("AWS_SHARED_CREDENTIALS_FILE", "/dev/null"),
            ("XT_KEY", keys::XT_API_KEY),
            ("XT_SECRET", keys::XT_API_SECRET),
        ]);
        let mut process = Process::start(&mut command);
        let line = process.line();
        Self {
            name: build.name,
            process,
            address: line.trim_start_matches("listening on http://").to_owned(),
            folder,
        }
    }

    pub fn journal_file(&self) -> PathBuf {
        self.folder.path().join("journal.db")
    }

    pub fn caller(&self) -> Caller {
        Caller::connect(&self.address)
    }
}
