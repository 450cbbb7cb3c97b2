//! The command line.

mod adjust;
mod balances;
mod book;
mod cancel;
mod check;
mod client;
mod close;
mod commands;
mod connection;
mod costs;
mod demo;
mod demo_traffic;
mod fills;
mod halt;
mod init;
mod listing;
mod maintain;
mod markets;
mod order_table;
mod orders;
mod place;
mod place_basket;
mod place_json;
mod placed;
mod positions;
mod reconcile;
mod report;
mod resolve;
mod sandbox;
mod serve;
mod status;
mod table;
mod trial;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;

/// Unlike `println!`, this does not panic when the reader has gone.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stdout(), $($text)*);
    }};
}
use say;

/// The exit code, or what went wrong.
type Done = Result<ExitCode, String>;

#[derive(Parser)]
#[command(name = "ordermux", version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
struct ConfigFile {
    /// The configuration file
    #[arg(
        long,
        short,
        env = "ORDERMUX_CONFIG",
        default_value = "ordermux.toml",
        value_name = "FILE"
    )]
    config: PathBuf,
}

#[derive(Subcommand)]
enum Command {
    /// Place a batch on five simulated venues, and keep serving; needs no file, key or network
    Demo(demo::DemoArgs),
    /// Run the proxy; reloads on SIGHUP and when the file changes
    Serve {
        #[command(flatten)]
        file: ConfigFile,
        /// error, warn, info, debug or trace
        #[arg(long, env = "ORDERMUX_LOG_LEVEL", default_value = "info")]
        log_level: LevelFilter,
        #[arg(
            long,
            env = "ORDERMUX_LOG_FORMAT",
            default_value = "json",
            value_parser = ["json", "text"]
        )]
        log_format: String,
    },
    /// Run the simulated venues alone
    Sandbox(sandbox::SandboxArgs),
    /// Write a starter configuration, and a token beside it
    Init(ConfigFile),
    /// Validate a configuration
    Check {
        #[command(flatten)]
        file: ConfigFile,
        /// Also try each venue, without placing anything
        #[arg(long)]
        connect: bool,
        #[command(flatten)]
        trial: trial::TrialArgs,
    },
    #[command(flatten)]
    Call(Box<commands::Call>),
    /// Back up a SQLite journal, or move one into PostgreSQL
    #[command(subcommand)]
    Journal(maintain::Task),
    /// Print shell completions
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let done = match Cli::parse().command {
        Command::Demo(args) => block_on(demo::demo(args)),
        Command::Serve {
            file,
            log_level,
            log_format,
        } => {
            crate::runtime::start_logging(log_level, log_format == "json");
            block_on(serve::serve(file.config))
        }
        Command::Sandbox(args) => block_on(sandbox::sandbox(args)),
        Command::Init(file) => init::init(&file.config),
        Command::Check { file, trial, .. } if trial.trade => {
            block_on(trial::trial(file.config, trial))
        }
        Command::Check { file, connect, .. } => block_on(check::check(file.config, connect)),
        Command::Call(call) => block_on(call.run()),
        Command::Journal(task) => task.run(),
        Command::Completions { shell } => completions(shell),
    };
    done.unwrap_or_else(|error| {
        eprintln!("ordermux: {error}");
        ExitCode::FAILURE
    })
}

fn block_on(work: impl Future<Output = Done>) -> Done {
    // One core is the journal's. On two, that also spares every wake-up between workers.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let workers = (cores - 1).max(1);
    let executor = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(workers)
        .max_blocking_threads(64)
        .enable_all()
        .build()
        .map_err(|error| format!("cannot start: {error}"))?;
    let done = executor.block_on(work);
    executor.shutdown_background();
    done
}

fn completions(shell: clap_complete::Shell) -> Done {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "ordermux", &mut script);
    say!("{}", String::from_utf8_lossy(&script));
    Ok(ExitCode::SUCCESS)
}

fn success_if(all_is_well: bool) -> ExitCode {
    if all_is_well {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
