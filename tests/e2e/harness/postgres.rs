//! A private PostgreSQL cluster on loopback, for one test.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

pub struct Cluster {
    folder: tempfile::TempDir,
    pub port: u16,
}

/// Debian keeps the server's programs off the PATH.
fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten();
    versions
        .map(|version| version.path().join("bin").join(name))
        .filter(|path| path.exists())
        .max()
        .unwrap_or(name.into())
}

/// Below the ports that the kernel hands out, so that no connection takes it while the server is down.
fn free_port() -> u16 {
    loop {
        let port = fastrand::u16(10_000..30_000);
        if std::net::TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}

impl Cluster {
    pub async fn start() -> Self {
        let port = free_port();
        let cluster = Self {
            folder: tempfile::tempdir().unwrap(),
            port,
        };
        std::fs::set_permissions(
            cluster.folder.path(),
            std::fs::Permissions::from_mode(0o777),
        )
        .unwrap();
        cluster.run(
            "initdb",
            &[
                "--no-sync",
                "--auth=trust",
                "--username=ordermux",
                "--encoding=UTF8",
                "--locale=C",
            ],
        );
        cluster.configure(&format!(
            "port = {port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''"
        ));
        cluster.up();
        cluster
    }

    pub fn url(&self) -> String {
        format!("postgres://ordermux@127.0.0.1:{}/postgres", self.port)
    }

    pub fn configure(&self, lines: &str) {
        let file = self.folder.path().join("data/postgresql.conf");
        std::fs::write(
            &file,
            format!("{}\n{lines}\n", std::fs::read_to_string(&file).unwrap()),
        )
        .unwrap();
    }

    /// A file that only the server can read.
    pub fn give(&self, name: &str, text: &str) {
        let (data, file) = (
            self.folder.path().join("data"),
            self.folder.path().join("data").join(name),
        );
        std::fs::write(&file, text).unwrap();
        std::fs::set_permissions(&file, std::fs::Permissions::from_mode(0o600)).unwrap();
        std::os::unix::fs::chown(file, Some(data.metadata().unwrap().uid()), None).unwrap();
    }

    fn command(&self, name: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(program(name));
        command
            .args(arguments)
            .current_dir(self.folder.path())
            .env("PGDATA", "data");
        if self.folder.path().metadata().unwrap().uid() == 0 {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn run(&self, name: &str, arguments: &[&str]) -> String {
        let output = self
            .command(name, arguments)
            .output()
            .expect("PostgreSQL must be installed");
        assert!(
            output.status.success(),
            "{name}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }

    pub fn sql(&self, sql: &str) -> String {
        self.run(
            "psql",
            &["--no-psqlrc", "-At", "-d", &self.url(), "-c", sql],
        )
    }

    /// A session that stays open, unlike that of `sql`.
    pub async fn connect(&self, application: &str) -> tokio_postgres::Client {
        let url = format!("{}?application_name={application}", self.url());
        let connected = tokio_postgres::connect(&url, tokio_postgres::NoTls).await;
        let (client, connection) = connected.unwrap();
        tokio::spawn(connection);
        client
    }

    pub fn up(&self) {
        self.run("pg_ctl", &["start", "--wait", "--log=log"]);
    }

    /// As a crash would.
    pub fn down(&self) {
        self.run("pg_ctl", &["stop", "--wait", "--mode=immediate"]);
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // It may be down already.
        let _ = self
            .command("pg_ctl", &["stop", "--wait", "--mode=immediate"])
            .output();
    }
}
