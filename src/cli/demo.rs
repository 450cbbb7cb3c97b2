//! `ordermux demo`: the sandbox and a proxy in one process, with a batch placed on them.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use ordermux_core::json::Fields;
use ordermux_core::settings::Source;
use ordermux_sandbox::{Options, Sandbox, Venue};
use reqwest::Method;
use serde_json::Value;
use tokio::net::TcpListener;
use url::Url;

use super::client::Client;
use super::init::new_token;
use super::serve::{bind, stop_signal};
use super::{Done, demo_traffic, sandbox, say, success_if, table};
use crate::api;
use crate::runtime::Runtime;

const CONFIG: &str = include_str!("../../config/sandbox.toml");
const VARIABLES: &str = include_str!("../../config/sandbox.env");
const BATCH: &str = include_str!("../../examples/batch.json");
/// The first port in that configuration.
const BASE_PORT: u16 = 9100;
const ONE_ORDER: &str = concat!(
    r#"{"orders":[{"client_order_id":"mine-1","venue":"xt","market":"btc_usdt","#,
    r#""side":"buy","price":"64000","size":"0.001"}]}"#,
);

pub async fn demo(once: bool, listen: Option<SocketAddr>) -> Done {
    let stop = stop_signal()?;
    let options = Options {
        enforce_limits: true,
        ..Options::default()
    };
    let sandbox = sandbox::start(options).await?;
    let folder = tempfile::tempdir()
        .map_err(|error| format!("cannot make a folder for the journal: {error}"))?;
    let token = new_token()?;
    let source = configuration(&sandbox, folder.path(), &token)?;
    let runtime = Runtime::start(&source).await?;
    let (listener, address) = listen_on_loopback(listen, once).await?;
    let serving = tokio::spawn(api::server::serve(runtime.clone(), listener));

    let url = format!("http://{address}");
    let client = Client::new(&url, &token)?;
    say!("One POST /v1/orders, to five simulated venues:\n");
    let answer = client.call(Method::POST, "/v1/orders", BATCH).await?;
    let results = answer.list(&["results"]).unwrap_or_default();
    table::orders(results);

    let when = if once {
        ", while `ordermux demo` runs"
    } else {
        ""
    };
    say!("\nPlace one yourself{when}. Sent twice, it is placed once:\n");
    say!("  curl {url}/v1/orders -H 'Authorization: Bearer {token}' \\");
    say!("    -d '{ONE_ORDER}'");

    if !once {
        say!("\nConsole: {url}/console#token={token}");
        say!("Ctrl-C stops the demo.");
        let traffic = async {
            demo_traffic::run(&sandbox, &client, BATCH).await;
            std::future::pending().await
        };
        tokio::select! {
            () = stop => {}
            () = traffic => {}
        }
    }
    runtime.stopping().cancel();
    serving.await.map_err(|error| error.to_string())?;
    let is_accepted = |result: &Value| result.text(&["outcome"]) == "accepted";
    Ok(success_if(results.iter().all(is_accepted)))
}

/// The sandbox's configuration, with the ports that this sandbox got and a journal in `folder`.
fn configuration(sandbox: &Sandbox, folder: &Path, token: &str) -> Result<Source, String> {
    let mut text = CONFIG.to_owned();
    for (venue, port) in Venue::ALL.into_iter().zip(BASE_PORT..) {
        let url = Url::parse(&sandbox.url(venue)).map_err(|error| error.to_string())?;
        let configured = format!("//127.0.0.1:{port}");
        text = text.replace(&configured, &format!("//{}", url.authority()));
    }
    let variables = VARIABLES
        .lines()
        .filter_map(|line| line.split_once('='))
        .chain([("ORDERMUX_TOKEN", token)])
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .collect();
    let file = folder.join("demo.toml");
    Source::parse(&file, &text, variables).map_err(|error| error.to_string())
}

async fn listen_on_loopback(
    address: Option<SocketAddr>,
    once: bool,
) -> Result<(TcpListener, SocketAddr), String> {
    if let Some(address) = address {
        if !address.ip().is_loopback() {
            return Err("the demo has no TLS, so it listens only on loopback".to_owned());
        }
        return bind(address).await;
    }
    if !once && let Ok(usual) = bind((Ipv4Addr::LOCALHOST, 8080).into()).await {
        return Ok(usual);
    }
    bind((Ipv4Addr::LOCALHOST, 0).into()).await
}
