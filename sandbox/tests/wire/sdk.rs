//! The venues' own clients trade on the sandbox, so that it is more than our opinion of the protocols.
//!
//! Each script checks the replies; the tests here check what the sandbox made of the requests.

use std::path::PathBuf;
use std::process::Output;
use std::time::Duration;

use ordermux_sandbox::{Alpn, Options, OrderRecord, Quirk, Sandbox, Venue};
use tempfile::NamedTempFile;
use tokio::process::Command;

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/sdk");
const TIME_LIMIT: Duration = Duration::from_secs(180);

async fn python(sandbox: &Sandbox, venue: Venue, arguments: &[&str]) -> Output {
    let cache = std::env::var_os("ORDERMUX_CACHE")
        .filter(|path| !path.is_empty())
        .map(PathBuf::from);
    let root = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("..");
    let python = root
        .join(cache.unwrap_or(".cache".into()))
        .join("venvs")
        .join(venue.name())
        .join("bin/python");
    assert!(
        python.exists(),
        "{} is missing: run sandbox/sdk/install.sh",
        python.display()
    );
    let mut command = Command::new(python);
    command
        .args(arguments)
        .current_dir(SCRIPTS)
        .kill_on_drop(true);
    let authority = NamedTempFile::new().unwrap();
    if let Some(pem) = sandbox.ca_pem() {
        std::fs::write(&authority, pem).unwrap();
        command.env("SSL_CERT_FILE", authority.path());
        command.env("REQUESTS_CA_BUNDLE", authority.path());
    }
    let run = command.output();
    tokio::time::timeout(TIME_LIMIT, run)
        .await
        .expect("the script took too long")
        .unwrap()
}

/// Runs a scenario, and describes the orders that the venue then holds.
async fn run(venue: Venue, scenario: &str, page_protocols: bool) -> Vec<String> {
    let sandbox = Sandbox::start(Options {
        page_protocols,
        ..Options::default()
    })
    .await
    .unwrap();
    run_on(&sandbox, venue, scenario).await
}

async fn run_on(sandbox: &Sandbox, venue: Venue, scenario: &str) -> Vec<String> {
    let output = python(
        sandbox,
        venue,
        &["run.py", venue.name(), &sandbox.control_url(), scenario],
    )
    .await;
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let ids: Vec<String> = serde_json::from_slice(&output.stdout).unwrap();
    let orders = sandbox.orders(venue);
    assert_eq!(
        ids,
        orders
            .iter()
            .map(|order| order.id.as_str())
            .collect::<Vec<_>>()
    );
    orders.iter().map(describe).collect()
}

