//! The log's commit alone: the journal's own statements on one connection, with no proxy.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};

use crate::bench::Bench;
use crate::database::Server;
use crate::proxy;
use crate::times::{Turns, timed};

/// About what an order's intent takes in the log.
const BYTES_AN_ORDER: usize = 650;

const TABLES: &str = "
    CREATE TABLE head (epoch BIGINT NOT NULL, last_commit BIGINT NOT NULL);
    INSERT INTO head VALUES (1, 0);";

/// The least that a durable write costs: the file's blocks exist already.
fn plain_file(folder: &Path, records: &str, count: usize) -> impl FnMut() -> Vec<Duration> {
    let file = File::create(folder.join("plain")).unwrap();
    let whole = records.repeat(count);
    file.write_all_at(whole.as_bytes(), 0).unwrap();
    file.sync_all().unwrap();
    move || {
        let mut offset = 0;
        timed(count, || {
            file.write_all_at(records.as_bytes(), offset).unwrap();
            file.sync_data().unwrap();
            offset += records.len() as u64;
        })
    }
}

fn sqlite(folder: &Path, records: &str, count: usize) -> impl FnMut() -> Vec<Duration> {
    let db = rusqlite::Connection::open(folder.join("log.db")).unwrap();
    let set_up = format!(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 0;
         {TABLES} CREATE TABLE log (number INTEGER PRIMARY KEY, records TEXT NOT NULL)"
    );
    db.execute_batch(&set_up).unwrap();
    move || {
        let mut prepared = [
            "BEGIN IMMEDIATE",
            "UPDATE head SET last_commit = last_commit + 1 WHERE epoch = 1",
            "INSERT INTO log (records) VALUES (?1)",
            "COMMIT",
        ]
        .map(|sql| db.prepare_cached(sql).unwrap());
        let [begin, fence, insert, commit] = &mut prepared;
        let times = timed(count, || {
            begin.execute(()).unwrap();
            fence.execute(()).unwrap();
            insert.execute([records]).unwrap();
            commit.execute(()).unwrap();
        });
        // The journal does this in the background, and so writes over the same blocks.
        let fold = "DELETE FROM log; PRAGMA wal_checkpoint(RESTART)";
        db.execute_batch(fold).unwrap();
        times
    }
}

fn connect(runtime: &Runtime, url: &str) -> tokio_postgres::Client {
    let connecting = tokio_postgres::connect(url, tokio_postgres::NoTls);
    let (client, connection) = runtime.block_on(connecting).unwrap();
    runtime.spawn(connection);
    client
}

fn postgres(url: String, records: &str, count: usize) -> impl FnMut() -> Vec<Duration> {
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let db = connect(&runtime, &url);
    let set_up = format!(
        "{TABLES} CREATE TABLE log (number BIGINT PRIMARY KEY, records TEXT NOT NULL);
         ALTER TABLE log ALTER COLUMN records SET STORAGE EXTERNAL"
    );
    runtime.block_on(db.batch_execute(&set_up)).unwrap();
    let append = "
        WITH fenced AS (
            UPDATE head SET last_commit = last_commit + 1 WHERE epoch = 1 RETURNING last_commit
        )
        INSERT INTO log SELECT last_commit, $1::text FROM fenced";
    let append = runtime.block_on(db.prepare(append)).unwrap();
    move || {
        timed(count, || {
            runtime.block_on(db.execute(&append, &[&records])).unwrap();
        })
    }
}

pub fn commit(bench: &Bench) {
    let mut server = Server::start();
    let count = bench.scaled(200);
    for (orders, title) in [(1, "one intent"), (15, "15 intents")] {
        let folder = proxy::folder();
        let records: String = std::iter::repeat_with(fastrand::alphanumeric)
            .take(orders * BYTES_AN_ORDER)
            .collect();

        let mut turns = Turns::default();
        turns.add("a plain file", plain_file(folder.path(), &records, count));
        turns.add("SQLite", sqlite(folder.path(), &records, count));
        let url = server.new_database();
        turns.add("PostgreSQL", postgres(url, &records, count));

        println!("a durable commit of {title}, {} bytes", records.len());
        turns.run_and_print(bench.scaled(5));
    }
}
