//! The command line.

mod check;
mod client;
mod commands;
mod demo;
mod init;
mod maintain;
mod serve;
mod table;

use std::net::{IpAddr, SocketAddr};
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
    Demo {
        /// Exit after the batch
        #[arg(long)]
        once: bool,
        /// Where to serve [default: 127.0.0.1:8080, or a free port]
        #[arg(long)]
        listen: Option<SocketAddr>,
    },
    /// Run the proxy; reloads on SIGHUP and when the file changes
    Serve {
        #[command(flatten)]
        file: ConfigFile,
        /// error, warn, info, debug or trace
        #[arg(long, env = "ORDERMUX_LOG_LEVEL", default_value = "info")]
        log_level: LevelFilter,
        #[arg(long, env = "ORDERMUX_LOG_FORMAT", default_value = "json", value_parser = ["json", "text"])]
        log_format: String,
    },
    /// Run the simulated venues alone
    Sandbox {
        /// The first of six ports; 0 picks free ones
        #[arg(long, default_value_t = 9100)]
        port: u16,
        #[arg(long, default_value = "127.0.0.1")]
        ip: IpAddr,
        /// Answer 429 over the venues' published rate limits
        #[arg(long)]
        enforce_limits: bool,
        /// Speak the older protocols of the venues' batch-order pages
        #[arg(long)]
        page_protocols: bool,
    },
    /// Write a starter configuration, and a token beside it
    Init(ConfigFile),
    /// Validate a configuration
    Check {
        #[command(flatten)]
        file: ConfigFile,
        /// Also try each venue, without placing anything
        #[arg(long)]
        connect: bool,
    },
    #[command(flatten)]
    Call(commands::Call),
    /// Back up a SQLite journal, or move one into PostgreSQL
    #[command(subcommand)]
    Journal(maintain::Task),
    /// Print shell completions
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    // One core is the journal's. On two, that also spares every wake-up between workers.
    let workers = std::thread::available_parallelism()
        .map_or(1, |cores| cores.get() - 1)
        .max(1);
    let runtime = || {
        tokio::runtime::Builder::new_multi_thread()
            .worker_threads(workers)
            .enable_all()
            .max_blocking_threads(64)
            .build()
    };
    let on_runtime = |work: std::pin::Pin<Box<dyn Future<Output = Done>>>| {
        let runtime = runtime().map_err(|error| format!("cannot start: {error}"))?;
        let done = runtime.block_on(work);
        runtime.shutdown_background();
        done
    };
    let done = match Cli::parse().command {
        Command::Demo { once, listen } => on_runtime(Box::pin(demo::demo(once, listen))),
        Command::Serve {
            file,
            log_level,
            log_format,
        } => {
            crate::telemetry::start_logging(log_level, log_format == "json");
            on_runtime(Box::pin(serve::serve(file.config)))
        }
        Command::Sandbox {
            port,
            ip,
            enforce_limits,
            page_protocols,
        } => {
            let base_port = Some(port).filter(|port| *port != 0);
            on_runtime(Box::pin(demo::sandbox(ordermux_sandbox::Options {
                ip,
                base_port,
                enforce_limits,
                page_protocols,
                ..Default::default()
            })))
        }
        Command::Init(file) => init::init(&file.config),
        Command::Check { file, connect } => {
            on_runtime(Box::pin(check::check(file.config, connect)))
        }
        Command::Call(call) => on_runtime(Box::pin(call.run())),
        Command::Journal(task) => task.run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "ordermux", &mut script);
            say!("{}", String::from_utf8_lossy(&script));
            Ok(ExitCode::SUCCESS)
        }
    };
    done.unwrap_or_else(|error| {
        eprintln!("ordermux: {error}");
        ExitCode::FAILURE
    })
}
