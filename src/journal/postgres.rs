//! A connection to PostgreSQL. Every wait on it is bounded.

use std::borrow::Cow;
use std::collections::HashMap;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use futures_util::future::try_join_all;
use ordermux_core::secret::Secret;
use ordermux_core::tls;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio::runtime::Runtime;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config, Socket, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::db::{Batch, Cell, Cells, Db, Row, cells};
use super::{Error, Location, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const NOW: &str = "(extract(epoch FROM clock_timestamp()) * 1000000)::bigint";

/// A replica that freezes inside a transaction holds its locks for two seconds at most. A server
/// that is set to wait for more than its own disk keeps that setting. Triggers refuse the writes
/// of a session that does not name its format.
const SESSION: &str = "SET idle_in_transaction_session_timeout = '2s';
    SET client_min_messages = error;
    SET default_transaction_isolation = 'read committed';
    SET ordermux.format = '2';
    SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') = 'off'";

/// Every statement goes by an index. A plan that was cached while a table was small would go on
/// reading all of it.
const PLANNER: &str = "SET enable_seqscan = off; SET enable_hashjoin = off;
    SET enable_mergejoin = off; SET jit = off";

/// Nothing happens on a client unless its connection is polled.
pub type Connection =
    tokio_postgres::Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

pub fn read_url(url: &Secret) -> Result<Config> {
    let config = url.expose().parse::<Config>();
    let config = config.map_err(|_| Error::new("the PostgreSQL URL is malformed"))?;
    if let Some(password) = config.get_password() {
        // From here on it is redacted wherever it appears.
        Secret::new(&String::from_utf8_lossy(password));
    }
    Ok(config)
}

pub async fn connect(location: &Location) -> Result<(Client, Connection)> {
    let Location::Postgres { url, ca_file } = location else {
        return Err(Error::new("the journal is not on PostgreSQL"));
    };
    let mut config = read_url(url)?;
    let tls = choose_tls(&mut config, ca_file.as_deref())?;
    config.application_name("ordermux");
    let start = async {
        let (client, mut connection) = config.connect(tls).await?;
        tokio::select! {
            done = client.batch_execute(SESSION) => done?,
            ended = &mut connection => {
                ended?;
                return Err(Error::new("PostgreSQL closed the connection"));
            }
        }
        Ok((client, connection))
    };
    within(CONNECT_TIMEOUT, start).await
}

async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(limit, work).await;
    answer.map_err(|_| Error::new("PostgreSQL does not answer"))?
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        }
        Host::Unix(_) => true,
    }
}

/// Off loopback, TLS is required unless the URL says otherwise.
fn choose_tls(config: &mut Config, ca_file: Option<&Path>) -> Result<MakeRustlsConnect> {
    if config.get_ssl_mode() == SslMode::Prefer {
        if ca_file.is_none() && config.get_hosts().iter().all(is_local) {
            config.ssl_mode(SslMode::Disable);
        } else {
            config.ssl_mode(SslMode::Require);
        }
    }
    let tls = match ca_file {
        Some(file) => trusting(file)?,
        None => tls::client(config.get_ssl_mode() != SslMode::Disable).map_err(Error::new)?,
    };
    Ok(MakeRustlsConnect::new(tls))
}

fn trusting(ca_file: &Path) -> Result<rustls::ClientConfig> {
    let unreadable = |error: &dyn std::fmt::Display| {
        Error::new(format_args!("cannot read {}: {error}", ca_file.display()))
    };
    let mut roots = rustls::RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(ca_file).map_err(|error| unreadable(&error))? {
        let certificate = certificate.map_err(|error| unreadable(&error))?;
        roots.add(certificate).map_err(|error| unreadable(&error))?;
    }
    let builder = tls::client_builder().map_err(Error::new)?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

/// A blocking connection. It has a runtime of its own, so a query costs no hop between threads.
pub struct Postgres {
    client: Client,
    statements: HashMap<String, Statement>,
    timeout: Duration,
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // A plain drop would panic on an async thread.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl Postgres {
    /// No statement takes longer than `timeout`, here or on the server.
    pub fn connect(location: &Location, timeout: Duration) -> Result<Self> {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_all().build().map_err(Error::new)?;
        let connected = runtime.block_on(connect(location));
        let (client, connection) = match connected {
            Ok(connected) => connected,
            Err(error) => {
                // A plain drop would wait for a name lookup that hangs.
                runtime.shutdown_background();
                return Err(error);
            }
        };
        runtime.spawn(connection);
        let mut postgres = Self {
            client,
            statements: HashMap::new(),
            timeout,
            runtime: Some(runtime),
        };
        let millis = timeout.as_millis();
        postgres.script(&format!("{PLANNER}; SET statement_timeout = {millis}"))?;
        Ok(postgres)
    }

    fn wait<T>(
        &self,
        work: impl Future<Output = std::result::Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        let Some(runtime) = &self.runtime else {
            return Err(Error::new("the connection is closed"));
        };
        runtime.block_on(within(self.timeout, async { Ok(work.await?) }))
    }

    fn prepare(&mut self, sql: &str) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let native = sql.replace("$NOW", NOW).replace('?', "$");
        let statement = self.wait(self.client.prepare(&native))?;
        self.statements.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }
}

