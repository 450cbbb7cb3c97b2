//! Connections that die in silence, as when a NAT forgets them, while new ones work.

use super::*;

/// No polling, so that only the test's own requests and the pings meet the dead connections.
/// No data API or catalogue: they are other hosts, whose connections the sandbox would count too.
fn quiet() -> Setup {
    Setup::default()
        .set("venues.*", "timeout_ms = 1000\npoll_ms = 3600000")
        .set("venues.*", "data_url\ncatalogue_url")
}

/// Both lanes have several connections where HTTP/1.1 makes them, and the last reads are over.
async fn rig_with_idle_connections(alpn: Alpn) -> Rig {
    let rig = warm_rig(quiet(), alpn).await;
    rig.streams_up().await;
    on_every_venue(async |venue| {
        rig.sandbox.set_latency(venue, millis(50));
        let place_and_cancel = async |label| {
            // Twenty handshakes at once may miss the short timeout on a loaded machine.
            until("an order of the warm-up", async || {
                verdict(&rig.desk().place(order(venue, label)).await) == "accepted"
            })
            .await;
            rig.desk().cancel(&id(venue, label)).await;
        };
        futures_util::future::join_all(["a", "b", "c", "d"].map(place_and_cancel)).await;
        rig.sandbox.set_latency(venue, millis(0));
    })
    .await;
    sleep(millis(500)).await;
    rig
}

fn dead_and_open(stage: &Stage, venue: Venue) -> usize {
    connections(stage, venue, |connection| {
        connection.silent && connection.open && !connection.websocket
    })
}

#[tokio::test]
async fn an_orders_timeout_retires_the_connections_of_every_lane() {
    for alpn in BOTH_VERSIONS {
        let rig = rig_with_idle_connections(alpn).await;
        on_every_venue(async |venue| {
            assert!(rig.sandbox.silence_connections(venue) >= 2);
            let lost = rig.desk().place(order(venue, "lost")).await;
            assert_eq!(verdict(&lost), "unknown no_answer", "{lost}");

            cancel_at_once(&rig, venue, "first").await;
            for label in ["1", "2", "3", "4"] {
                rig.desk().placed(order(venue, label)).await;
            }
            let are_closed = async || dead_and_open(&rig, venue) == 0;
            within(millis(3000), "the dead connections to close", are_closed).await;
        })
        .await;
    }
}

#[tokio::test]
async fn a_cancel_outlasts_one_timeout_and_spares_the_next_order() {
    for alpn in BOTH_VERSIONS {
        let rig = rig_with_idle_connections(alpn).await;
        on_every_venue(async |venue| {
            rig.sandbox.silence_connections(venue);
            let desk = rig.desk();
            let first = id(venue, "first");
            tokio::join!(desk.cancel(&first), rig.cleared_within(venue, millis(4500)));
            desk.placed(order(venue, "next")).await;
        })
        .await;
    }
}

#[tokio::test]
async fn pings_close_a_dead_connection_before_any_request_meets_it() {
    let rig = rig_with_idle_connections(Alpn::Http2).await;
    on_every_venue(async |venue| {
        rig.sandbox.silence_connections(venue);
        let opened = rig.sandbox.connections(venue).len();
        assert!(dead_and_open(&rig, venue) >= 2);
        let are_closed = async || dead_and_open(&rig, venue) == 0;
        within(millis(12_000), "the pings to time out", are_closed).await;
        // A request that had timed out would have been sent again, on a new connection.
        assert_eq!(rig.sandbox.connections(venue).len(), opened, "{venue:?}");
        rig.desk().placed(order(venue, "next")).await;
    })
    .await;
}

#[tokio::test]
async fn a_silent_stream_is_replaced_and_a_quiet_one_is_kept() {
    let rig = warm_rig(Setup::default(), Alpn::Http2).await;
    let control = warm_rig(Setup::default(), Alpn::Http2).await;
    rig.streams_up().await;
    control.streams_up().await;
    let streams = |rig, venue| connections(rig, venue, |connection| connection.websocket);
    for venue in STREAMING {
        rig.sandbox.silence_connections(venue);
    }
    let are_replaced = async || STREAMING.iter().all(|venue| streams(&rig, *venue) == 2);
    within(millis(30_000), "new streams", are_replaced).await;
    assert!(rig.proxy.log().contains("it fell silent"));

    sleep(millis(2000)).await;
    for venue in STREAMING {
        assert_eq!(streams(&control, venue), 1, "{venue:?}");
    }
}

/// The kernel answers keepalive probes on loopback, so the test reads the timers themselves.
#[tokio::test]
async fn tcp_keepalive_watches_every_idle_connection() {
    const ESTABLISHED: &str = "01";
    const KEEPALIVE_TIMER: &str = "02";
    const FIVE_SECONDS_IN_TICKS: u32 = 500;
    let rig = warm_rig(quiet(), Alpn::Http1).await;
    rig.streams_up().await;
    let url = url::Url::parse(&rig.sandbox.url(Venue::Xt)).unwrap();
    let port = format!(":{:04X}", url.port().unwrap());
    let are_watched = async || {
        let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
        let mut watched = 0;
        for line in table.lines().skip(1) {
            let columns: Vec<&str> = line.split_whitespace().collect();
            let (timer, ticks) = columns[5].split_once(':').unwrap();
            let is_soon = u32::from_str_radix(ticks, 16).unwrap() <= FIVE_SECONDS_IN_TICKS;
            let is_ours = columns[2].ends_with(&port) && columns[3] == ESTABLISHED;
            watched += usize::from(is_ours && timer == KEEPALIVE_TIMER && is_soon);
        }
        watched >= 2 && watched == connections(&rig, Venue::Xt, |connection| connection.open)
    };
    within(millis(4000), "a timer on each connection", are_watched).await;
}
