//! 100 replaces in one call. They run on the sandbox, which has cancels, lookups and streams.

use std::time::Duration;

use ordermux_sandbox::{Options, Route, Sandbox, Venue};
use serde_json::Value;

use crate::bench::Bench;
use crate::caller::{Caller, RESTING_SIZE, order};
use crate::proxy::{Build, Proxy, Settings, venue_table};
use crate::times::{self, Turns};

const ORDERS: usize = 100;
/// Long enough that signing and verifying count for little.
const ROUND_TRIP: Duration = Duration::from_millis(100);

/// A proxy with a sandbox of its own, and orders that rest there.
struct Desk {
    proxy: Proxy,
    sandbox: Sandbox,
    venue: Venue,
    caller: Caller,
    resting_ids: Vec<String>,
    /// How many requests the venue had seen before the last replace.
    earlier_requests: usize,
}

impl Desk {
    fn start(build: &Build, sandbox: Sandbox, venue: Venue) -> Self {
        let mut table = venue_table(venue, &sandbox.url(venue), &sandbox.archive_url());
        let stream_url = sandbox.stream_url(venue).unwrap();
        table += &format!("stream_url = '{stream_url}'\nrate_limit = 'off'\n");
        let proxy = Proxy::start(build, &Settings::with_tables(table));

        let mut caller = proxy.caller();
        let resting_ids: Vec<_> = (0..ORDERS).map(|_| caller.next_id()).collect();
        let resting = |id: &String| order(id, venue, 0, RESTING_SIZE);
        let orders: Vec<_> = resting_ids.iter().map(resting).collect();
        caller.post_orders("/v1/orders", &orders);
        sandbox.set_latency(venue, ROUND_TRIP);
        Self {
            proxy,
            sandbox,
            venue,
            caller,
            resting_ids,
            earlier_requests: 0,
        }
    }

    fn replace_all(&mut self) -> Duration {
        self.proxy.process.wait_until_idle();
        let mut pairs = Vec::new();
        for id in &mut self.resting_ids {
            let new_id = self.caller.next_id();
            let place = order(&new_id, self.venue, 1, RESTING_SIZE);
            let cancel = format!(r#"{{"client_order_id":"{id}"}}"#);
            pairs.push(format!(r#"{{"cancel":{cancel},"place":{place}}}"#));
            *id = new_id;
        }
        self.earlier_requests = self.sandbox.requests(self.venue).len();

        let started = times::now();
        let reply = self.caller.post_orders("/v1/orders/replace", &pairs);
        let elapsed = times::since(started);

        let reply: Value = serde_json::from_str(&reply).unwrap();
        for index in 0..ORDERS {
            let both = &reply["results"][index];
            assert!(both["place"]["outcome"] == "accepted", "{both}");
        }
        elapsed
    }

    fn last_requests(&self, route: Route) -> usize {
        let requests = self.sandbox.requests(self.venue);
        let last = requests[self.earlier_requests..].iter();
        last.filter(|request| request.kind == route).count()
    }
}

pub fn replace(bench: &Bench) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    for venue in [Venue::Xt, Venue::Polymarket, Venue::Nado] {
        let mut desks = Vec::new();
        for build in &bench.builds {
            let sandbox = runtime.block_on(Sandbox::start(Options::default()));
            desks.push(Desk::start(build, sandbox.unwrap(), venue));
        }
        let mut turns = Turns::default();
        for desk in &mut desks {
            turns.add(desk.proxy.name, || vec![desk.replace_all()]);
        }
        let all = turns.run(bench.scaled(3));

        println!("{ORDERS} replaces on {}, {ROUND_TRIP:?} away", venue.name());
        for (desk, times) in desks.iter().zip(all) {
            println!(
                "  {:<10} {:.1} round trips; requests: {} to cancel, {} to look up, {} to place",
                times.name,
                times.median() / ROUND_TRIP.as_millis() as f64,
                desk.last_requests(Route::Cancel),
                desk.last_requests(Route::Lookup),
                desk.last_requests(Route::Place)
            );
        }
    }
}
