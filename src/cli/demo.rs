//! `ordermux demo`: the sandbox and a proxy in one process, with a batch placed on them.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use clap::Args;
use ordermux_core::json::Fields;
use ordermux_core::settings::Source;
use ordermux_sandbox::{Options, Sandbox, Venue};
use serde_json::Value;
use tokio::net::TcpListener;
use url::Url;

use super::client::Client;
use super::connection::parse_url;
use super::init::new_token;
use super::serve::{bind, stop_signal};
use super::{Done, demo_traffic, order_table, place_json, sandbox, say, success_if};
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

#[derive(Args)]
pub struct DemoArgs {
    /// Exit after the batch
    #[arg(long)]
    once: bool,
    /// Place nothing after the batch, so that every later order is your own
    #[arg(long)]
    no_traffic: bool,
    /// Where to serve [default: 127.0.0.1:8080, or a free port]
    #[arg(long)]
    listen: Option<SocketAddr>,
}

pub async fn demo(args: DemoArgs) -> Done {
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
    let (listener, address) = listen_on_loopback(args.listen, args.once).await?;
    let serving = tokio::spawn(api::server::serve(runtime.clone(), listener));

    let url = format!("http://{address}");
    let client = Client::new(&parse_url(&url)?, &token)?;
    say!("One POST /v1/orders, to five simulated venues:\n");
    let request = place_json::request(BATCH.to_owned(), "Start the demo again");
    let answer = client.call(request).await?;
    let results = answer.list(&["results"]).unwrap_or_default();
    say!("{}", order_table::list(results));
    suggest_an_order(&url, &token, args.once);

    if !args.once {
        say!("\nFor `ordermux status` and the other commands, paste this in another terminal:\n");
        say!("export ORDERMUX_URL={url}");
        say!("export ORDERMUX_TOKEN={token}");
        say!("export SANDBOX_URL={}", sandbox.control_url());
        say!("\nConsole: {url}/console#token={token}");
        say!("Ctrl-C stops the demo.");
        let traffic = async {
            if !args.no_traffic {
                demo_traffic::run(&sandbox, &client, BATCH).await;
            }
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

fn suggest_an_order(url: &str, token: &str, once: bool) {
    if once {
        say!("\nWithout --once, the demo keeps serving and prints a new address and token.");
        say!("You can then place an order like this. Sent twice, it is placed once:\n");
    } else {
        say!("\nPlace one yourself. Sent twice, it is placed once:\n");
    }
    say!("  curl {url}/v1/orders -H 'Authorization: Bearer {token}' \\");
    say!("    -d '{ONE_ORDER}'");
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
            return Err(format!(
                "the demo has no TLS, so it listens only on loopback, and not on {address}"
            ));
        }
        return bind(address).await;
    }
    if !once && let Ok(usual) = bind((Ipv4Addr::LOCALHOST, 8080).into()).await {
        return Ok(usual);
    }
    bind((Ipv4Addr::LOCALHOST, 0).into()).await
}
