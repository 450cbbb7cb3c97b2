//! `ordermux status`: what the console shows, as text.

use std::process::ExitCode;

use clap::Args;
use ordermux_core::Decimal;
use ordermux_core::json::{self, Fields};
use serde_json::Value;

use super::client::Request;
use super::connection::Connection;
use super::table::{Table, cell, plain, problem, time};
use super::{Done, halt, say};

#[derive(Args)]
pub struct Status {
    /// Also show what is left of each rate budget
    #[arg(long)]
    budgets: bool,
    /// How many of the audit trail's newest entries to show, up to 200
    #[arg(
        long,
        value_name = "COUNT",
        default_value_t = 10,
        value_parser = clap::value_parser!(u8).range(..=200)
    )]
    audit: u8,
    #[command(flatten)]
    connection: Connection,
}

impl Status {
    pub async fn run(self) -> Done {
        let client = self.connection.open()?;
        let status = client.call(Request::get("/v1/status", "venues")).await?;
        if self.connection.json {
            say!("{status}");
            return Ok(ExitCode::SUCCESS);
        }
        for line in summary(&status) {
            say!("{}", plain(&line));
        }
        say!("\n{}", venues(&status));
        if self.budgets {
            say!("\n{}", budgets(&status));
        }
        say!("\n{}", halt::table(list(&status, "halts")));
        say!("\n{}", exposure(&status));
        if self.audit > 0 && !list(&status, "audit").is_empty() {
            say!("\n{}", audit(&status, self.audit.into()));
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn list<'a>(item: &'a Value, name: &str) -> &'a [Value] {
    item.list(&[name]).unwrap_or_default()
}

/// Readiness, and then whatever needs an operator.
fn summary(status: &Value) -> Vec<String> {
    let version = status.text(&["version"]);
    let mut lines = vec![match status.at("not_ready").as_str() {
        Some(why) => format!("ordermux {version} is not ready: {why}"),
        None => format!("ordermux {version} is ready."),
    }];
    let halts = list(status, "halts").len();
    if halts > 0 {
        lines.push(format!("Halts in force: {halts}."));
    }
    let config = status.at("config");
    if let Some(error) = config.at("error").as_str() {
        lines.push(format!(
            "The configuration file is broken, so the old one is running: {error}"
        ));
    }
    for key in list(config, "needs_restart").iter().filter_map(json::text) {
        lines.push(format!("The change to {key} needs a restart."));
    }

    let mut unknown = 0_i64;
    for account in list(status, "accounts") {
        unknown = unknown.saturating_add(account.integer(&["unknown"]).unwrap_or(0));
        if account.flag(&["stranded"]) == Some(true) {
            lines.push(format!(
                "Stranded orders on account {}: {}. Put its venue back to follow or cancel them.",
                account.text(&["account"]),
                account.text(&["live"])
            ));
        }
    }
    if unknown > 0 {
        lines.push(format!(
            "Unknown orders: {unknown}. They may be live; see `ordermux orders --status unknown`."
        ));
    }
    let differences = list(status.at("reconciliation"), "differences").len();
    if differences > 0 {
        lines.push(format!(
            "Differences from the venues: {differences}. See `ordermux reconcile`."
        ));
    }
    lines
}

fn venues(status: &Value) -> String {
    if list(status, "venues").is_empty() {
        return "No venue is configured.".to_owned();
    }
    let mut table = Table::new([
        "VENUE",
        "ACCOUNT",
        "HEALTH",
        "STREAM",
        "LIVE",
        "UNKNOWN",
        "LAST ERROR",
    ]);
    for venue in list(status, "venues") {
        let is_its = |account: &&Value| account.at("account") == venue.at("account");
        let account = list(status, "accounts").iter().find(is_its);
        let count = |name| account.map_or("0".to_owned(), |account| cell(account, name));
        table.add([
            cell(venue, "name"),
            cell(venue, "account"),
            cell(venue, "health"),
            stream(venue).to_owned(),
            count("live"),
            count("unknown"),
            problem(venue.at("last_error")),
        ]);
    }
    table.to_string()
}

fn stream(venue: &Value) -> &'static str {
    if venue.at("capabilities").flag(&["stream"]) == Some(false) {
        return "none";
    }
    match venue.flag(&["streaming"]) {
        Some(true) => "up",
        Some(false) => "down",
        None => "unknown",
    }
}

fn budgets(status: &Value) -> String {
    let mut table = Table::new(["VENUE", "BUDGET", "LEFT", "LIMIT", "FOR CANCELS"]);
    let mut has_any = false;
    for venue in list(status, "venues") {
        for budget in list(venue, "budgets") {
            has_any = true;
            table.add([
                cell(venue, "name"),
                cell(budget, "name"),
                cell(budget, "remaining"),
                cell(budget, "limit"),
                cell(budget, "reserve"),
            ]);
        }
    }
    if !has_any {
        return "No venue has a rate limit.".to_owned();
    }
    table.to_string()
}

fn exposure(status: &Value) -> String {
    let mut table = Table::new([
        "EXPOSURE",
        "OPEN ORDERS",
        "OPEN $",
        "TODAY $",
        "POSITIONS $",
        "PROFIT TODAY $",
    ]);
    for entry in list(status, "exposure") {
        let used = |name: &str| {
            let used = entry.text(&[name]);
            match entry.at("limits").text(&[&format!("max_{name}")]) {
                "" => used.to_owned(),
                limit => format!("{used} of {limit}"),
            }
        };
        table.add([
            format!("{} {}", entry.text(&["kind"]), entry.text(&["name"])),
            used("open_orders"),
            used("open_notional"),
            used("daily_notional"),
            cell(entry, "position_notional"),
            profit_today(entry),
        ]);
    }
    table.to_string()
}

fn profit_today(entry: &Value) -> String {
    let profit = match entry.text(&["day_pnl"]).parse::<Decimal>() {
        Ok(profit) => profit.round_dp(2).normalize().to_string(),
        Err(_) => "unknown".to_owned(),
    };
    match entry.at("limits").text(&["max_daily_loss"]) {
        "" => profit,
        limit => format!("{profit}, stops at -{limit}"),
    }
}

fn audit(status: &Value, count: usize) -> String {
    let mut table = Table::new(["AT", "BY", "ACTION", "DETAIL"]);
    for entry in list(status, "audit").iter().take(count) {
        table.add([
            time(entry, "at"),
            cell(entry, "by"),
            cell(entry, "action"),
            cell(entry, "detail"),
        ]);
    }
    table.to_string()
}
