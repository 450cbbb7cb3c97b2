//! The venue key `proxy`.

use std::net::Ipv4Addr;
use std::sync::Arc;

use rustls::pki_types::PrivateKeyDer;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

use super::*;

const USER: &str = "egress";
const PASSWORD: &str = "open/sesame@7";
const ESCAPED_PASSWORD: &str = "open%2Fsesame%407";
/// A part of the password as it is written, and of `egress:open/sesame@7` in base64.
const TRACES: [&str; 2] = ["sesame", "ZWdyZXNzOm9wZW4v"];

fn proxied() -> Setup {
    Setup::default().set("venues.*", "proxy = { env = 'EGRESS' }")
}

fn with_login(url: &str) -> String {
    url.replace("://", &format!("://{USER}:{ESCAPED_PASSWORD}@"))
}

#[track_caller]
fn assert_no_password_in(text: &str) {
    for trace in TRACES {
        assert!(!text.contains(trace), "{text}");
    }
}

async fn everything_shown(rig: &Rig) -> String {
    let mut shown = rig.proxy.log();
    for route in ["/v1/venues", "/v1/status", "/v1/orders", "/metrics"] {
        let reply = rig.admin().get(route).await;
        assert_eq!(reply.status, 200, "{route}");
        shown += &reply.text;
    }
    shown
}

/// Checks, trades and streams, and then holds the venues' connections against the proxy's tunnels.
async fn trade_through(stage: Stage, egress: &ordermux_sandbox::Proxy, url: &str) {
    let variables = [("EGRESS", url)];
    let checked = check_connect(&stage, &variables).await;
    assert!(checked.passed, "{}", checked.text);
    assert_no_password_in(&checked.text);

    let rig = start(stage, &variables).await;
    rig.streams_up().await;
    place_everywhere(&rig, "order").await;
    on_every_venue(async |venue| cancel_at_once(&rig, venue, "order").await).await;
    until("as many tunnels as connections", async || {
        let counts = Venue::ALL.map(|venue| rig.sandbox.connections(venue).len());
        egress.tunnels() == counts.iter().sum::<usize>()
    })
    .await;
    assert_eq!(egress.refusals(), 0);
    assert_no_password_in(&everything_shown(&rig).await);
}

#[tokio::test]
async fn every_request_and_stream_goes_through_the_proxy() {
    let over_tls = stage_over_tls(proxied(), Alpn::Http2).await;
    let plain = proxied().stage().await;
    for stage in [over_tls, plain] {
        let login = Some((USER, PASSWORD));
        let egress = stage.sandbox.start_proxy(login).await.unwrap();
        trade_through(stage, &egress, &with_login(&egress.url())).await;
    }
}

/// Puts TLS in front of a plain proxy, and has the stage trust it. Returns its URL.
async fn behind_tls(stage: &Stage, plain_url: &str) -> (String, AbortOnDropHandle<()>) {
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let authorities = stage.sandbox.ca_pem().unwrap() + &identity.cert.pem();
    std::fs::write(stage.authorities(), authorities).unwrap();
    let key = PrivateKeyDer::try_from(identity.signing_key.serialize_der()).unwrap();
    let config = rustls::ServerConfig::builder_with_provider(ordermux_core::tls::provider())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![identity.cert.der().clone()], key)
        .unwrap();
    let acceptor = TlsAcceptor::from(Arc::new(config));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    let target = plain_url.trim_start_matches("http://").to_owned();
    let accepting = tokio::spawn(async move {
        while let Ok((near, _)) = listener.accept().await {
            let handshake = acceptor.accept(near);
            let connecting = TcpStream::connect(target.clone());
            tokio::spawn(async move {
                let mut near = handshake.await?;
                let mut far = connecting.await?;
                tokio::io::copy_bidirectional(&mut near, &mut far).await
            });
        }
    });
    (url, AbortOnDropHandle::new(accepting))
}

#[tokio::test]
async fn the_proxy_itself_may_speak_tls() {
    let stage = stage_over_tls(proxied(), Alpn::Http2).await;
    let login = Some((USER, PASSWORD));
    let egress = stage.sandbox.start_proxy(login).await.unwrap();
    let (url, _accepting) = behind_tls(&stage, &egress.url()).await;
    trade_through(stage, &egress, &with_login(&url)).await;
}

