//! Five venues that answer at once and verify nothing. They do hash each order, because a real
//! Polymarket or Nado answers with the digest, and ordermux believes no other id.

use std::net::TcpListener;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use alloy_primitives::{Address, B256, U256, address};
use alloy_sol_types::{SolStruct, eip712_domain};
use ordermux_core::clock::now_ms;
use ordermux_core::wallet::typed_digest;
use serde::Deserialize;

use crate::process::Process;
use crate::times;
use crate::wire::Wire;

/// Orders of this size are refused, which finishes them at once.
pub const REFUSED_SIZE: &str = "7777";

mod polymarket {
    alloy_sol_types::sol! {
        struct Order {
            uint256 salt; address maker; address signer; uint256 tokenId; uint256 makerAmount; uint256 takerAmount;
            uint8 side; uint8 signatureType; uint256 timestamp; bytes32 metadata; bytes32 builder;
        }
    }
}

mod nado {
    alloy_sol_types::sol! {
        struct Order { bytes32 sender; int128 priceX18; int128 amount; uint64 expiration; uint64 nonce; uint128 appendix; }
    }
}

#[derive(Deserialize)]
struct Item<T> {
    order: T,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ClobOrder {
    salt: u64,
    maker: Address,
    token_id: U256,
    maker_amount: U256,
    taker_amount: U256,
    timestamp: U256,
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(",")
}

fn next_id() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    now_ms().unsigned_abs() * 1_000_000 + LAST.fetch_add(1, Relaxed) % 1_000_000
}

fn next_ulid() -> String {
    static GENERATOR: Mutex<ulid::Generator> = Mutex::new(ulid::Generator::new());
    GENERATOR.lock().unwrap().generate().unwrap().to_string()
}

fn live(id: impl std::fmt::Display) -> String {
    format!(
        r#"{{"errorMsg":"","orderID":"{id}","takingAmount":"","makingAmount":"","status":"live","success":true}}"#
    )
}

/// Every order of the benchmark is a buy from a plain key.
fn place_on_polymarket(body: &str, separator: &B256) -> String {
    let answer = |Item { order }: Item<ClobOrder>| {
        let ClobOrder {
            salt,
            maker,
            token_id,
            maker_amount,
            taker_amount,
            timestamp,
        } = order;
        let order = polymarket::Order {
            salt: U256::from(salt),
            maker,
            signer: maker,
            tokenId: token_id,
            makerAmount: maker_amount,
            takerAmount: taker_amount,
            side: 0,
            signatureType: 0,
            timestamp,
            metadata: B256::ZERO,
            builder: B256::ZERO,
        };
        live(typed_digest(separator, &order.eip712_hash_struct()))
    };
    format!(
        "[{}]",
        list(
            serde_json::from_str::<Vec<_>>(body)
                .unwrap()
                .into_iter()
                .map(answer)
        )
    )
}

fn place_on_nado(body: &str) -> String {
    use ordermux_core::json::Fields;
    let domain = eip712_domain! { name: "Nado", version: "0.0.1", chain_id: 57073, verifying_contract: Address::with_last_byte(2), };
    let (request, separator) = (
        ordermux_core::json::parse(body.as_bytes()),
        domain.separator(),
    );
    let answer = |item: &serde_json::Value| {
        let number = |name| item["order"].text(&[name]).parse::<i128>().unwrap();
        let order = nado::Order {
            sender: item["order"].text(&["sender"]).parse().unwrap(),
            priceX18: number("priceX18"),
            amount: number("amount"),
            expiration: number("expiration") as u64,
            nonce: number("nonce") as u64,
            appendix: number("appendix") as u128,
        };
        format!(
            r#"{{"digest":"{}","error":null}}"#,
            typed_digest(&separator, &order.eip712_hash_struct())
        )
    };
    let items = list(
        request["place_orders"]["orders"]
            .as_array()
            .unwrap()
            .iter()
            .map(answer),
    );
    format!(
        r#"{{"status":"success","request_type":"execute_place_orders","data":{{"place_orders":[{items}]}}}}"#
    )
}

