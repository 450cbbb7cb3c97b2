//! `ordermux check`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use futures_util::future::join_all;
use ordermux_core::budget::OpenGate;
use ordermux_core::settings::Source;
use ordermux_core::venue::Diagnosis;
use ordermux_core::{Gate, Lane};

use super::table::plain;
use super::{Done, say};
use crate::config::{Config, VenueConfig};

pub async fn check(file: PathBuf, connect: bool) -> Done {
    let gate: Arc<dyn Gate> = Arc::new(OpenGate);
    let config = Source::open(&file)
        .and_then(|source| Config::read(&source, &gate, None))
        .map_err(|error| error.to_string())?;
    let [clients, venues, instruments] = [
        config.clients.keys().collect::<Vec<_>>(),
        config.venues.keys().collect(),
        config.instruments.keys().collect(),
    ];
    say!(
        "The configuration is valid. Clients: {clients:?}. Venues: {venues:?}. Instruments: {instruments:?}."
    );
    let mut sound = true;
    if connect {
        for (venue, findings) in config
            .venues
            .values()
            .zip(join_all(config.venues.values().map(|venue| examine(&config, venue))).await)
        {
            say!("\n{} (account {})", venue.name, venue.link.account());
            for (verdict, text) in findings {
                sound &= verdict == "ok";
                say!("  {verdict:<12}  {}", plain(&text));
            }
        }
    }
    Ok(if sound {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

async fn examine(config: &Config, venue: &VenueConfig) -> Vec<(&'static str, String)> {
    let label = |diagnosis| match diagnosis {
        Diagnosis::Fine(text) => ("ok", text),
        Diagnosis::Unreachable(text) => ("unreachable", text),
        Diagnosis::WrongKey(text) => ("wrong key", text),
        Diagnosis::WrongWallet(text) => ("wrong wallet", text),
        Diagnosis::ClockSkew(text) => ("clock skew", text),
        Diagnosis::GeoBlocked(text) => ("geo-block", text),
    };
    let mut findings: Vec<_> = venue
        .link
        .adapter
        .diagnose()
        .await
        .into_iter()
        .map(label)
        .collect();
    let reachable = findings
        .iter()
        .all(|(verdict, _)| *verdict != "unreachable");
    let listed = config
        .instruments
        .values()
        .flat_map(|instrument| &instrument.markets)
        .filter(|(other, _)| other.name == venue.name);
    for name in listed
        .map(|(_, market)| market)
        .chain(&venue.preload)
        .filter(|_| reachable)
    {
        findings.push(match venue.link.rules(name, Lane::Order, None).await {
            Ok(_) => ("ok", format!("market {name} exists")),
            Err(problem) => ("bad market", format!("{name}: {problem}")),
        });
        // Nothing meters these reads, so they go at the pace of the strictest venue.
        tokio::time::sleep(std::time::Duration::from_millis(110)).await;
    }
    findings
}