fn describe(order: &OrderRecord) -> String {
    let side = if order.buy { "buy" } else { "sell" };
    let amount = order.notional.map_or_else(
        || order.size.unwrap().to_string(),
        |quote| format!("${quote}"),
    );
    let price = order
        .price
        .map_or("market".into(), |price| price.to_string());
    let flag = if order.post_only { " post-only" } else { "" };
    let state = if order.open { "open" } else { "closed" };
    format!(
        "{side} {amount} at {price} {}{flag}: {state}, filled {}",
        order.time_in_force, order.filled
    )
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn polymarket_trades_from_every_kind_of_wallet() {
    let batch = [
        "buy 10 at 0.4 gtc: closed, filled 0",
        "sell 20 at 0.6 gtd: closed, filled 0",
        "buy 5 at 0.3 gtc: closed, filled 0",
        "buy $13 at 0.52 fok: closed, filled 25",
    ];
    assert_eq!(
        run(Venue::Polymarket, "trade", false).await,
        batch.repeat(4)
    );
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn polymarket_trades_v1() {
    assert_eq!(
        run(Venue::Polymarket, "trade_v1", true).await,
        ["buy 10 at 0.4 gtc: open, filled 0"; 2]
    );
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn polymarket_pages_through_open_orders() {
    assert_eq!(run(Venue::Polymarket, "page", false).await.len(), 105);
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn polymarket_sells_only_what_it_holds() {
    let wanted = [
        "buy 10 at 0.52 gtc: closed, filled 10",
        "sell 10 at 0.6 gtc: open, filled 0",
    ];
    assert_eq!(run(Venue::Polymarket, "oversell", false).await, wanted);
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn nado_reads_its_balances_and_positions() {
    assert_eq!(run(Venue::Nado, "hold", false).await.len(), 3);
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn kuest_trades() {
    let wanted = [
        "buy 10 at 0.4 gtc post-only: closed, filled 0",
        "sell 20 at 0.6 gtd: closed, filled 0",
        "buy 5 at 0.3 gtc: closed, filled 0",
        "buy $51 at 0.51 fok: closed, filled 100",
    ];
    assert_eq!(run(Venue::Kuest, "trade", false).await, wanted);
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn nado_trades() {
    let wanted = [
        "buy 0.01 at 64000 gtc: closed, filled 0",
        "sell 0.02 at 66000 gtc: closed, filled 0",
        "buy 1000 at 1.05 gtc post-only: closed, filled 0",
        "sell 0.5 at 64900 ioc: closed, filled 0.5",
        "buy 0.01 at 64001 gtc: closed, filled 0",
    ];
    assert_eq!(run(Venue::Nado, "trade", true).await, wanted);
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn nado_stops_a_linked_signers_batch_on_failure() {
    assert_eq!(
        run(Venue::Nado, "stop_on_failure", true).await,
        ["buy 0.01 at 64000 gtc: open, filled 0"]
    );
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn nado_reads_the_public_queries() {
    assert!(run(Venue::Nado, "read", false).await.is_empty());
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn xt_trades() {
    let wanted = [
        "buy 0.01 at 64000 gtc: closed, filled 0",
        "sell 2 at 2000 gtc: closed, filled 0",
        "buy 1000000 at 0.000009 gtc: closed, filled 0",
        "buy $7.63 at market ioc: closed, filled 0.004",
    ];
    assert_eq!(run(Venue::Xt, "trade", false).await, wanted);
}

#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn every_client_trades_over_tls_and_polymarkets_on_the_new_engine() {
    for (venue, orders) in [
        (Venue::Polymarket, 16),
        (Venue::Kuest, 4),
        (Venue::Nado, 5),
        (Venue::Xt, 4),
    ] {
        let options = Options {
            page_protocols: venue == Venue::Nado,
            ..Options::default()
        };
        let sandbox = Sandbox::start(options).await.unwrap();
        sandbox.serve_tls(Alpn::Http2).unwrap();
        sandbox.set_quirk(venue, Quirk::NewEngine, true);
        assert_eq!(run_on(&sandbox, venue, "trade").await.len(), orders);
        let used_http2 = sandbox.connections(venue).iter().any(|it| it.http2);
        assert_eq!(
            used_http2,
            matches!(venue, Venue::Polymarket | Venue::Kuest),
            "{venue:?}"
        );
    }
}

/// The sandbox's own Kuest port stands in for a forbidden host, so a broken guard reaches nothing else.
#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn the_guard_ends_a_client_that_strays() {
    let sandbox = Sandbox::start(Options::default()).await.unwrap();
    let (xt, other) = (sandbox.url(Venue::Xt), sandbox.url(Venue::Kuest));
    let script = "import sys, guard; guard.confine(); guard.allow(sys.argv[1]); \
        from pyxt.spot import Spot; Spot(sys.argv[2]).get_time()";
    let by_name = xt.replace("127.0.0.1", "localhost");
    for (allowed, used, code) in [
        (&xt, &xt, 0),
        (&xt, &other, 3),
        (&xt, &by_name, 3),
        (&by_name, &xt, 3),
    ] {
        let output = python(&sandbox, Venue::Xt, &["-c", script, allowed, used]).await;
        assert_eq!(
            output.status.code(),
            Some(code),
            "{allowed} {used}: {output:?}"
        );
    }
    assert_eq!(sandbox.requests(Venue::Xt).len(), 1);
    assert_eq!(sandbox.requests(Venue::Kuest), []);
}