fn answer(target: &str, body: &str, separator: &B256) -> String {
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let (venue, route) = path[1..].split_once('/').unwrap_or_default();
    let xt = |result: String| format!(r#"{{"rc":0,"mc":"SUCCESS","ma":[],"result":{result}}}"#);
    match route {
        "orders" if !["kuest", "forkast"].contains(&venue) => place_on_polymarket(body, separator),
        "orders" => format!(
            "[{}]",
            list(body.matches("\"signature\"").map(|_| live(next_ulid())))
        ),
        "execute" => place_on_nado(body),
        "v4/batch-order" if body.is_empty() => {
            let ids = query.trim_start_matches("orderIds=").split("%2C");
            xt(format!(
                "[{}]",
                list(
                    ids.map(|id| format!(r#"{{"orderId":"{id}","state":"NEW","tradeBase":"0"}}"#))
                )
            ))
        }
        "v4/batch-order" => {
            let refused = body.contains(&format!("\"quantity\":{REFUSED_SIZE}"));
            let item = |(index, _)| {
                format!(
                    r#"{{"index":{index},"orderId":"{}","rejected":{refused}}}"#,
                    next_id()
                )
            };
            xt(format!(
                r#"{{"items":[{}]}}"#,
                list(body.matches("\"symbol\"").enumerate().map(item))
            ))
        }
        "time" => (now_ms() / 1000).to_string(),
        "v4/public/time" => xt(format!(r#"{{"serverTime":{}}}"#, now_ms())),
        "edge/query" => format!(r#"{{"server_time":"{}"}}"#, now_ms()),
        "v4/public/symbol" => {
            let symbol = query.strip_prefix("symbol=").unwrap_or("btc_usdt");
            xt(format!(
                r#"{{"symbols":[{{"symbol":"{symbol}","state":"ONLINE","pricePrecision":2,"quantityPrecision":6}}]}}"#
            ))
        }
        "v4/public/depth" => xt(r#"{"bids":[["0.48","1000"]],"asks":[["0.52","1000"]]}"#.into()),
        // Forkast states a market's rules only here.
        "book" => format!(
            r#"{{"market":"{}","tick_size":"0.01","min_order_size":"5",
            "bids":[{{"price":"0.48","size":"1000"}}],"asks":[{{"price":"0.52","size":"1000"}}]}}"#,
            B256::repeat_byte(1),
        ),
        "query" => {
            let rules = r#""type":"perp","product_id":2,"price_increment_x18":"1","size_increment":"1","min_size":"1""#;
            format!(r#"{{"status":"success","data":{{"symbols":{{"BTC-PERP":{{{rules}}}}}}}}}"#)
        }
        // One object that every client's question about a market finds its answer in.
        _ => format!(
            r#"{{"version":2,"condition_id":"{0}","market":"{0}","c":"{0}","mts":0.01,"mos":5,"nr":false,"neg_risk":false,
            "minimum_tick_size":0.01,"base_fee":0,"fd":{{"r":0,"e":1}},"t":[{{"t":"{1}","o":"Yes"}},{{"t":"1","o":"No"}}]}}"#,
            B256::repeat_byte(1),
            ordermux_sandbox::markets::POLYMARKET,
        ),
    }
}

/// The venues in a process of their own, which ends when this is dropped.
pub struct Venues {
    pub address: String,
    _process: Process,
}

impl Venues {
    pub fn start(delay_ms: u64) -> Self {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let mut process = Process::start(command.args(["venue", &delay_ms.to_string()]));
        Self {
            address: process.line(),
            _process: process,
        }
    }
}

/// Serves until standard input closes. Placements take `delay`.
pub fn serve(delay: Duration) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    println!("{}", listener.local_addr().unwrap());
    std::thread::spawn(|| std::process::exit(std::io::stdin().lines().count() as i32));
    let contract = address!("0xE111180000d2663C0091e4f400237545B87B996B");
    let separator = eip712_domain! { name: "Polymarket CTF Exchange", version: "2", chain_id: 137, verifying_contract: contract, }.separator();
    for stream in listener.incoming() {
        let mut wire = Wire::new(stream.unwrap());
        std::thread::spawn(move || {
            while let Some((line, body)) = wire.read() {
                let arrived = times::now();
                let target = line.split(' ').nth(1).unwrap();
                // The Rust SDK keeps no path in its host.
                let target = if target == "/orders" {
                    "/polymarket/orders"
                } else {
                    target
                };
                let reply = if target == "/floor" {
                    "{}".to_owned()
                } else {
                    answer(target, &body, &separator)
                };
                if !delay.is_zero() && line.starts_with("POST") {
                    std::thread::sleep(delay.saturating_sub(times::since(arrived)));
                }
                wire.write("HTTP/1.1 200 OK", &reply);
            }
        });
    }
}
