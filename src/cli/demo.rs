//! `ordermux demo` and `ordermux sandbox`.

use std::net::{Ipv4Addr, SocketAddr};
use std::process::ExitCode;
use std::time::Duration;

use ordermux_core::json::Fields;
use ordermux_core::settings::Source;
use ordermux_sandbox::{Fault, Options, Route, Sandbox, Venue};
use reqwest::Method;
use serde_json::{Value, json};

use super::client::Client;
use super::serve::{bind, start, stop_signal};
use super::{Done, say, table};

const CONFIG: &str = include_str!("../../config/sandbox.toml");
const VARIABLES: &str = include_str!("../../config/sandbox.env");
const BATCH: &str = include_str!("../../examples/batch.json");
/// The first port in that configuration.
const BASE_PORT: u16 = 9100;
/// About ten minutes of them; the sandbox never forgets an order.
const BACKGROUND_ROUNDS: usize = 600;

async fn start_sandbox(options: Options) -> Result<Sandbox, String> {
    Sandbox::start(options)
        .await
        .map_err(|error| format!("cannot start the sandbox: {error}"))
}

pub async fn sandbox(options: Options) -> Done {
    let (stop, sandbox) = (stop_signal()?, start_sandbox(options).await?);
    for venue in Venue::ALL {
        say!(
            "{:<11} {:<26} {}",
            venue.name(),
            sandbox.url(venue),
            sandbox.stream_url(venue).unwrap_or_default()
        );
    }
    say!(
        "{:<11} {}\n{:<11} {}  (lists the keys and markets)",
        "archive",
        sandbox.archive_url(),
        "control",
        sandbox.control_url()
    );
    stop.await;
    Ok(ExitCode::SUCCESS)
}

pub async fn demo(once: bool, listen: Option<SocketAddr>) -> Done {
    let (stop, sandbox) = (
        stop_signal()?,
        start_sandbox(Options {
            enforce_limits: true,
            ..Options::default()
        })
        .await?,
    );
    let folder = tempfile::tempdir()
        .map_err(|error| format!("cannot make a folder for the journal: {error}"))?;
    let mut config = CONFIG.to_owned();
    for (venue, port) in Venue::ALL.into_iter().zip(BASE_PORT..) {
        let url = url::Url::parse(&sandbox.url(venue)).map_err(|error| error.to_string())?;
        config = config.replace(
            &format!("//127.0.0.1:{port}"),
            &format!("//{}", url.authority()),
        );
    }
    let token = super::init::new_token()?;
    let variables = VARIABLES
        .lines()
        .filter_map(|line| line.split_once('='))
        .chain([("ORDERMUX_TOKEN", token.as_str())]);
    let variables = variables
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .collect();
    let app = start(
        Source::parse(&folder.path().join("demo.toml"), &config, variables)
            .map_err(|error| error.to_string())?,
    )
    .await?;
    let on_loopback = |port| bind((Ipv4Addr::LOCALHOST, port).into());
    let (listener, address) = match listen {
        Some(address) if !address.ip().is_loopback() => {
            return Err("the demo has no TLS, so it listens only on loopback".to_owned());
        }
        Some(address) => bind(address).await?,
        None if once => on_loopback(0).await?,
        None => on_loopback(8080).await.or(on_loopback(0).await)?,
    };
    let serving = tokio::spawn(crate::api::server::serve(app.clone(), listener));
    let url = format!("http://{address}");
    let client = Client::new(&url, &token)?;

    say!("One POST /v1/orders, to five simulated venues:\n");
    let answer = client.call(Method::POST, "/v1/orders", BATCH).await?;
    let results = answer.list(&["results"]).unwrap_or_default();
    table::orders(results);
    let order = r#"{"client_order_id":"mine-1","venue":"xt","market":"btc_usdt","side":"buy","price":"64000","size":"0.001"}"#;
    say!(
        "\nPlace one yourself{}. Sent twice, it is placed once:\n",
        if once {
            ", while `ordermux demo` runs"
        } else {
            ""
        }
    );
    say!(
        "  curl {url}/v1/orders -H 'Authorization: Bearer {token}' \\\n    -d '{{\"orders\":[{order}]}}'"
    );
    if !once {
        say!("\nConsole: {url}/console#token={token}\nCtrl-C stops the demo.");
        tokio::select! {
            () = stop => {}
            () = async { keep_busy(&sandbox, &client).await; std::future::pending().await } => {}
        }
    }
    app.stopping.cancel();
    serving.await.map_err(|error| error.to_string())?;
    Ok(
        if results
            .iter()
            .all(|result| result.text(&["outcome"]) == "accepted")
        {
            ExitCode::SUCCESS
        } else {
            ExitCode::FAILURE
        },
    )
}

/// Gives the console something to show: a lost order, and then quotes that fill, fail or are cancelled.
async fn keep_busy(sandbox: &Sandbox, client: &Client) {
    let batch = ordermux_core::json::parse(BATCH.as_bytes());
    let resting = batch
        .list(&["orders"])
        .unwrap_or_default()
        .iter()
        .filter(|order| order.get("venue").is_some() && order.get("price").is_some());
    let named = |order: &Value, id: String| {
        let mut order = order.clone();
        order
            .as_object_mut()
            .map(|fields| fields.insert("client_order_id".to_owned(), id.into()));
        order
    };
    let post = async |target, orders: Vec<Value>| {
        client
            .call(Method::POST, target, json!({"orders": orders}).to_string())
            .await
            .unwrap_or_default()
    };
    sandbox.inject(Venue::Forkast, Route::Place, Fault::DropBefore, 1);
    let lost = json!({"venue": "forkast", "market": ordermux_sandbox::markets::FORKAST, "side": "sell", "price": "0.6", "size": "25"});
    post(
        "/v1/orders",
        vec![named(&lost, "lost-in-transit".to_owned())],
    )
    .await;
    for round in 0..BACKGROUND_ROUNDS {
        Venue::ALL.into_iter().zip(0..).for_each(|(venue, n)| {
            sandbox.set_latency(
                venue,
                Duration::from_millis(8 + (round as u64 * 7 + n * 5) % 23),
            )
        });
        let mut orders: Vec<_> = resting
            .clone()
            .zip(0..)
            .filter(|(_, n)| (round + n) % 3 != 0)
            .map(|(order, n)| named(order, format!("quote-{round}-{n}")))
            .collect();
        let crossing = json!({"venue": "nado", "market": "BTC-PERP", "side": "buy", "price": "65100", "size": "0.01", "post_only": true});
        orders.extend((round % 7 == 3).then(|| named(&crossing, format!("cross-{round}"))));
        let answer = post("/v1/orders", orders).await;
        tokio::time::sleep(Duration::from_secs(1)).await;
        let results = answer.list(&["results"]).unwrap_or_default();
        for result in results.iter().skip(round % 4).take(1) {
            let venue = Venue::ALL
                .into_iter()
                .find(|venue| venue.name() == result.text(&["venue"]));
            venue
                .zip(result.amount(&["size"]))
                .map(|(venue, size)| sandbox.fill(venue, result.text(&["venue_order_id"]), size));
        }
        let older = (0..5).filter_map(|n| {
            Some(json!({"client_order_id": format!("quote-{}-{n}", round.checked_sub(2)?)}))
        });
        post("/v1/orders/cancel", older.collect()).await;
    }
}