#[tokio::test]
async fn a_proxy_that_refuses_or_is_mute_means_not_sent_with_the_cause() {
    let mute = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    for is_mute in [false, true] {
        let setup = proxied().set("venues.*", "timeout_ms = 1000");
        let stage = stage_over_tls(setup, Alpn::Http2).await;
        let login = Some((USER, "another password"));
        let egress = stage.sandbox.start_proxy(login).await.unwrap();
        let (url, cause) = if is_mute {
            let url = format!("http://{}", mute.local_addr().unwrap());
            (url, "through the proxy: timed out")
        } else {
            let cause = "through the proxy: it refused the tunnel with 407";
            (egress.url(), cause)
        };
        let url = with_login(&url);
        let checked = check_connect(&stage, &[("EGRESS", &url)]).await;
        assert!(
            !checked.passed && checked.text.contains(cause),
            "{}",
            checked.text
        );
        assert_no_password_in(&checked.text);

        let rig = start(stage, &[("EGRESS", &url)]).await;
        on_every_venue(async |venue| {
            let result = rig.desk().place(order(venue, "order")).await;
            assert_eq!(verdict(&result), "not_sent venue_unavailable");
            assert!(result.to_string().contains(cause), "{result}");
            assert_no_password_in(&result.to_string());
            assert_eq!(rig.sandbox.connections(venue), []);
        })
        .await;
        assert_no_password_in(&everything_shown(&rig).await);
    }
}

#[tokio::test]
async fn a_proxy_in_the_environment_is_not_used_and_draws_a_warning() {
    for name in ["HTTPS_PROXY", "all_proxy"] {
        let stage = stage_over_tls(Setup::default(), Alpn::Http2).await;
        let ignored = stage.sandbox.start_proxy(None).await.unwrap();
        let chosen = stage.sandbox.start_proxy(None).await.unwrap();
        let key = format!("proxy = '{}'", chosen.url());
        stage.write(&Setup::default().set("venues.xt", &key));
        let url = with_login(&ignored.url());
        let variables = [(name, url.as_str())];

        let checked = check_connect(&stage, &variables).await;
        assert!(checked.passed, "{}", checked.text);
        let rig = start(stage, &variables).await;
        rig.streams_up().await;
        place_everywhere(&rig, "order").await;
        assert_eq!(ignored.tunnels() + ignored.refusals(), 0);
        assert!(chosen.tunnels() > 0);
        for text in [checked.text, rig.proxy.log()] {
            assert_no_password_in(&text);
            for venue in Venue::ALL {
                let warning = format!("is set, but venues.{} has no `proxy`", venue.name());
                assert_eq!(text.contains(&warning), venue != Venue::Xt, "{text}");
            }
        }
    }
}

#[tokio::test]
async fn a_reload_moves_a_venue_to_its_proxy() {
    let rig = warm_rig(Setup::default(), Alpn::Http2).await;
    let egress = rig
        .sandbox
        .start_proxy(Some((USER, PASSWORD)))
        .await
        .unwrap();
    let key = format!("proxy = '{}'", with_login(&egress.url()));
    rig.streams_up().await;
    let direct = rig.sandbox.connections(Venue::Xt).len();
    rig.reconfigure(&Setup::default().set("venues.xt", &key))
        .await;
    until("the stream to move", async || {
        let all = rig.sandbox.connections(Venue::Xt);
        let is_stream = |connection: &ConnectionRecord| connection.websocket && connection.open;
        !all[..direct].iter().any(is_stream) && all[direct..].iter().any(is_stream)
    })
    .await;
    let direct_requests = || {
        let all = rig.sandbox.connections(Venue::Xt);
        all[..direct]
            .iter()
            .map(|connection| connection.requests)
            .sum::<usize>()
    };
    let before = direct_requests();
    rig.desk().placed(order(Venue::Xt, "next")).await;
    cancel_at_once(&rig, Venue::Xt, "first").await;
    assert_eq!(direct_requests(), before);
    assert!(egress.tunnels() > 0);
    assert_no_password_in(&everything_shown(&rig).await);
}

#[tokio::test]
async fn a_bad_proxy_is_refused_without_being_quoted() {
    let stage = Setup::default().stage().await;
    let cases = [
        ("socks5://egress:sesame@127.0.0.1:1", "xt.proxy"),
        ("egress:sesame@127.0.0.1:1", "xt.proxy"),
        ("http://egress:12/sesame@127.0.0.1:1", "xt.proxy"),
        ("http://egress:#sesame@127.0.0.1:1", "xt.proxy"),
        // A plain loopback URL would leave this machine.
        ("http://egress:sesame@proxy.invalid", "is not encrypted"),
    ];
    for (url, complaint) in cases {
        for value in [format!("'{url}'"), "{ env = 'EGRESS' }".to_owned()] {
            stage.write(&Setup::default().set("venues.xt", &format!("proxy = {value}")));
            let mut check = command(&["check", "--config"]);
            check.arg(stage.file()).env("EGRESS", url);
            let output = check.output().await.unwrap();
            let text = String::from_utf8(output.stderr).unwrap();
            assert!(
                !output.status.success() && text.contains(complaint),
                "{text}"
            );
            assert_no_password_in(&text);
        }
    }
}
