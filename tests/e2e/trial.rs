//! `ordermux check --trade`, against each way in which a venue might behave.

mod transcript;
mod trouble;
mod verdicts;

use std::process::Stdio;

use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};

use crate::harness::clob::{OrderError, Quirk, on};
use crate::harness::*;

const ORDERS_LEFT: i32 = 3;

struct Run {
    code: i32,
    /// Standard output, and then standard error.
    text: String,
}

impl Run {
    async fn of(child: Child) -> Self {
        let output = tokio::time::timeout(millis(180_000), child.wait_with_output());
        let output = output.await.unwrap().unwrap();
        Self {
            code: output.status.code().unwrap(),
            text: String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        }
    }

    #[track_caller]
    fn exits(&self, code: i32) -> &Self {
        assert_eq!(self.code, code, "{}", self.text);
        self
    }

    #[track_caller]
    fn says(&self, words: &str) -> &Self {
        assert!(self.text.contains(words), "no {words:?} in {}", self.text);
        self
    }

    /// There is a line with this verdict, whose subject begins so and which has these words.
    #[track_caller]
    fn finds(&self, verdict: &str, subject: &str, words: &str) -> &Self {
        let start = format!("  {verdict:<12}  {subject}");
        let fits = |line: &str| line.starts_with(&start) && line.contains(words);
        assert!(
            self.text.lines().any(fits),
            "no {start:?} with {words:?} in {}",
            self.text
        );
        self
    }
}

fn asking(stage: &Stage, venue: Venue, market: &str) -> Command {
    let mut trial = command(&[
        "check",
        "--trade",
        "--venue",
        venue.name(),
        "--market",
        market,
    ]);
    trial.arg("--config").arg(stage.file());
    trial.stdout(Stdio::piped()).stderr(Stdio::piped());
    trial
}

fn start(stage: &Stage, venue: Venue, flags: &[&str]) -> Child {
    let mut trial = asking(stage, venue, market(venue));
    trial.arg("--yes").args(flags).spawn().unwrap()
}

async fn run(stage: &Stage, venue: Venue) -> Run {
    Run::of(start(stage, venue, &[])).await
}

