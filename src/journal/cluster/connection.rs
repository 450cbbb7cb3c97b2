//! One connection to PostgreSQL that opens when it is needed, and bounds every wait.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{poll_fn, try_join_all};
use tokio::sync::Notify;
use tokio::time::timeout;
use tokio_postgres::error::{DbError, Severity};
use tokio_postgres::types::ToSql;
use tokio_postgres::{AsyncMessage, Client, Row, Statement};
use tokio_util::task::AbortOnDropHandle;

use super::clock::DatabaseClock;
use crate::journal::{Error, Location, Result, postgres};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const QUERY_TIMEOUT: Duration = Duration::from_secs(5);
/// Nothing written here needs to outlast a crash of the server.
const SESSION: &str =
    "SET synchronous_commit = off; SET plan_cache_mode = force_generic_plan; SET jit = off";

pub type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

/// What this replica's connections share.
pub struct Database {
    pub location: Location,
    pub replica: i64,
    pub clock: DatabaseClock,
}

pub struct Connection {
    pub database: Arc<Database>,
    /// What it listens on.
    channel: Option<String>,
    notified: Arc<Notify>,
    session: Option<Session>,
}

struct Session {
    client: Client,
    statements: HashMap<&'static str, Statement>,
    _driver: AbortOnDropHandle<()>,
}

impl Connection {
    pub fn new(database: Arc<Database>, channel: Option<String>) -> Self {
        Self {
            database,
            channel,
            notified: Arc::default(),
            session: None,
        }
    }

    /// Completes after a notification on the channel.
    pub async fn notified(&self) {
        self.notified.notified().await;
    }

    /// After a failed query, it is still open only if the server refused the statement.
    pub fn is_open(&self) -> bool {
        let session = self.session.as_ref();
        session.is_some_and(|session| !session.client.is_closed())
    }

    pub fn close(&mut self) {
        self.session = None;
    }

    pub async fn open(&mut self) -> Result<()> {
        if !self.is_open() {
            self.session = None;
            let session = timeout(CONNECT_TIMEOUT, self.connect()).await;
            self.session = Some(session.map_err(|_| no_answer())??);
        }
        Ok(())
    }

    async fn connect(&self) -> Result<Session> {
        let (client, mut connection) = postgres::connect(&self.database.location).await?;
        let notified = self.notified.clone();
        let driver = AbortOnDropHandle::new(tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await
            {
                if matches!(message, AsyncMessage::Notification(_)) {
                    notified.notify_one();
                }
            }
        }));
        let script = match &self.channel {
            Some(channel) => format!("{SESSION}; LISTEN {channel}"),
            None => SESSION.to_owned(),
        };
        client.batch_execute(&script).await?;
        Ok(Session {
            client,
            statements: HashMap::new(),
            _driver: driver,
        })
    }

    pub async fn query(&mut self, sql: &'static str, values: Parameters<'_>) -> Result<Vec<Row>> {
        self.pipeline(&[(sql, values)]).await
    }

    pub async fn query_one(&mut self, sql: &'static str, values: Parameters<'_>) -> Result<Row> {
        let row = self.query(sql, values).await?.pop();
        row.ok_or_else(|| Error::new("a row that the replicas share is missing"))
    }

    /// Runs the statements in one round trip, each in its own transaction. Gives the last one's rows.
    pub async fn pipeline(
        &mut self,
        queries: &[(&'static str, Parameters<'_>)],
    ) -> Result<Vec<Row>> {
        let Some(session) = &mut self.session else {
            return Err(Error::new("PostgreSQL is not connected"));
        };
        match timeout(QUERY_TIMEOUT, session.run(queries)).await {
            Ok(Ok(rows)) => Ok(rows),
            Ok(Err(error)) => {
                let severity = error.as_db_error().and_then(DbError::parsed_severity);
                if severity != Some(Severity::Error) {
                    self.close();
                }
                Err(error.into())
            }
            Err(_elapsed) => {
                self.close();
                Err(no_answer())
            }
        }
    }
}

impl Session {
    async fn run(
        &mut self,
        queries: &[(&'static str, Parameters<'_>)],
    ) -> std::result::Result<Vec<Row>, tokio_postgres::Error> {
        let mut statements = Vec::new();
        for (sql, _) in queries {
            statements.push(self.prepare(sql).await?);
        }
        let mut answers = Vec::new();
        for (statement, (_, values)) in statements.iter().zip(queries) {
            answers.push(self.client.query(statement, values));
        }
        Ok(try_join_all(answers).await?.pop().unwrap_or_default())
    }

    async fn prepare(
        &mut self,
        sql: &'static str,
    ) -> std::result::Result<Statement, tokio_postgres::Error> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        let statement = self.client.prepare(sql).await?;
        self.statements.insert(sql, statement.clone());
        Ok(statement)
    }
}

fn no_answer() -> Error {
    Error::new("PostgreSQL does not answer")
}
