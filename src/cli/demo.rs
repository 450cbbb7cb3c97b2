//! `ordermux demo`: the sandbox and a proxy in one process, with a batch placed on them.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use clap::Args;
use ordermux_core::json::Fields;
use ordermux_core::money;
use ordermux_core::settings::Source;
use ordermux_sandbox::{Options, Sandbox, Venue, markets};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use url::Url;

use super::client::Client;
use super::connection::parse_url;
use super::init::new_token;
use super::serve::{bind, stop_signal};
use super::{Done, adjust, demo_traffic, order_table, place_json, sandbox, say, success_if};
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
/// The demo's own traffic has a client of its own, so that it takes nothing of the user's limits.
const BOT: &str = r#"
[clients.bot]
token = { env = "BOT_TOKEN" }

[clients.bot.limits]
max_position_notional = "1000"
max_daily_loss = "5000"
"#;
/// What the user starts with, so as to have something to sell: the market, the size and the price.
const OPENING_POSITIONS: [(Venue, &str, &str, &str); 2] = [
    (Venue::Kuest, markets::KUEST, "500", "0.45"),
    (Venue::Xt, "btc_usdt", "0.05", "64500"),
];
const PRICE_SEED: u64 = 1;

#[derive(Args)]
pub struct DemoArgs {
    /// Exit after the batch
    #[arg(long)]
    once: bool,
    /// Keep prices still and place nothing after the batch, so that every change is your own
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
    let bot_token = new_token()?;
    let source = configuration(&sandbox, folder.path(), &token, &bot_token)?;
    let runtime = Runtime::start(&source).await?;
    let (listener, address) = listen_on_loopback(args.listen, args.once).await?;
    let serving = tokio::spawn(api::server::serve(runtime.clone(), listener));

    let url = format!("http://{address}");
    let client = Client::new(&parse_url(&url)?, &token)?;
    let bot = Client::new(&parse_url(&url)?, &bot_token)?;
    open_positions(&sandbox, &client).await?;
    say!("One POST /v1/orders, to five simulated venues:\n");
    let request = place_json::request(BATCH.to_owned(), "Start the demo again");
    let answer = client.call(request).await?;
    let results = answer.list(&["results"]).unwrap_or_default();
    say!("{}", order_table::list(results));
    suggest_an_order(&url, &token, args.once);

    if !args.once {
        say!(
            "\nPaste this in another terminal, and try `ordermux markets oslo` or `ordermux positions`:\n"
        );
        say!("export ORDERMUX_URL={url}");
        say!("export ORDERMUX_TOKEN={token}");
        say!("export SANDBOX_URL={}", sandbox.control_url());
        say!("\nConsole: {url}/console#token={token}");
        say!("Ctrl-C stops the demo.");
        let traffic = async {
            if !args.no_traffic {
                sandbox.start_market_maker(PRICE_SEED);
                demo_traffic::run(&sandbox, &bot).await;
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

/// Gives the venues and the proxy the same holdings, so that they reconcile.
async fn open_positions(sandbox: &Sandbox, client: &Client) -> Result<(), String> {
    for venue in Venue::ALL {
        sandbox.clear_holdings(venue);
    }
    for (venue, market, size, price) in OPENING_POSITIONS {
        let decimal = |text| money::parse(text).unwrap_or_default();
        sandbox.set_position(venue, market, decimal(size), decimal(price));
        let body = json!({
            "client": "desk",
            "venue": venue.name(),
            "market": market,
            "size": size,
            "price": price,
            "note": "opening balance",
        });
        client
            .call(adjust::request(&body, "Start the demo again"))
            .await?;
    }
    Ok(())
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
fn configuration(
    sandbox: &Sandbox,
    folder: &Path,
    token: &str,
    bot_token: &str,
) -> Result<Source, String> {
    let mut text = format!("{CONFIG}{BOT}");
    for (venue, port) in Venue::ALL.into_iter().zip(BASE_PORT..) {
        let url = Url::parse(&sandbox.url(venue)).map_err(|error| error.to_string())?;
        let configured = format!("//127.0.0.1:{port}");
        text = text.replace(&configured, &format!("//{}", url.authority()));
    }
    let variables = VARIABLES
        .lines()
        .filter_map(|line| line.split_once('='))
        .chain([("ORDERMUX_TOKEN", token), ("BOT_TOKEN", bot_token)])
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
