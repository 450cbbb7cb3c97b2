//! The shared engine. One advisory lock puts all replicas' writes in a single order, which makes
//! risk limits exact and event numbers gapless.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use futures_util::future::try_join_all;
use ordermux_core::secret::Secret;
use ordermux_core::tls;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio::runtime::Runtime;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::db::{Cell, Cells, Db, Error, Result, Row, Survives, cells};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const QUERY_TIMEOUT: Duration = Duration::from_secs(15);
/// A replica that freezes inside a transaction holds everyone's lock for this long at most.
const SESSION: &str =
    "SET idle_in_transaction_session_timeout = '2s'; SET client_min_messages = error";
const LOCK: &str = "SELECT pg_advisory_xact_lock(hashtext('ordermux ' || current_schema()))";

pub struct Postgres {
    client: Client,
    statements: HashMap<String, Statement>,
    /// Its own, so that a query costs no hop between threads.
    runtime: Driver,
}

struct Driver(Option<Runtime>);

impl Driver {
    fn run<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = std::result::Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        let runtime = self
            .0
            .as_ref()
            .ok_or_else(|| Error::new("the connection is closed"))?;
        let answer = runtime.block_on(async { tokio::time::timeout(limit, work).await });
        answer
            .map_err(|_| Error::new("PostgreSQL does not answer"))?
            .map_err(|error| {
                let cause = std::error::Error::source(&error).map(|cause| format!(": {cause}"));
                Error::new(format_args!(
                    "PostgreSQL: {error}{}",
                    cause.unwrap_or_default()
                ))
            })
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // A plain drop would panic on an async thread.
        self.0
            .take()
            .into_iter()
            .for_each(Runtime::shutdown_background);
    }
}

impl Postgres {
    pub fn connect(url: &Secret, ca_file: Option<&Path>) -> Result<Self> {
        let mut config: Config = url
            .expose()
            .parse()
            .map_err(|_| Error::new("the PostgreSQL URL is malformed"))?;
        config
            .get_password()
            .map(|password| Secret::new(&String::from_utf8_lossy(password)));
        if config.get_ssl_mode() == SslMode::Prefer {
            let is_local = |host: &Host| match host {
                Host::Tcp(name) => {
                    name == "localhost"
                        || name
                            .parse()
                            .is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
                }
                Host::Unix(_) => true,
            };
            let plain = ca_file.is_none() && config.get_hosts().iter().all(is_local);
            config.ssl_mode(if plain {
                SslMode::Disable
            } else {
                SslMode::Require
            });
        }
        let tls = match ca_file {
            Some(file) => trusting(file),
            None => tls::client(config.get_ssl_mode() != SslMode::Disable),
        };
        let tls = MakeRustlsConnect::new(tls.map_err(Error::new)?);
        let runtime = Driver(Some(
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .map_err(Error::new)?,
        ));
        let client = runtime.run(CONNECT_TIMEOUT, async {
            let (client, connection) = config.application_name("ordermux").connect(tls).await?;
            tokio::spawn(connection);
            client.batch_execute(SESSION).await.map(|()| client)
        })?;
        Ok(Self {
            client,
            statements: HashMap::new(),
            runtime,
        })
    }

    fn prepare(&mut self, sql: &str) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let statement = self
            .runtime
            .run(QUERY_TIMEOUT, self.client.prepare(&sql.replace('?', "$")))?;
        self.statements.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }
}

fn trusting(ca_file: &Path) -> std::result::Result<rustls::ClientConfig, String> {
    let unreadable =
        |error: &dyn std::fmt::Display| format!("cannot read {}: {error}", ca_file.display());
    let mut roots = rustls::RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(ca_file).map_err(|error| unreadable(&error))? {
        roots
            .add(certificate.map_err(|error| unreadable(&error))?)
            .map_err(|error| unreadable(&error))?;
    }
    Ok(tls::client_builder()?
        .with_root_certificates(roots)
        .with_no_client_auth())
}

fn parameters<'a>(cells: &'a Cells) -> Vec<&'a (dyn ToSql + Sync)> {
    let parameter = |cell: &'a Cell| -> &'a (dyn ToSql + Sync) {
        match cell {
            // Only text columns are ever null.
            Cell::Null => &None::<&str>,
            Cell::Int(value) => value,
            Cell::Text(value) => value,
        }
    };
    cells.iter().map(parameter).collect()
}

fn read(row: &tokio_postgres::Row) -> Result<Row> {
    let cell = |(index, column): (usize, &tokio_postgres::Column)| match *column.type_() {
        Type::INT8 => row.try_get::<_, Option<i64>>(index).map(Cell::from),
        _ => row.try_get::<_, Option<String>>(index).map(Cell::from),
    };
    row.columns()
        .iter()
        .enumerate()
        .map(cell)
        .collect::<std::result::Result<_, _>>()
        .map(Row)
        .map_err(Error::new)
}

impl Db for Postgres {
    fn query_each(&mut self, sql: &str, sets: &[Cells]) -> Result<Vec<Row>> {
        let (statement, sets) = (
            self.prepare(sql)?,
            sets.iter().map(parameters).collect::<Vec<_>>(),
        );
        // Pipelined: one round trip however many there are.
        let queries = try_join_all(sets.iter().map(|set| self.client.query(&statement, set)));
        self.runtime
            .run(QUERY_TIMEOUT, queries)?
            .iter()
            .flatten()
            .map(read)
            .collect()
    }

    fn execute_each(&mut self, sql: &str, sets: &[Cells]) -> Result<Vec<u64>> {
        let (statement, sets) = (
            self.prepare(sql)?,
            sets.iter().map(parameters).collect::<Vec<_>>(),
        );
        self.runtime.run(
            QUERY_TIMEOUT,
            try_join_all(sets.iter().map(|set| self.client.execute(&statement, set))),
        )
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        self.runtime
            .run(QUERY_TIMEOUT, self.client.batch_execute(sql))
    }

    fn begin(&mut self, survives: Survives) -> Result<()> {
        // A server set to wait for more than its own disk keeps that setting.
        let syncing = match survives {
            Survives::OurCrash => "SET LOCAL synchronous_commit = off",
            _ => {
                "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'"
            }
        };
        self.script(&format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; {syncing}; {LOCK}"
        ))
    }

    fn clock(&mut self) -> Result<i64> {
        self.number(
            "SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint",
            cells![],
        )
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        let sql = "SELECT count(*) FROM pg_tables WHERE schemaname = current_schema() AND tablename::text = ?1";
        Ok(self.number(sql, cells![name])? > 0)
    }
}
