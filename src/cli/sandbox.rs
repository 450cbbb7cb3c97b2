//! `ordermux sandbox`.

use std::net::IpAddr;
use std::process::ExitCode;

use clap::Args;
use ordermux_sandbox::{Options, Sandbox, Venue};

use super::serve::stop_signal;
use super::{Done, say};

#[derive(Args)]
pub struct SandboxArgs {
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
}

pub async fn sandbox(args: SandboxArgs) -> Done {
    let stop = stop_signal()?;
    let options = Options {
        ip: args.ip,
        base_port: (args.port != 0).then_some(args.port),
        enforce_limits: args.enforce_limits,
        page_protocols: args.page_protocols,
        ..Options::default()
    };
    let sandbox = start(options).await?;
    for venue in Venue::ALL {
        let url = sandbox.url(venue);
        let stream_url = sandbox.stream_url(venue).unwrap_or_default();
        say!("{:<11} {url:<26} {stream_url}", venue.name());
    }
    say!("archive     {}", sandbox.archive_url());
    let control_url = sandbox.control_url();
    say!("control     {control_url}  (lists the keys and markets)");
    stop.await;
    Ok(ExitCode::SUCCESS)
}

pub async fn start(options: Options) -> Result<Sandbox, String> {
    let started = Sandbox::start(options).await;
    started.map_err(|error| format!("cannot start the sandbox: {error}"))
}