async fn answer(mut trial: Command, words: &str) -> Run {
    let mut child = trial.stdin(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(words.as_bytes()).await.unwrap();
    drop(input);
    Run::of(child).await
}

/// The first cells of the venue's table of what is unverified.
fn documented(venue: Venue) -> Vec<String> {
    let manual = include_str!("../../docs/venues.md");
    let heading = match venue {
        Venue::Polymarket => "\n### Polymarket\n",
        Venue::Kuest | Venue::Forkast => "\n### Kuest\n",
        Venue::Nado => "\n## Nado\n",
        Venue::Xt => "\n## XT\n",
    };
    let (_, section) = manual.split_once(heading).unwrap();
    let (_, table) = section.split_once("| Unverified |").unwrap();
    let rows = table.lines().skip(2).take_while(|row| row.starts_with('|'));
    let first_cell = |row: &str| row.split('|').nth(1).unwrap().trim().to_owned();
    let mut all: Vec<_> = rows.map(first_cell).collect();
    if venue == Venue::Forkast {
        assert!(manual.contains("So is its fee formula, and whether makers pay."));
        all.push("Its fee formula, and whether makers pay".to_owned());
    }
    all
}

#[tokio::test]
async fn it_passes_with_only_cash_and_judges_all_that_the_manual_calls_unverified() {
    let stage = Setup::default().limited().stage().await;
    on_every_venue(async |venue| {
        stage.sandbox.clear_holdings(venue);
        let run = run(&stage, venue).await;
        run.exits(0).says("The trial passed");
        for step in [
            "order",
            "lookup",
            "batch",
            "replace",
            "cancel",
            "last read",
            "clean-up",
        ] {
            run.finds("ok", step, "");
        }
        let stream = if venue == Venue::Forkast {
            "skipped"
        } else {
            "ok"
        };
        run.finds(stream, "stream", "");
        run.finds("confirmed", "That it takes orders", "");

        let (_, verdicts) = run.text.split_once("on this venue:\n\n").unwrap();
        let lines: Vec<_> = verdicts
            .lines()
            .take_while(|line| !line.is_empty())
            .collect();
        let documented = documented(venue);
        assert_eq!(lines.len(), documented.len(), "{documented:?} {verdicts}");
        for (line, text) in lines.iter().zip(documented) {
            assert!(
                line.contains(&format!("  {text}: ")),
                "{text:?} is not {line:?}"
            );
        }

        // The sandbox's minimums are 5 shares, 100 USDT0 and 1 USDT.
        let (price, size) = match venue {
            Venue::Nado => ("58491", "0.00175"),
            Venue::Xt => ("58495.5", "0.000018"),
            _ => ("0.01", "5"),
        };
        let orders = stage.sandbox.orders(venue);
        assert_eq!(orders.len(), 3);
        for order in orders {
            assert_eq!(
                (order.price, order.size),
                (Some(dec(price)), Some(dec(size)))
            );
            assert!(order.buy && !order.open && order.filled.is_zero());
            assert_eq!(order.post_only, venue != Venue::Forkast);
        }
        assert_eq!(stage.sandbox.violations(venue), [""; 0]);
    })
    .await;
}

#[tokio::test]
async fn it_names_the_cost_and_places_nothing_without_a_yes() {
    let stage = Setup::default().stage().await;
    let venue = Venue::Polymarket;
    let trial = || asking(&stage, venue, "will-it-rain-in-oslo:Yes");
    // 17.5 shares at 0.01, and a fee of 0.04 × 0.01 × 0.99 on each, come to 0.18193.
    let cost = "at most 0.19 PUSD";
    answer(trial(), "")
        .await
        .exits(1)
        .says(cost)
        .says("give --yes");
    answer(trial(), "no\n")
        .await
        .exits(1)
        .says("nothing was placed");
    assert_eq!(stage.count(venue, Route::Place), 0);
    answer(trial(), "yes\n").await.exits(0).says(market(venue));
}

#[tokio::test]
async fn it_keeps_to_the_venues_limits_and_explains_bad_input() {
    let setup = Setup::default()
        .set("venues.nado.limits", "max_open_notional = '150'")
        .set("venues.kuest.limits", "markets = ['harbour-derby:Herons']")
        .set("venues.polymarket.limits", "price_band_bps = 50")
        .set("venues.xt.limits", "price_band_bps = 500");
    let stage = setup.stage().await;
    stage
        .sandbox
        .set_book(Venue::Forkast, markets::FORKAST, &[], &[]);
    for (venue, cause) in [
        (Venue::Nado, "max_open_notional is 150"),
        (Venue::Kuest, "allowed markets"),
        (Venue::Polymarket, "too near the market's 0.48"),
        (Venue::Forkast, "the book is empty"),
    ] {
        run(&stage, venue).await.exits(1).says(cause);
        assert_eq!(stage.count(venue, Route::Place), 0);
    }
    let unknown = asking(&stage, Venue::Xt, "no_such").spawn().unwrap();
    Run::of(unknown).await.exits(1).says("cannot read no_such");
    let file = stage.file();
    let over_a_file = start(&stage, Venue::Xt, &["--transcript", file.to_str().unwrap()]);
    Run::of(over_a_file)
        .await
        .exits(1)
        .says("cannot make the transcript");
    assert_eq!(stage.count(Venue::Xt, Route::Place), 0);

    // 4.5% under the bid of 64995.
    run(&stage, Venue::Xt).await.exits(0).says("at 62070.23:");
}

#[tokio::test]
async fn it_leaves_a_running_proxy_and_every_other_order_alone() {
    let rig = Setup::default().start().await;
    // Only the trial's file asks for heartbeats, so any that arrives is the trial's.
    let file = rig.folder.path().join("with-heartbeat.toml");
    let setup = Setup::default().set("venues.kuest", "heartbeat = true");
    std::fs::write(&file, rig.config(&setup)).unwrap();
    let venue = Venue::Kuest;
    let twin = with(
        resting(venue, "twin"),
        json!({"price": "0.01", "size": "5"}),
    );
    let twin = rig.desk().placed(twin).await;

    let mut trial = command(&[
        "check",
        "--trade",
        "--yes",
        "--venue",
        "kuest",
        "--market",
        market(venue),
    ]);
    trial.arg("--config").arg(file).stdout(Stdio::piped());
    Run::of(trial.spawn().unwrap())
        .await
        .exits(0)
        .says("3 buys of 5.01 at 0.01");

    assert_eq!(rig.count(venue, Route::Heartbeat), 0);
    assert_eq!(rig.open_at(venue), 1);
    rig.desk().sees(&twin, json!({"status": "open"})).await;
    assert_eq!(rig.admin().all_orders("").await.len(), 1);
}
