//! `ordermux serve`.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use ordermux_core::settings::{Source, read_text};
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{Done, say};
use crate::api;
use crate::runtime::Runtime;

pub async fn serve(file: PathBuf) -> Done {
    let stop = stop_signal()?;
    let hangups = listen_for(SignalKind::hangup())?;
    let text = read_text(&file)
        .map_err(|why| format!("{}: {why}; `ordermux init` writes one", file.display()))?;
    let source = Source::parse(&file, &text, Default::default());
    let source = source.map_err(|error| error.to_string())?;
    let runtime = Runtime::start(&source).await?;

    let server = runtime.config().server.clone();
    let (listener, address) = match bind(server.listen).await {
        Ok(bound) => bound,
        Err(why) => {
            // A clean stop, so that the journal is closed and another replica may lead at once.
            runtime.stopping().cancel();
            runtime.drain().await;
            return Err(why);
        }
    };
    tokio::spawn(runtime.clone().watch_config(file, text, hangups));
    let serving = tokio::spawn(api::server::serve(runtime.clone(), listener));
    tracing::info!(%address, version = env!("CARGO_PKG_VERSION"), "listening");
    let scheme = if server.tls.is_some() {
        "https"
    } else {
        "http"
    };
    say!("listening on {scheme}://{address}");

    stop.await;
    runtime.stopping().cancel();
    serving.await.map_err(|error| error.to_string())?;
    Ok(ExitCode::SUCCESS)
}

/// Also returns the address that was bound, whose port may have been picked by the system.
pub async fn bind(address: SocketAddr) -> Result<(TcpListener, SocketAddr), String> {
    let failed = |error: io::Error| format!("cannot listen on {address}: {error}");
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let bound = listener.local_addr().map_err(failed)?;
    Ok((listener, bound))
}

/// Listens from now on, and completes on SIGTERM or Ctrl-C.
pub fn stop_signal() -> Result<impl Future<Output = ()>, String> {
    let mut terminate = listen_for(SignalKind::terminate())?;
    let mut interrupt = listen_for(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

fn listen_for(kind: SignalKind) -> Result<Signal, String> {
    signal(kind).map_err(|error| format!("cannot listen for signals: {error}"))
}
