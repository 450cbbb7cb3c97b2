//! The sandbox's controls as a JSON API, for tests in any language.

mod body;
mod holdings;
mod problem;
mod read;
mod write;

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::routing::{get, post};
use axum::{Json, Router};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::Mutex;

use crate::net::{Proxy, Tasks, http1};
use crate::sandbox::Sandbox;
use crate::switches::Alpn;
use crate::types::Venue;
use body::Body;
use problem::{Problem, invalid, unknown};
use write::Control;

const MAX_PROXIES: usize = 16;

struct Api {
    sandbox: Sandbox,
    proxies: Mutex<Vec<Proxy>>,
}

type Shared = State<Arc<Api>>;
type Outcome = Result<Json<Value>, Problem>;

pub fn serve(listener: TcpListener, sandbox: Sandbox, tasks: &Tasks) {
    let api = Api {
        sandbox,
        proxies: Mutex::default(),
    };
    let router: Router = Router::new()
        .route("/", get(overview))
        .route("/clear", post(clear))
        .route("/chaos", post(chaos))
        .route("/history", post(history))
        .route("/market-maker", post(market_maker))
        .route("/tls", post(tls))
        .route("/proxies", get(proxies).post(start_proxy))
        .route("/{venue}/{control}", get(report).post(control))
        .with_state(Arc::new(api));
    tasks.listen(listener, move |stream| {
        let service = TowerToHyperService::new(router.clone());
        http1::serve(stream, move |request| {
            let response = service.call(request);
            async move { response.await.ok() }
        })
    });
}

async fn overview(State(api): Shared) -> Json<Value> {
    Json(read::overview(&api.sandbox))
}

async fn clear(State(api): Shared) -> Json<Value> {
    api.sandbox.clear_faults();
    Json(json!({}))
}

async fn chaos(State(api): Shared, body: Bytes) -> Outcome {
    let body = Body::parse(&body)?;
    api.sandbox
        .set_chaos_with(body.chaos()?, body.chaos_options()?);
    Ok(Json(json!({})))
}

async fn history(State(api): Shared, body: Bytes) -> Outcome {
    let body = Body::parse(&body)?;
    api.sandbox.set_history_limit(body.number("orders")?);
    Ok(Json(json!({})))
}

async fn market_maker(State(api): Shared, body: Bytes) -> Outcome {
    let body = Body::parse(&body)?;
    if body.flag("on")? {
        let seed = body.optional("seed", Body::number)?;
        api.sandbox.start_market_maker(seed.unwrap_or(0));
    } else {
        api.sandbox.stop_market_maker();
    }
    Ok(Json(json!({})))
}

async fn tls(State(api): Shared, body: Bytes) -> Outcome {
    let body = Body::parse(&body)?;
    let alpn = body.choice("alpn", &[("http2", Alpn::Http2), ("http1", Alpn::Http1)])?;
    Ok(Json(json!({"ca_pem": api.sandbox.serve_tls(alpn)?})))
}

async fn proxies(State(api): Shared) -> Json<Value> {
    Json(api.proxies.lock().await.iter().map(proxy_json).collect())
}

async fn start_proxy(State(api): Shared, body: Bytes) -> Outcome {
    let body = Body::parse(&body)?;
    let user = body.optional("user", Body::text)?;
    let password = body.optional("password", Body::text)?;
    if user.is_some() != password.is_some() {
        return Err(invalid("`user` and `password` go together".into()));
    }
    let mut proxies = api.proxies.lock().await;
    if proxies.len() >= MAX_PROXIES {
        return Err(invalid(format!(
            "{MAX_PROXIES} proxies are running already"
        )));
    }
    let proxy = api.sandbox.start_proxy(user.zip(password)).await?;
    let described = proxy_json(&proxy);
    proxies.push(proxy);
    Ok(Json(described))
}

async fn report(State(api): Shared, Path((venue, name)): Path<(String, String)>) -> Outcome {
    read::report(&api.sandbox, venue_named(&venue)?, &name).map(Json)
}

async fn control(
    State(api): Shared,
    Path((venue, name)): Path<(String, String)>,
    body: Bytes,
) -> Outcome {
    let control = Control {
        sandbox: &api.sandbox,
        venue: venue_named(&venue)?,
        body: Body::parse(&body)?,
    };
    control.run(&name).map(Json)
}

fn proxy_json(proxy: &Proxy) -> Value {
    json!({"url": proxy.url(), "tunnels": proxy.tunnels(), "refusals": proxy.refusals()})
}

fn venue_named(name: &str) -> Result<Venue, Problem> {
    Venue::ALL
        .into_iter()
        .find(|venue| venue.name() == name)
        .ok_or_else(|| unknown("venue"))
}
