//! An official SDK in a process of its own, confined to the door. `sandbox/sdk/bot.py` has the
//! protocol.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use super::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub struct Sdk {
    input: ChildStdin,
    output: Lines<BufReader<ChildStdout>>,
    log: PathBuf,
    _child: Child,
}

fn environment(name: &str) -> PathBuf {
    let folder = Path::new(ROOT).join(".cache/venvs").join(name);
    assert!(folder.exists(), "run `sandbox/sdk/install.sh {name}` first");
    folder
}

fn in_scripts(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program.as_ref());
    command.current_dir(Path::new(ROOT).join("sandbox/sdk"));
    command.env("PYTHONDONTWRITEBYTECODE", "1");
    command.kill_on_drop(true);
    command
}

impl Sdk {
    pub fn start(rig: &Rig, name: &str, setup: &Value) -> Self {
        let mut command;
        if name == "typescript" {
            command = in_scripts("node");
            command.arg("typescript/bot.js").arg(environment(name));
        } else {
            command = in_scripts(environment(name).join("bin/python"));
            command.args(["bot.py", name]);
        }
        let log = rig.folder.path().join(format!("{}.log", fastrand::u64(..)));
        command.arg(setup.to_string());
        command.stderr(std::fs::File::create(&log).unwrap());
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        Self {
            input: child.stdin.take().unwrap(),
            output: BufReader::new(child.stdout.take().unwrap()).lines(),
            log,
            _child: child,
        }
    }

    /// What the SDK returned, or `{"error": …}`.
    pub async fn attempt(&mut self, call: Value) -> Value {
        let _ = self.input.write_all(format!("{call}\n").as_bytes()).await;
        let line = tokio::time::timeout(millis(120_000), self.output.next_line()).await;
        let Ok(Ok(Some(line))) = line else {
            panic!("{call}: {}", std::fs::read_to_string(&self.log).unwrap());
        };
        serde_json::from_str(&line).unwrap_or_else(|_| panic!("{call}: {line}"))
    }

    pub async fn call(&mut self, call: Value) -> Value {
        let result = self.attempt(call.clone()).await;
        assert!(result.get("error").is_none(), "{call}: {result}");
        result
    }

    pub async fn refused(&mut self, call: Value, words: &str) {
        assert_says(&self.attempt(call).await["error"], words);
    }

    /// Waits until a lookup, which must never fail, has this word in this field.
    pub async fn sees(&mut self, id: &Value, field: &str, word: &str) -> Value {
        let mut order = Value::Null;
        until(word, async || {
            order = self.call(json!(["order", id])).await;
            order.text(&[field]).eq_ignore_ascii_case(word)
        })
        .await;
        order
    }

    /// Waits until the list has this many rows.
    pub async fn rows(&mut self, list: &str, count: usize) -> Value {
        let mut rows = Value::Null;
        until(list, async || {
            rows = self.call(json!([list])).await;
            rows.as_array().unwrap().len() == count
        })
        .await;
        rows
    }
}

/// The body of the placement that the venue got last.
pub fn last_placement(rig: &Rig, venue: Venue) -> Value {
    let mut requests = rig.sandbox.requests(venue).into_iter();
    let last = requests.rfind(|request| request.kind == Route::Place);
    serde_json::from_str(&last.unwrap().body).unwrap()
}

/// The sandbox's own Kuest port stands in for a forbidden host, so a broken guard reaches nothing else.
#[tokio::test]
#[ignore = "needs the official SDKs"]
async fn the_guard_ends_a_node_process_that_strays() {
    let sandbox = Sandbox::start(Options::default()).await.unwrap();
    let own = sandbox.url(Venue::Xt);
    let other = sandbox.url(Venue::Kuest);
    let script = "import { allow, confine } from './typescript/guard.js'; import http from 'node:http';
        const [allowed, used, how] = process.argv.slice(1); confine(); allow(allowed);
        await new Promise((done) => (how === 'fetch' ? fetch(used).then(done) : http.get(used, done)));
        process.exit(0);";
    for how in ["fetch", "http"] {
        for (used, code) in [(&own, 0), (&other, 3)] {
            let mut node = in_scripts("node");
            node.args(["--input-type=module", "-e", script, &own, used, how]);
            let output = tokio::time::timeout(millis(60_000), node.output()).await;
            let output = output.unwrap().unwrap();
            assert_eq!(output.status.code(), Some(code), "{how} {used}: {output:?}");
        }
    }
    assert_eq!(sandbox.requests(Venue::Xt).len(), 2);
    assert_eq!(sandbox.requests(Venue::Kuest), []);
}
