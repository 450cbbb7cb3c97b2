//! The demo, and the tutorial that runs on it.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Child;

use super::*;

const TUTORIAL: &str = include_str!("../../../docs/tutorial.md");
const README: &str = include_str!("../../../README.md");
const END_OF_STEP: &str = "--- end of step ---";

#[tokio::test]
async fn the_demo_places_on_five_venues_and_splits_one_order() {
    let folder = tempfile::tempdir().unwrap();
    let (code, text) = run(command(&["demo", "--once"])
        .current_dir(folder.path())
        .env_clear())
    .await;
    assert_eq!(
        (
            code,
            text.matches(" accepted ").count(),
            text.matches(" leg ").count()
        ),
        (0, 8, 2),
        "{text}"
    );
    assert!(
        Venue::ALL.iter().all(|venue| text.contains(venue.name()))
            && text.contains("curl http://127.0.0.1:")
    );
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

struct Demo {
    child: Child,
    exports: String,
    /// Where the shell runs.
    folder: tempfile::TempDir,
}

impl Demo {
    async fn start(arguments: &[&str], temporary_files: &std::path::Path) -> Self {
        let mut command = command(arguments);
        command.args(["--listen", "127.0.0.1:0"]);
        command.env("TMPDIR", temporary_files);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut exports = String::new();
        while let Some(line) = lines.next_line().await.unwrap() {
            if line.starts_with("export ") {
                exports += &format!("{line}\n");
            } else if line.starts_with("Ctrl-C") {
                break;
            }
        }
        // Without the address, a command would call the default one.
        assert!(exports.contains("ORDERMUX_URL=http://127.0.0.1:"));
        let folder = tempfile::tempdir().unwrap();
        Self {
            child,
            exports,
            folder,
        }
    }

    /// Runs a script in a shell into which the export lines were pasted.
    async fn shell(&self, script: &str) -> (i32, String) {
        let ordermux = command(&[]);
        let binary = std::path::Path::new(ordermux.as_std().get_program());
        let mut shell = Command::new("sh");
        let preamble = "exec 2>&1; ordermux() { \"$BINARY\" \"$@\"; }";
        shell.current_dir(&self.folder).arg("-c");
        shell.arg(format!("{preamble}\n{}{script}", self.exports));
        shell.env("BINARY", binary).env("no_proxy", "*");
        let running = run(shell.stdin(Stdio::null()).kill_on_drop(true));
        let limit = millis(120_000);
        tokio::time::timeout(limit, running).await.unwrap()
    }
}

#[tokio::test]
async fn the_demos_export_lines_make_the_commands_work() {
    let folder = tempfile::tempdir().unwrap();
    let mut demo = Demo::start(&["demo"], folder.path()).await;

    let script = "ordermux health && ordermux status && ordermux orders --client desk";
    expect(demo.shell(script).await, 0, &["is ready", "poly-1"]);

    let stop = format!("kill -INT {}", demo.child.id().unwrap());
    expect(demo.shell(&stop).await, 0, &[]);
    assert!(demo.child.wait().await.unwrap().success());
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
}

#[tokio::test]
async fn the_demos_prices_move_and_its_bot_trades_everywhere_and_it_all_reconciles() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Demo::start(&["demo"], folder.path()).await;
    let book = "ordermux book xt btc_usdt --depth 1 | tail -n 1";
    let first_bid = expect(demo.shell(book).await, 0, &["bid"]);

    within(
        millis(90_000),
        "the bot has filled on every venue",
        async || {
            let (_, fills) = demo.shell("sleep 1; ordermux fills --client bot").await;
            let has_filled = |venue: &Venue| fills.contains(&format!("  {}  ", venue.name()));
            Venue::ALL.iter().all(has_filled)
        },
    )
    .await;
    until("the book moves", async || {
        demo.shell(book).await.1 != first_bid
    })
    .await;

    let label = "Will it rain in Oslo? · Yes";
    expect(demo.shell("ordermux positions").await, 0, &[label, "bot"]);
    // A fill that is on its way may be suspected at any moment, but is never confirmed.
    let (_, found) = demo
        .shell("ordermux reconcile --wait 0 --json 2>/dev/null")
        .await;
    let found: Value = serde_json::from_str(&found).unwrap();
    assert_eq!(found["differences"], json!([]));
}

#[tokio::test]
async fn the_still_demo_has_no_difference_from_its_venues() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Demo::start(&["demo", "--no-traffic"], folder.path()).await;
    expect(
        demo.shell("ordermux reconcile").await,
        0,
        &["No differences."],
    );
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn the_readmes_first_request_works_beside_the_demos_traffic() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Demo::start(&["demo"], folder.path()).await;
    let (_, rest) = README.split_once("```sh\n").unwrap();
    let (request, _) = rest.split_once("\n```").unwrap();

    let script = format!("{request} --silent | jq -c '[.results[] | .outcome, .error.code]'");
    let results = r#"["accepted",null,"not_sent","off_tick"]"#;
    expect(demo.shell(&script).await, 0, &[results]);
}

/// An `sh` block, and the `text` block that follows it. With none, it must print nothing.
struct Step {
    commands: &'static str,
    output: &'static str,
}

fn steps(page: &'static str) -> Vec<Step> {
    let mut steps = Vec::new();
    for block in page.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("sh", commands) => steps.push(Step {
                commands,
                output: "",
            }),
            ("text", output) => steps.last_mut().unwrap().output = output,
            (other, _) => panic!("a block of {other:?} would go unchecked"),
        }
    }
    steps
}

/// An ellipsis stands for any text, and white space for any white space.
fn matches(pattern: &str, text: &str) -> bool {
    let squeezed = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let pattern = squeezed(pattern);
    let text = squeezed(text);
    let parts: Vec<_> = pattern.split('…').collect();
    let [first, middle @ .., last] = parts.as_slice() else {
        return pattern == text;
    };
    let Some(mut rest) = text.strip_prefix(first) else {
        return false;
    };
    for part in middle {
        match rest.split_once(part) {
            Some((_, after)) => rest = after,
            None => return false,
        }
    }
    rest.ends_with(last)
}

#[test]
fn only_an_ellipsis_lets_the_tutorials_output_differ() {
    assert!(matches("a  … c…", "a b\nc d"));
    assert!(!matches("a … c", "a b d"));
    assert!(!matches("a … c … e", "a b d e"));
    assert!(!matches("…b", "b c"));
    assert!(!matches("", "an error"));
}

#[tokio::test]
#[ignore = "needs curl and jq"]
async fn the_tutorials_commands_print_what_it_shows() {
    let mut steps = steps(TUTORIAL);
    let start: Vec<_> = steps.remove(0).commands.split_whitespace().collect();
    assert_eq!(start[..2], ["ordermux", "demo"]);
    let folder = tempfile::tempdir().unwrap();
    let demo = Demo::start(&start[1..], folder.path()).await;

    let mut script = "set -eu\n".to_owned();
    for step in &steps {
        script += &format!("{}echo '{END_OF_STEP}'\n", step.commands);
    }
    let text = expect(demo.shell(&script).await, 0, &[]);

    assert_eq!(text.matches(END_OF_STEP).count(), steps.len(), "{text}");
    for (step, output) in steps.iter().zip(text.split(END_OF_STEP)) {
        let commands = step.commands;
        assert!(matches(step.output, output), "{commands}printed{output}");
    }
}
