//! Orders that need a book. This build keeps it from the venue's stream, and the baseline reads it.

use std::time::Duration;

use ordermux_core::Decimal;
use ordermux_sandbox::{Options, Sandbox, Venue, markets};
use serde_json::{Value, json};

use crate::bench::Bench;
use crate::caller::Caller;
use crate::proxy::{Build, Proxy, Settings, venue_table};
use crate::times::{self, Turns};

const ROUND_TRIP: Duration = Duration::from_millis(20);
const TARGET: f64 = 0.6;
const VENUES: [(Venue, &str); 2] = [
    (Venue::Polymarket, markets::POLYMARKET),
    (Venue::Kuest, markets::KUEST),
];
/// The baseline holds a price band to a book of up to a second old, so orders closer together than
/// this would share its read.
const BETWEEN_BANDED_ORDERS: Duration = Duration::from_millis(1050);
/// For the stream to bring the book that has just been set.
const BETWEEN_ORDERS: Duration = Duration::from_millis(300);

struct Case {
    name: &'static str,
    /// More of the configuration.
    tables: String,
    order: Value,
    legs: usize,
    pause: Duration,
}

fn cases() -> [Case; 3] {
    let entry = |(venue, market): (Venue, &str)| {
        format!("{{ venue = '{}', market = '{market}' }}", venue.name())
    };
    let listed = VENUES.map(entry).join(", ");
    [
        Case {
            name: "a market order",
            tables: String::new(),
            order: json!({"venue": "polymarket", "market": markets::POLYMARKET, "side": "buy",
                "type": "market", "size": "50"}),
            legs: 0,
            pause: BETWEEN_ORDERS,
        },
        Case {
            name: "a banded order",
            tables: "[venues.polymarket.limits]\nprice_band_bps = 500\n".to_owned(),
            order: json!({"venue": "polymarket", "market": markets::POLYMARKET, "side": "buy",
                "price": "0.52", "size": "50", "time_in_force": "ioc"}),
            legs: 0,
            pause: BETWEEN_BANDED_ORDERS,
        },
        Case {
            name: "a split over two venues",
            tables: format!("[instruments.yes]\nmarkets = [{listed}]\n"),
            order: json!({"instrument": "yes", "side": "buy", "type": "market", "size": "200"}),
            legs: 2,
            pause: BETWEEN_ORDERS,
        },
    ]
}

/// A proxy with a sandbox of its own.
struct Desk {
    proxy: Proxy,
    sandbox: Sandbox,
    caller: Caller,
}

impl Desk {
    fn start(build: &Build, sandbox: Sandbox, case: &Case) -> Self {
        let mut tables = String::new();
        for (venue, _) in VENUES {
            tables += &venue_table(venue, &sandbox.url(venue), "");
            let stream_url = sandbox.stream_url(venue).unwrap();
            tables += &format!("stream_url = '{stream_url}'\nrate_limit = 'off'\n");
            // The baseline would refuse the key.
            if build.name != "baseline" {
                let url = sandbox.book_stream_url(venue).unwrap();
                tables += &format!("book_stream_url = '{url}'\n");
            }
            sandbox.set_latency(venue, ROUND_TRIP);
        }
        let proxy = Proxy::start(build, &Settings::with_tables(tables + &case.tables));
        Self {
            caller: proxy.caller(),
            proxy,
            sandbox,
        }
    }

    fn place(&mut self, case: &Case) -> Duration {
        let level = |cents| [(Decimal::new(cents, 2), Decimal::from(100))];
        for (venue, market) in VENUES {
            self.sandbox.set_book(venue, market, &level(48), &level(52));
        }
        std::thread::sleep(case.pause);
        let mut order = case.order.clone();
        order["client_order_id"] = self.caller.next_id().into();

        let started = times::now();
        let reply = self.caller.post_orders("/v1/orders", &[order.to_string()]);
        let elapsed = times::since(started);

        let reply: Value = serde_json::from_str(&reply).unwrap();
        let result = &reply["results"][0];
        let legs = result["legs"].as_array().map_or(0, Vec::len);
        assert!(
            result["outcome"] == "accepted" && legs == case.legs,
            "{result}"
        );
        elapsed
    }
}

pub fn books(bench: &Bench) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    for case in cases() {
        let mut desks = Vec::new();
        for build in &bench.builds {
            let sandbox = runtime.block_on(Sandbox::start(Options::default()));
            desks.push(Desk::start(build, sandbox.unwrap(), &case));
        }
        println!("{}, with venues {ROUND_TRIP:?} away", case.name);
        let mut turns = Turns::default();
        for desk in &mut desks {
            turns.add(desk.proxy.name, || vec![desk.place(&case)]);
        }
        if let [ours, baseline] = turns.run_and_print(bench.scaled(21)).as_slice() {
            let ratio = ours.median() / baseline.median();
            println!("  {ratio:.2} of the baseline's time; the target is at most {TARGET}");
        }
    }
}
