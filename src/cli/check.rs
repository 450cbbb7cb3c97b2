//! `ordermux check`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use ordermux_core::budget::OpenGate;
use ordermux_core::settings::Source;
use ordermux_core::venue::Diagnosis;
use ordermux_core::{Gate, Lane};

use super::table::plain;
use super::{Done, say, success_if};
use crate::config::{Config, VenueConfig};
use crate::journal;
use crate::runtime::Catalogue;

const OK: &str = "ok";
const UNREACHABLE: &str = "unreachable";
/// Nothing meters these reads, so they go at the pace of the strictest venue.
const PAUSE_BETWEEN_MARKETS: Duration = Duration::from_millis(110);

struct Finding {
    verdict: &'static str,
    text: String,
}

impl From<Diagnosis> for Finding {
    fn from(diagnosis: Diagnosis) -> Self {
        let (verdict, text) = match diagnosis {
            Diagnosis::Fine(text) => (OK, text),
            Diagnosis::Unreachable(text) => (UNREACHABLE, text),
            Diagnosis::WrongKey(text) => ("wrong key", text),
            Diagnosis::WrongWallet(text) => ("wrong wallet", text),
            Diagnosis::ClockSkew(text) => ("clock skew", text),
            Diagnosis::GeoBlocked(text) => ("geo-block", text),
        };
        Self { verdict, text }
    }
}

pub async fn check(file: PathBuf, connect: bool) -> Done {
    let gate: Arc<dyn Gate> = Arc::new(OpenGate);
    let source = Source::open(&file).map_err(|error| error.to_string())?;
    let config = Config::read(&source, &gate, None).map_err(|error| error.to_string())?;
    let journal = journal::inspect(&config.journal).map_err(|error| error.to_string())?;
    say!(
        "The configuration is valid. Clients: {:?}. Venues: {:?}. Instruments: {:?}.",
        config.clients.keys(),
        config.venues.keys(),
        config.instruments.keys()
    );
    say!("{}", plain(&journal));
    for warning in config.warnings() {
        eprintln!("ordermux: warning: {warning}");
    }
    if !connect {
        return Ok(ExitCode::SUCCESS);
    }
    if config.venues.is_empty() {
        return Err(format!(
            "{} has no venue, so --connect tried nothing",
            file.display()
        ));
    }

    let examinations = config.venues.values().map(|venue| examine(&config, venue));
    let all_findings = join_all(examinations).await;
    let mut all_is_well = true;
    for (venue, findings) in config.venues.values().zip(all_findings) {
        say!("\n{} (account {})", venue.name, venue.policy.account);
        for Finding { verdict, text } in findings {
            say!("  {verdict:<12}  {}", plain(&text));
            all_is_well &= verdict == OK;
        }
    }
    Ok(success_if(all_is_well))
}

async fn examine(config: &Config, venue: &VenueConfig) -> Vec<Finding> {
    let mut diagnoses = Vec::new();
    if let Some(wallet) = venue.adapter.wallet() {
        diagnoses.extend(wallet.diagnose().await);
    }
    // What follows needs signatures, and would only say the same again.
    if diagnoses
        .iter()
        .any(|own| !matches!(own, Diagnosis::Fine(_)))
    {
        return diagnoses.into_iter().map(Finding::from).collect();
    }
    diagnoses.extend(venue.adapter.diagnose().await);
    let mut findings: Vec<_> = diagnoses.into_iter().map(Finding::from).collect();
    if findings.iter().any(|found| found.verdict == UNREACHABLE) {
        return findings;
    }
    let catalogue = Catalogue::new(venue.adapter.clone());
    for name in markets_named(config, venue) {
        let read = async {
            let id = catalogue.resolve(name).await?;
            venue.adapter.market(&id, Lane::Order).await
        };
        findings.push(match read.await {
            Ok(_) => Finding {
                verdict: OK,
                text: format!("market {name} exists"),
            },
            Err(problem) => Finding {
                verdict: "bad market",
                text: format!("{name}: {problem}"),
            },
        });
        tokio::time::sleep(PAUSE_BETWEEN_MARKETS).await;
    }
    findings
}

/// The venue's markets that an instrument or `preload` gives, and the names in its limits.
fn markets_named<'a>(config: &'a Config, venue: &'a VenueConfig) -> Vec<&'a String> {
    let mut names = Vec::new();
    for instrument in config.instruments.values() {
        for (its_venue, market) in &instrument.markets {
            if its_venue.name == venue.name {
                names.push(market);
            }
        }
    }
    names.extend(&venue.preload);
    names.extend(venue.policy.limits.market_names());
    names
}
