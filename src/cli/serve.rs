//! `ordermux serve`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use ordermux_core::Gate;
use ordermux_core::settings::{Source, read_text};
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{Done, say};
use crate::app::App;
use crate::budget::Budgets;
use crate::config::{Config, reload};

fn listen_for(kind: SignalKind) -> Result<Signal, String> {
    signal(kind).map_err(|error| format!("cannot listen for signals: {error}"))
}

/// Listens from now on, and completes on SIGTERM or Ctrl-C.
pub fn stop_signal() -> Result<impl Future<Output = ()>, String> {
    let (mut terminate, mut interrupt) = (
        listen_for(SignalKind::terminate())?,
        listen_for(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

pub async fn bind(address: SocketAddr) -> Result<(TcpListener, SocketAddr), String> {
    let bound = TcpListener::bind(address)
        .await
        .and_then(|listener| Ok((listener.local_addr()?, listener)));
    bound
        .map(|(address, listener)| (listener, address))
        .map_err(|error| format!("cannot listen on {address}: {error}"))
}

pub async fn start(source: Source) -> Result<Arc<App>, String> {
    let budgets = Arc::new(Budgets::default());
    let config = Config::read(&source, &(budgets.clone() as Arc<dyn Gate>), None)
        .map_err(|error| error.to_string())?;
    App::start(config, budgets)
        .await
        .map_err(|error| format!("cannot open the journal: {error}"))
}

pub async fn serve(file: PathBuf) -> Done {
    let (stop, hangups) = (stop_signal()?, listen_for(SignalKind::hangup())?);
    let text = read_text(&file)
        .map_err(|why| format!("{}: {why}; `ordermux init` writes one", file.display()))?;
    let app =
        start(Source::parse(&file, &text, Default::default()).map_err(|error| error.to_string())?)
            .await?;
    let server = app.config.load().server.clone();
    let (listener, address) = bind(server.listen).await?;
    tokio::spawn(reload::watch(app.clone(), file, Ok(text), hangups));
    let serving = tokio::spawn(crate::api::server::serve(app.clone(), listener));
    tracing::info!(%address, version = env!("CARGO_PKG_VERSION"), "listening");
    say!(
        "listening on http{}://{address}",
        if server.tls.is_some() { "s" } else { "" }
    );
    stop.await;
    app.stopping.cancel();
    serving
        .await
        .map(|()| ExitCode::SUCCESS)
        .map_err(|error| error.to_string())
}
