//! The way to a venue: TLS, HTTP/2, dead connections, caches and proxies.
//!
//! Linux only, where `SSL_CERT_FILE` names the authorities that the binary trusts.

mod dead;
mod proxying;
mod repeating;

use ordermux_sandbox::{Alpn, ConnectionRecord};

use crate::harness::*;

const BOTH_VERSIONS: [Alpn; 2] = [Alpn::Http2, Alpn::Http1];
const STREAMING: [Venue; 4] = [Venue::Polymarket, Venue::Kuest, Venue::Nado, Venue::Xt];

async fn stage_over_tls(setup: Setup, alpn: Alpn) -> Stage {
    let stage = setup.stage().await;
    stage.serve_tls(alpn);
    stage
}

/// Starts the proxy with these further environment variables.
async fn start(stage: Stage, variables: &[(&str, &str)]) -> Rig {
    let mut shell = stage.trust_sandbox();
    for (name, value) in variables {
        shell += &format!(" {name}='{value}'");
    }
    Rig {
        proxy: Proxy::start_after(&stage.file(), &shell).await,
        stage,
    }
}

/// Every venue has an order with the id `first`, so its credentials, rules and clock are at hand.
async fn warm_rig(setup: Setup, alpn: Alpn) -> Rig {
    let rig = start(stage_over_tls(setup, alpn).await, &[]).await;
    on_every_venue(async |venue| {
        // On a loaded machine the first reads may miss a short timeout.
        until("the first order", async || {
            verdict(&rig.desk().place(order(venue, "first")).await) == "accepted"
        })
        .await;
    })
    .await;
    rig
}

async fn place_everywhere(rig: &Rig, label: &str) {
    on_every_venue(async |venue| {
        rig.desk().placed(order(venue, label)).await;
    })
    .await;
}

async fn cancel_at_once(rig: &Rig, venue: Venue, label: &str) {
    let result = rig.desk().cancel(&id(venue, label)).await;
    assert_eq!(result["status"], "cancelled", "{result}");
}

/// Has the venue's next reading of its clock meet the fault.
fn inject_into_clock_read(stage: &Stage, venue: Venue, fault: Fault) {
    // Forkast has no route for the time. Its first request is for a `Date` header.
    let route = if venue == Venue::Forkast {
        Route::Any
    } else {
        Route::Time
    };
    stage.sandbox.inject(venue, route, fault, 1);
}

fn id(venue: Venue, label: &str) -> String {
    format!("{} {label}", venue.name())
}

/// Where lost orders are found by their terms, each has its own size.
fn order(venue: Venue, label: &str) -> Value {
    let order = resting(venue, &id(venue, label));
    if !is_prediction(venue) {
        return order;
    }
    let size = 20 + label.bytes().map(u32::from).sum::<u32>() % 200;
    with(order, json!({"size": size.to_string()}))
}

struct Checked {
    passed: bool,
    /// Standard output and standard error.
    text: String,
}

async fn check_connect(stage: &Stage, variables: &[(&str, &str)]) -> Checked {
    let mut check = command(&["check", "--connect", "--config"]);
    check.arg(stage.file());
    check.env("SSL_CERT_FILE", stage.authorities());
    check.envs(variables.iter().copied());
    let output = check.output().await.unwrap();
    Checked {
        passed: output.status.success(),
        text: String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    }
}

fn connections(stage: &Stage, venue: Venue, keep: impl Fn(&ConnectionRecord) -> bool) -> usize {
    let all = stage.sandbox.connections(venue);
    all.iter().filter(|connection| keep(connection)).count()
}

#[tokio::test]
async fn a_cached_clock_is_as_old_as_it_says() {
    for skew_ms in [0, 600_000] {
        let stage = stage_over_tls(Setup::default(), Alpn::Http2).await;
        let cached = Fault::Cached { age: 300 };
        for venue in Venue::ALL {
            stage.sandbox.set_clock_skew(venue, skew_ms);
            stage
                .sandbox
                .inject(venue, Route::Time, cached.clone(), 1000);
        }
        inject_into_clock_read(&stage, Venue::Forkast, cached.clone());
        let checked = check_connect(&stage, &[]).await;
        let skewed = checked.text.matches("s behind the venue").count();
        assert_eq!(skewed, if skew_ms == 0 { 0 } else { 5 }, "{}", checked.text);
        assert_eq!(checked.passed, skew_ms == 0, "{}", checked.text);

        inject_into_clock_read(&stage, Venue::Forkast, cached);
        let rig = start(stage, &[]).await;
        place_everywhere(&rig, "order").await;
    }
}

#[tokio::test]
async fn requests_and_streams_name_ordermux_and_use_the_best_version_of_http() {
    for alpn in BOTH_VERSIONS {
        let rig = warm_rig(Setup::default(), alpn).await;
        rig.streams_up().await;
        let name = concat!("ordermux/", env!("CARGO_PKG_VERSION"));
        for venue in Venue::ALL {
            let streams = connections(&rig, venue, |connection| connection.websocket);
            assert_eq!(streams > 0, STREAMING.contains(&venue), "{venue:?}");
            let mut used = rig.sandbox.connections(venue);
            used.retain(|connection| connection.requests > 0);
            for connection in used {
                assert_eq!(connection.user_agent.as_deref(), Some(name));
                let wants_http2 = alpn == Alpn::Http2 && !connection.websocket;
                assert_eq!(connection.http2, wants_http2, "{connection:?}");
            }
        }
    }
}

#[tokio::test]
async fn a_venue_whose_certificate_is_not_trusted_is_sent_nothing() {
    let stage = stage_over_tls(Setup::default(), Alpn::Http2).await;
    let stranger = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(stage.authorities(), stranger.cert.pem()).unwrap();
    let rig = start(stage, &[]).await;
    on_every_venue(async |venue| {
        let result = rig.desk().place(order(venue, "order")).await;
        assert_eq!(verdict(&result), "not_sent venue_unavailable");
        assert!(result.to_string().contains("certificate"), "{result}");
        assert_eq!(rig.sandbox.requests(venue), []);
    })
    .await;
}

#[tokio::test]
async fn events_tell_nginx_not_to_buffer_them() {
    let rig = Setup::default().start().await;
    let request = rig.desk().request("GET", "/v1/events", "");
    let response = request.send().await.unwrap();
    assert_eq!(response.status(), 200);
    assert_eq!(response.headers()["x-accel-buffering"], "no");
}
