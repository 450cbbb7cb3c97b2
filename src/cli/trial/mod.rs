//! `ordermux check --trade`: a few tiny orders on one venue, to see whether its adapter works.

mod answers;
mod clean_up;
mod desk;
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
    let desk = Desk::open(&file, venue, patience).await?;
    let done = run(&desk, &args, stop).await;
    desk.runtime.drain().await;
    done
}

async fn run(desk: &Desk, args: &TrialArgs, stop: impl Future<Output = ()>) -> Done {
    let mut report = Report::default();
    if let Some(left) = clean_up::after_an_earlier_run(desk, &mut report).await {
        left.shout(desk);
        return Ok(ExitCode::from(ORDERS_LEFT));
    }
    let transcript = args.transcript.as_deref().map(Transcript::create);
    let transcript = transcript.transpose()?;

    let mut stop = std::pin::pin!(stop);
    let agreed = tokio::select! {
        biased;
        () = &mut stop => Err("interrupted; nothing was placed".to_owned()),
        agreed = agree(desk, args) => agreed,
    };
    let done = match agreed {
        Ok(plan) => Ok(trade(desk, &plan, &mut report, stop).await),
        Err(why) => Err(why),
    };
    if let Some(transcript) = transcript
        && let Err(why) = transcript.save(desk, &report)
    {
        report::warn(&format!("ordermux: {why}"));
        if done == Ok(ExitCode::SUCCESS) {
            return Ok(ExitCode::FAILURE);
        }
    }
    done
}

async fn agree(desk: &Desk, args: &TrialArgs) -> Result<Plan, String> {
    let market = args.market.as_deref().unwrap_or_default();
    let plan = Plan::make(desk, market).await;
    let plan = plan.map_err(|why| format!("{why}; nothing was placed"))?;
    plan.announce(desk);
    if !args.yes {
        ask().await?;
        // The question may have waited for a long time.
        plan.check_distance(desk).await?;
    }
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
    let left = clean_up::after_this_run(desk, &plan.open_before, report).await;
    let evidence = trace.into_evidence(desk).await;
    report.assumptions(&desk.witness.adapter.assumptions(&evidence));
    if let Some(left) = left {
        left.shout(desk);
        return ExitCode::from(ORDERS_LEFT);
    }
    report.conclude();
    success_if(report.has_passed())
}

/// Ctrl-C, SIGTERM, or the terminal going away.
fn interruption() -> Result<impl Future<Output = ()>, String> {
    let stop = stop_signal()?;
    let hangups = signal(SignalKind::hangup());
    let mut hangups = hangups.map_err(|error| format!("cannot listen for signals: {error}"))?;
    Ok(async move {
        tokio::select! {
            () = stop => {}
            _ = hangups.recv() => {}
        }
    })
}