type Parameter<'a> = Box<dyn ToSql + Sync + 'a>;

fn as_int(cell: &Cell) -> Option<i64> {
    match cell {
        Cell::Int(value) => Some(*value),
        _ => None,
    }
}

fn as_text<'a>(cell: &'a Cell) -> Option<Cow<'a, str>> {
    match cell {
        // PostgreSQL refuses a NUL, and one refused record would stop all folding.
        Cell::Text(text) if text.contains('\0') => Some(text.replace('\0', "\u{fffd}").into()),
        Cell::Text(text) => Some(Cow::Borrowed(text)),
        _ => None,
    }
}

fn parameter<'a>(cell: &'a Cell) -> Parameter<'a> {
    match cell {
        Cell::Int(value) => Box::new(*value),
        _ => Box::new(as_text(cell)),
    }
}

fn borrowed<'a>(parameters: &'a [Parameter]) -> Vec<&'a (dyn ToSql + Sync)> {
    parameters.iter().map(|boxed| &**boxed as _).collect()
}

/// A batch's statement, and one array for each of its columns.
fn as_arrays<'a>(batch: &'a Batch, first: &Cells) -> (String, Vec<Parameter<'a>>) {
    let mut marks = Vec::new();
    let mut arrays: Vec<Parameter> = Vec::new();
    for (index, sample) in first.iter().enumerate() {
        let column = batch.rows.iter().filter_map(|row| row.get(index));
        if matches!(sample, Cell::Int(_)) {
            marks.push(format!("?{}::bigint[]", index + 1));
            arrays.push(Box::new(column.map(as_int).collect::<Vec<_>>()));
        } else {
            marks.push(format!("?{}::text[]", index + 1));
            arrays.push(Box::new(column.map(as_text).collect::<Vec<_>>()));
        }
    }
    let rows = format!("SELECT * FROM unnest({})", marks.join(", "));
    let sql = batch
        .sql
        .replace("$ROWS", &rows)
        .replace("$IN_ROWS", &format!("IN ({rows})"));
    (sql, arrays)
}

fn read_row(row: &tokio_postgres::Row) -> Result<Row> {
    let mut cells = Vec::with_capacity(row.len());
    for (index, column) in row.columns().iter().enumerate() {
        if *column.type_() == Type::INT8 {
            cells.push(row.try_get::<_, Option<i64>>(index)?.into());
        } else {
            cells.push(row.try_get::<_, Option<String>>(index)?.into());
        }
    }
    Ok(Row(cells))
}

fn read_rows(rows: &[tokio_postgres::Row]) -> Result<Vec<Row>> {
    rows.iter().map(read_row).collect()
}

impl Db for Postgres {
    fn is_shared(&self) -> bool {
        true
    }

    fn query(&mut self, sql: &str, cells: Cells) -> Result<Vec<Row>> {
        let statement = self.prepare(sql)?;
        let parameters: Vec<_> = cells.iter().map(parameter).collect();
        read_rows(&self.wait(self.client.query(&statement, &borrowed(&parameters)))?)
    }

    fn execute(&mut self, sql: &str, cells: Cells) -> Result<u64> {
        let statement = self.prepare(sql)?;
        let parameters: Vec<_> = cells.iter().map(parameter).collect();
        self.wait(self.client.execute(&statement, &borrowed(&parameters)))
    }

    fn run(&mut self, batches: &[Batch]) -> Result<Vec<Vec<Row>>> {
        let mut prepared = Vec::with_capacity(batches.len());
        for batch in batches {
            let Some(first) = batch.rows.first() else {
                prepared.push(None);
                continue;
            };
            let (sql, arrays) = as_arrays(batch, first);
            prepared.push(Some((self.prepare(&sql)?, arrays)));
        }
        // Each is sent when it is first polled, so they go out in order and together.
        let queries = prepared.iter().map(async |prepared| match prepared {
            Some((statement, arrays)) => self.client.query(statement, &borrowed(arrays)).await,
            None => Ok(Vec::new()),
        });
        let answers = self.wait(try_join_all(queries))?;
        answers.iter().map(|rows| read_rows(rows)).collect()
    }

    fn script(&mut self, sql: &str) -> Result<()> {
        self.wait(self.client.batch_execute(sql))
    }

    fn begin(&mut self) -> Result<()> {
        self.script("BEGIN")
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        let sql = "SELECT count(*) FROM pg_tables \
                   WHERE schemaname = current_schema() AND tablename::text = ?1";
        Ok(self.number(sql, cells![name])? > 0)
    }
}
