//! What the limits on positions cost, and reads of a journal that holds many fills.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use ordermux_sandbox::markets;
use serde_json::{Value, json};

use crate::bench::Bench;
use crate::caller::{BEARER, Caller, POLYMARKET};
use crate::proxy::{Proxy, Settings};
use crate::times::{self, Times, Turns, timed};

const POSITIONS: usize = 50;
/// Too large to bind.
const LIMITS: &str = "max_position_notional = 9e14\nmax_daily_loss = 9e14";

/// One is in the market that the benchmark trades. Returns once each has a mark.
fn open_positions(caller: &mut Caller) {
    let mut held = vec![("polymarket", markets::POLYMARKET.to_owned())];
    held.extend((1..POSITIONS).map(|n| ("xt", format!("coin{n}_usdt"))));
    for (venue, market) in held {
        let adjustment = json!({
            "client": "desk", "venue": venue, "market": market,
            "size": "100", "price": "0.5", "note": "an opening balance",
        });
        let reply = caller.post("/v1/positions/adjust", &adjustment.to_string());
        assert!(reply.starts_with(r#"{"positions""#), "{reply}");
    }
    for _ in 0..600 {
        if !caller.get("/v1/positions").contains(r#""mark_price":null"#) {
            return;
        }
        std::thread::sleep(times::BETWEEN_TURNS);
    }
    panic!("a position has no mark");
}

pub fn position_limits(bench: &Bench) {
    let mut limited = bench.settings();
    limited.client_limits = LIMITS.to_owned();
    let table = "[venues.polymarket]\n";
    let refusing = format!("{table}self_trade = 'refuse'\n");
    limited.venues = limited.venues.replace(table, &refusing);
    limited.venues += &format!("[venues.polymarket.limits]\n{LIMITS}\n");

    let start = |settings: &Settings| Proxy::start(&bench.builds[0], settings);
    let proxies = [
        ("with the limits", start(&limited)),
        ("without them", start(&bench.settings())),
    ];
    let mut turns = Turns::default();
    for (name, proxy) in &proxies {
        let mut caller = proxy.caller();
        open_positions(&mut caller);
        turns.add(name, move || caller.turn(bench.scaled(100), POLYMARKET, 15));
    }
    println!("15 orders beside {POSITIONS} positions, under max_position_notional and");
    println!("max_daily_loss for the client and the venue, and self_trade = \"refuse\"");
    let all = turns.run_and_print(bench.scaled(20));
    let added = (all[0].median() / all[1].median() - 1.0) * 100.0;
    println!("  {added:+.1}%");
}

pub fn fills(bench: &Bench) {
    let count = bench.scaled(1_000_000);
    let build = &bench.builds[0];
    let mut proxy = Proxy::start(build, &bench.settings());
    open_positions(&mut proxy.caller());
    proxy.process.stop("TERM");
    store_fills(&proxy, count);
    let proxy = proxy.start_again(build);
    proxy.process.wait_until_idle();

    println!("{count} fills and {POSITIONS} positions");
    let mut caller = proxy.caller();
    for (target, list, rows) in [
        ("/v1/positions", "positions", POSITIONS),
        ("/v1/fills", "fills", 100),
        ("/v1/fills?market=coin7_usdt", "fills", 100),
    ] {
        let answer: Value = serde_json::from_str(&caller.get(target)).unwrap();
        assert_eq!(answer[list].as_array().map(Vec::len), Some(rows));
        let times = timed(bench.scaled(1000), || drop(caller.get(target)));
        println!("{}", Times::of(target, times));
    }
    export(&proxy, count);
}

/// Straight into the table, since these venues fill nothing.
fn store_fills(proxy: &Proxy, count: usize) {
    let mut db = rusqlite::Connection::open(proxy.journal_file()).unwrap();
    db.execute_batch("PRAGMA cache_size = -500000").unwrap();
    let transaction = db.transaction().unwrap();
    let sql = "INSERT INTO fills VALUES (?1, ?2, NULL, 'desk', 'xt', 'account', ?3, ?4)";
    let mut insert = transaction.prepare(sql).unwrap();
    for n in 0..count {
        let at = 1_700_000_000_000 + n as u64;
        let order_id = ulid::Ulid::from_parts(at, 0).to_string();
        let market = format!("coin{}_usdt", 1 + n % (POSITIONS - 1));
        let fill = json!({
            "fill_id": format!("{order_id}-1"), "order_id": order_id,
            "client_order_id": format!("{n:032x}"), "client": "desk", "venue": "xt",
            "account": "account", "market": market, "side": "buy", "price": "0.5", "size": "20",
            "fees": [{"amount": "0.02", "asset": "USDT", "estimated": false}],
            "liquidity": "maker", "settlement": "confirmed", "at": at,
        });
        let sort_key = format!("{at}-{order_id}-1");
        let row = [sort_key, order_id, market, fill.to_string()];
        insert.execute(row).unwrap();
    }
    drop(insert);
    transaction.commit().unwrap();
}

fn export(proxy: &Proxy, count: usize) {
    let before = proxy.process.megabytes();
    let started = times::now();
    let mut socket = TcpStream::connect(&proxy.address).unwrap();
    // HTTP/1.0 has no chunks, so the body's lines are the file's.
    let head = format!("GET /v1/fills?format=csv HTTP/1.0\r\nAuthorization: Bearer {BEARER}");
    write!(socket, "{head}\r\n\r\n").unwrap();
    let lines = BufReader::new(socket).lines().map(Result::unwrap);
    let mut rows = 0;
    let mut memory = Vec::new();
    for _ in lines.filter(|line| line.contains("confirmed")) {
        rows += 1;
        if rows % (count / 5) == 0 {
            memory.push(format!("{:.0}", proxy.process.megabytes()));
        }
    }
    assert_eq!(rows, count);
    println!(
        "  the CSV export: {:.1} s; {before:.0} MB before, {} MB after each fifth, at most {:.0} MB",
        times::since(started).as_secs_f64(),
        memory.join(", "),
        proxy.process.peak_megabytes()
    );
}
