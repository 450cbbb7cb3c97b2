//! `ordermux check --trade`: a few tiny orders on one venue, to see whether its adapter works.

mod answers;
mod baseline;
mod clean_up;
mod desk;
mod listing;
mod plan;
mod report;
mod scrub;
mod steps;
mod trace;
mod transcript;
mod witness;

use std::io::{BufRead, Read};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use ordermux_core::tape;
use tokio::signal::unix::{SignalKind, signal};

use super::serve::stop_signal;
use super::{Done, say, success_if};
use desk::Desk;
use plan::Plan;
use report::Report;
use steps::Steps;
use transcript::Transcript;

/// The exit code when an order may still be live.
const ORDERS_LEFT: u8 = 3;
const LONGEST_ANSWER: u64 = 100;

#[derive(Args)]
pub struct TrialArgs {
    /// Place and cancel a few tiny real orders on one venue; says the most it can cost, and asks
    #[arg(long, requires_all = ["venue", "market"], conflicts_with = "connect")]
    pub trade: bool,
    /// The venue to try, as the configuration names it
    #[arg(long, requires = "trade")]
    venue: Option<String>,
    /// The market to try: a name, a symbol or a token id
    #[arg(long, requires = "trade")]
    market: Option<String>,
    /// Do not ask
    #[arg(long, requires = "trade")]
    yes: bool,
    /// Save each request and reply to this new file, without secrets, signatures or addresses
    #[arg(long, requires = "trade", value_name = "FILE")]
    transcript: Option<PathBuf>,
    /// How long to wait for each step, and for the clean-up [default: 60]
    #[arg(
        long,
        requires = "trade",
        value_name = "SECONDS",
        value_parser = clap::value_parser!(u64).range(1..=3600)
    )]
    patience: Option<u64>,
}

pub async fn trial(file: PathBuf, args: TrialArgs) -> Done {
    let stop = interruption()?;
    let venue = args.venue.as_deref().unwrap_or_default();
    let patience = Duration::from_secs(args.patience.unwrap_or(60));
    tape::start();
    let desk = Desk::open(&file, venue, patience).await;
    let desk = desk.map_err(|why| {
        format!("{why}\nNothing was placed. If an earlier trial left orders, they are still there.")
    })?;
    let done = run(&desk, &args, stop).await;
    desk.runtime.drain().await;
    done
}

/// Why a trial placed nothing.
enum Unstarted {
    /// The user's own choice, which needs no bug report.
    Declined(String),
    Failed(String),
}

async fn run(desk: &Desk, args: &TrialArgs, stop: impl Future<Output = ()>) -> Done {
    let mut report = Report::default();
    let left = clean_up::after_an_earlier_run(desk, &mut report).await;
    let transcript = args.transcript.as_deref().map(Transcript::create);
    if !report.has_passed() {
        if let Some(transcript) = transcript {
            save(transcript, desk, &report);
        }
        let Some(left) = left else {
            return Err("an earlier trial's order may have traded, so nothing was placed".into());
        };
        left.shout(desk);
        return Ok(ExitCode::from(ORDERS_LEFT));
    }
    let transcript = transcript.transpose()?;

    let mut stop = std::pin::pin!(stop);
    let agreed = tokio::select! {
        biased;
        () = &mut stop => Err(Unstarted::Declined("interrupted; nothing was placed".to_owned())),
        agreed = agree(desk, args) => agreed,
    };
    let done = match agreed {
        Ok(plan) => Ok(trade(desk, &plan, &mut report, stop).await),
        Err(Unstarted::Failed(why)) => Err(why),
        Err(Unstarted::Declined(why)) => {
            if let Some(transcript) = transcript {
                transcript.discard();
            }
            return Err(why);
        }
    };
    let is_saved = transcript.is_none_or(|own| save(Ok(own), desk, &report));
    if !is_saved && done == Ok(ExitCode::SUCCESS) {
        return Ok(ExitCode::FAILURE);
    }
    done
}

/// Returns whether it was saved, and warns if not.
fn save(transcript: Result<Transcript, String>, desk: &Desk, report: &Report) -> bool {
    let saved = transcript.and_then(|own| own.save(desk, report));
    if let Err(why) = &saved {
        report::warn(&format!("ordermux: {why}"));
    }
    saved.is_ok()
}

async fn agree(desk: &Desk, args: &TrialArgs) -> Result<Plan, Unstarted> {
    let failed = |why| Unstarted::Failed(format!("{why}; nothing was placed"));
    let market = args.market.as_deref().unwrap_or_default();
    let plan = Plan::make(desk, market).await.map_err(failed)?;
    plan.announce(desk);
    if !args.yes {
        ask().await.map_err(Unstarted::Declined)?;
        // The question may have waited for a long time.
        plan.check_distance(desk).await.map_err(Unstarted::Failed)?;
    }
    let baseline = plan.take_baseline(desk).await;
    baseline.save(&desk.folder).map_err(failed)?;
    *desk.witness.baseline.lock() = Some(baseline);
    Ok(plan)
}

async fn ask() -> Result<(), String> {
    say!("Type yes to go on:");
    let reading = tokio::task::spawn_blocking(|| {
        let mut line = String::new();
        let mut input = std::io::stdin().lock().take(LONGEST_ANSWER);
        input.read_line(&mut line).map(|_| line)
    });
    let line = reading.await.ok().and_then(Result::ok).unwrap_or_default();
    match line.trim().to_ascii_lowercase().as_str() {
        "yes" | "y" => Ok(()),
        _ if line.is_empty() => {
            Err("no answer came, so nothing was placed; give --yes to skip the question".to_owned())
        }
        _ => Err("nothing was placed".to_owned()),
    }
}

/// Nothing in here returns early, so the clean-up always runs. No further signal cuts it short.
async fn trade(
    desk: &Desk,
    plan: &Plan,
    report: &mut Report,
    stop: impl Future<Output = ()>,
) -> ExitCode {
    let mut steps = Steps::new(desk, plan, report);
    let was_interrupted = tokio::select! {
        biased;
        () = stop => true,
        () = steps.run() => false,
    };
    let trace = steps.trace;
    if was_interrupted {
        report.failed("interrupted", "cancelling the trial's orders");
    }
    let left = clean_up::clean_up(desk, trace.read_up_to, report).await;
    let evidence = trace.into_evidence(desk).await;
    report.assumptions(&desk.witness.adapter.assumptions(&evidence));
    if let Some(left) = left {
        left.shout(desk);
        return ExitCode::from(ORDERS_LEFT);
    }
    report.conclude();
    success_if(report.has_passed())
}

/// Ctrl-C, Ctrl-\, SIGTERM, or the terminal going away.
fn interruption() -> Result<impl Future<Output = ()>, String> {
    let stop = stop_signal()?;
    let listen = |kind| signal(kind).map_err(|error| format!("cannot listen for signals: {error}"));
    let mut hangups = listen(SignalKind::hangup())?;
    let mut quits = listen(SignalKind::quit())?;
    Ok(async move {
        tokio::select! {
            () = stop => {}
            _ = hangups.recv() => {}
            _ = quits.recv() => {}
        }
    })
}
