//! A private PostgreSQL server, with a database for each journal.

#[path = "../../tests/e2e/harness/postgres.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod postgres;

pub struct Server {
    cluster: postgres::Cluster,
    databases: usize,
}

impl Server {
    pub fn start() -> Self {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        Self {
            cluster: runtime.block_on(postgres::Cluster::start()),
            databases: 0,
        }
    }

    /// Returns its URL.
    pub fn new_database(&mut self) -> String {
        self.databases += 1;
        let name = format!("journal_{}", self.databases);
        self.cluster.sql(&format!("CREATE DATABASE {name}"));
        format!("postgres://ordermux@127.0.0.1:{}/{name}", self.cluster.port)
    }
}
