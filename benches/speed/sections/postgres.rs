//! What a PostgreSQL journal costs, with one replica and with three.

use crate::bench::Bench;
use crate::caller::{POLYMARKET, flood};
use crate::database::Server;
use crate::proxy::{Build, Proxy, Settings};
use crate::times::Turns;

const CALLERS: usize = 12;

/// The proxies of one journal.
struct Group {
    name: String,
    proxies: Vec<Proxy>,
}

impl Group {
    fn on_sqlite(bench: &Bench, build: &Build) -> Self {
        Self {
            name: format!("{} on SQLite", build.name),
            proxies: vec![Proxy::start(build, &bench.settings())],
        }
    }

    /// The first replica leads.
    fn on_postgres(bench: &Bench, build: &Build, server: &mut Server, replicas: usize) -> Self {
        let settings = Settings {
            journal: server.new_database(),
            ..bench.settings()
        };
        let start = |_| Proxy::start(build, &settings);
        Self {
            name: format!("{}, {replicas} on PostgreSQL", build.name),
            proxies: (0..replicas).map(start).collect(),
        }
    }
}

/// For each build, one proxy on SQLite and then one on PostgreSQL.
fn on_both_journals(bench: &Bench, server: &mut Server) -> Vec<Group> {
    let mut groups = Vec::new();
    for build in &bench.builds {
        groups.push(Group::on_sqlite(bench, build));
        groups.push(Group::on_postgres(bench, build, server, 1));
    }
    groups
}

pub fn added_time(bench: &Bench) {
    let mut server = Server::start();
    let groups = on_both_journals(bench, &mut server);
    for (orders, title) in [(1, "one order"), (15, "15 orders")] {
        let mut turns = Turns::default();
        for group in &groups {
            let mut caller = group.proxies[0].caller();
            let turn = move || caller.turn(bench.scaled(80), POLYMARKET, orders);
            turns.add(&group.name, turn);
        }

        println!("{title}, at the leader");
        let all = turns.run_and_print(bench.scaled(7));
        for (build, pair) in bench.builds.iter().zip(all.chunks(2)) {
            let added = pair[1].median() - pair[0].median();
            println!("  PostgreSQL adds {added:.2} ms to {}", build.name);
        }
    }
}

pub fn throughput(bench: &Bench) {
    let mut server = Server::start();
    let groups = on_both_journals(bench, &mut server);
    compare_rates(bench, &groups, "PostgreSQL against SQLite");
}

pub fn replicas(bench: &Bench) {
    let mut server = Server::start();
    let mut groups = Vec::new();
    for build in &bench.builds {
        groups.push(Group::on_postgres(bench, build, &mut server, 1));
        groups.push(Group::on_postgres(bench, build, &mut server, 3));
    }
    compare_rates(bench, &groups, "three replicas against one");
}

/// The groups come in pairs, one pair for each build.
fn compare_rates(bench: &Bench, groups: &[Group], comparison: &str) {
    let batches_each = bench.scaled(60);
    let mut turns = Turns::default();
    for group in groups {
        let spread = group.proxies.iter().cycle().take(CALLERS);
        let mut callers: Vec<_> = spread.map(Proxy::caller).collect();
        turns.add(&group.name, move || {
            let time = flood(&mut callers, batches_each);
            // What it has put off must not slow the next turn.
            group.proxies[0].process.wait_until_idle();
            vec![time]
        });
    }
    let all = turns.run(bench.scaled(3));

    println!("{CALLERS} callers, spread over the replicas, send batches of 15");
    let orders = (CALLERS * batches_each * 15) as f64;
    for times in &all {
        let rate = orders * 1000.0 / times.median();
        println!("  {:<32} {rate:.0} orders a second", times.name);
    }
    for (build, pair) in bench.builds.iter().zip(all.chunks(2)) {
        let ratio = pair[0].median() / pair[1].median();
        println!("  {comparison}, {}: {ratio:.2}", build.name);
    }
}
