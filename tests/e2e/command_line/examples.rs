//! The scripts in `examples/`.

use std::path::Path;
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout};

use super::*;
use crate::harness::relay::Relay;

const PLACING: [[&str; 2]; 3] = [
    ["sh", "examples/place.sh"],
    ["python3", "examples/place.py"],
    ["node", ".cache/examples/place.js"],
];
const FOLLOW: [&str; 2] = ["python3", "examples/follow.py"];

fn example([program, script]: [&str; 2], url: &str, token: &str) -> Command {
    let mut command = Command::new(program);
    command.arg(script).kill_on_drop(true).envs([
        ("ORDERMUX_URL", url),
        ("ORDERMUX_TOKEN", token),
        ("ORDERMUX_HMAC_SECRET", token),
        ("no_proxy", "*"),
    ]);
    command
}

#[tokio::test]
#[ignore = "needs curl, Python and Node"]
async fn the_examples_place_once_though_the_first_answer_is_in_doubt() {
    let rig = Setup::default()
        .set("clients.desk", "hmac_secret = { env = 'TOKEN_DESK' }")
        .start()
        .await;
    let examples = [
        ["sh", "examples/place.sh"],
        ["python3", "examples/place.py"],
        ["node", ".cache/examples/place.js"],
        ["python3", "examples/signed.py"],
    ];
    for (count, [program, script]) in (1..).zip(examples) {
        rig.sandbox
            .inject(Venue::Xt, Route::Place, Fault::DropAfter, 1);
        let variables = [
            ("ORDERMUX_URL", rig.proxy.url.as_str()),
            ("ORDERMUX_TOKEN", DESK),
            ("ORDERMUX_HMAC_SECRET", DESK),
            ("no_proxy", "*"),
        ];
        let (code, text) = run(Command::new(program).arg(script).envs(variables)).await;
        assert!(code == 0 && text.contains("btc_usdt"), "{script}: {text}");
        assert_eq!(
            rig.sandbox.orders(Venue::Xt).len(),
            count.min(3),
            "{script}"
        );
    }
}

#[tokio::test]
#[ignore = "needs curl, Python and Node"]
async fn the_examples_show_a_wrong_or_missing_token_at_once() {
    let rig = Setup::default().start().await;
    let signed = ["python3", "examples/signed.py"];
    for script in PLACING.into_iter().chain([signed, FOLLOW]) {
        let refused = run(&mut example(script, &rig.proxy.url, "wrong")).await;
        let text = expect(refused, 1, &["Refused with 401", "detail"]);
        assert!(!text.contains("may be live"), "{text}");

        let (code, text) = run(&mut example(script, &rig.proxy.url, "")).await;
        assert!(code != 0 && text.contains("ORDERMUX_"), "{text}");
    }
}

#[tokio::test]
#[ignore = "needs curl, Python and Node"]
async fn the_examples_tell_a_refusal_doubt_and_a_replay_from_success() {
    let rig = Setup::default().start().await;
    let url = &rig.proxy.url;
    rig.admin()
        .post("/v1/halts", json!({"reason": "x"}))
        .await
        .ok();
    for script in PLACING {
        expect(run(&mut example(script, url, DESK)).await, 3, &["halted"]);
    }
    expect(as_admin(&rig, &["resume", "--all"]).await, 0, &[]);

    for script in PLACING {
        let answers = [(504, ""), (200, "<html>"), (401, "{}")];
        let url = gateway(&rig.proxy, DESK, &answers).await;
        let refused_late = run(&mut example(script, &url, DESK)).await;
        expect(refused_late, 1, &["401", "may be live"]);
        let again = run(&mut example(script, &url, DESK)).await;
        expect(again, 0, &["Replayed"]);
    }
    assert_eq!(rig.open_at(Venue::Xt), PLACING.len());
}

struct Follower {
    _child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Follower {
    fn start(url: &str, position: &Path) -> Self {
        let mut command = example(FOLLOW, url, DESK);
        let mut child = command
            .arg(position)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self {
            _child: child,
            lines,
        }
    }

    /// Such as "event a open".
    async fn next(&mut self) -> String {
        let line = tokio::time::timeout(millis(60_000), self.lines.next_line()).await;
        let line: Value = serde_json::from_str(&line.unwrap().unwrap().unwrap()).unwrap();
        let fields = ["source", "client_order_id", "status"];
        fields.map(|name| line.text(&[name])).join(" ")
    }
}

#[tokio::test]
#[ignore = "needs Python"]
async fn the_follow_example_misses_and_repeats_nothing_across_a_dropped_connection() {
    let rig = Setup::default().start().await;
    let desk = rig.desk();
    let (_, port) = rig.proxy.url.rsplit_once(':').unwrap();
    let relay = Relay::start(port.parse().unwrap(), millis(0)).await;
    let url = relay.reroute(&format!("{}/", rig.proxy.url));
    let position = rig.folder.path().join("position");
    desk.placed(resting(Venue::Polymarket, "a")).await;
    let mut follower = Follower::start(url.trim_end_matches('/'), &position);
    assert_eq!(follower.next().await, "listing a open");
    desk.placed(resting(Venue::Polymarket, "b")).await;
    assert_eq!(follower.next().await, "event b open");

    relay.cut();
    sleep(millis(200)).await;
    desk.cancel("a").await;
    desk.placed(resting(Venue::Polymarket, "c")).await;
    sleep(millis(1500)).await;
    relay.mend();

    assert_eq!(follower.next().await, "event a cancelled");
    assert_eq!(follower.next().await, "event c open");

    let (last_id, _) = desk.events(0, 4).await[3];
    let saved = || std::fs::read_to_string(&position).unwrap();
    until("the saved id", async || saved() == last_id.to_string()).await;
    drop(follower);
    desk.cancel("b").await;
    let mut restarted = Follower::start(&rig.proxy.url, &position);
    assert_eq!(restarted.next().await, "event b cancelled");
}

#[tokio::test]
#[ignore = "needs Python"]
async fn the_follow_example_lists_the_orders_afresh_after_a_410() {
    let rig = Setup::default().start().await;
    let desk = rig.desk();
    desk.placed(resting(Venue::Polymarket, "a")).await;
    let position = rig.folder.path().join("position");
    std::fs::write(&position, "999").unwrap();

    let mut follower = Follower::start(&rig.proxy.url, &position);

    assert_eq!(follower.next().await, "listing a open");
    desk.cancel("a").await;
    assert_eq!(follower.next().await, "event a cancelled");
}
