//! The binary as a child process, and calls to it.

use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};

use reqwest::Method;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use super::*;

/// ORDERMUX_TEST_BINARY names another build to test.
fn binary() -> PathBuf {
    std::env::var_os("ORDERMUX_TEST_BINARY")
        .map_or(env!("CARGO_BIN_EXE_ordermux").into(), PathBuf::from)
}

fn with_secrets(mut command: Command) -> Command {
    command.envs([
        ("TOKEN_DESK", DESK),
        ("TOKEN_OTHER", OTHER),
        ("TOKEN_READER", READER),
        ("TOKEN_ADMIN", ADMIN),
    ]);
    command.envs([
        ("KEY", keys::PRIVATE_KEY),
        ("XT_KEY", keys::XT_API_KEY),
        ("XT_SECRET", keys::XT_API_SECRET),
    ]);
    // So that no test can look for real AWS credentials, here or at a metadata service.
    command.envs([
        ("AWS_ACCESS_KEY_ID", "dummy"),
        ("AWS_SECRET_ACCESS_KEY", "dummy-secret"),
        ("AWS_EC2_METADATA_DISABLED", "true"),
        ("AWS_CONFIG_FILE", "/dev/null"),
        ("AWS_SHARED_CREDENTIALS_FILE", "/dev/null"),
    ]);
    command.kill_on_drop(true).stdin(Stdio::null());
    command
}

pub fn command(arguments: &[&str]) -> Command {
    let mut command = with_secrets(Command::new(binary()));
    command.args(arguments);
    command
}

pub fn http() -> reqwest::Client {
    let builder = reqwest::Client::builder()
        .tls_backend_preconfigured(ordermux_core::tls::client(false).unwrap());
    builder.no_proxy().timeout(PATIENCE).build().unwrap()
}

pub struct Proxy {
    child: Child,
    log: PathBuf,
    http: reqwest::Client,
    pub url: String,
}

impl Proxy {
    pub async fn start(config: &Path) -> Self {
        Self::start_after(config, "true").await
    }

    /// After a shell command that sets the process's limits.
    pub async fn start_after(config: &Path, shell: &str) -> Self {
        Self::try_start(config, shell)
            .await
            .unwrap_or_else(|log| panic!("the proxy did not start: {log}"))
    }

    pub async fn try_start(config: &Path, shell: &str) -> Result<Self, String> {
        let log = config.with_file_name(format!("{}.log", fastrand::u64(..)));
        let mut command = with_secrets(Command::new("sh"));
        command
            .args(["-c", &format!("{shell}; exec \"$0\" serve --config \"$1\"")])
            .arg(binary())
            .arg(config);
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(std::fs::File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        match tokio::time::timeout(PATIENCE, lines.next_line())
            .await
            .unwrap()
            .unwrap()
        {
            Some(line) => Ok(Self {
                child,
                log,
                http: http(),
                url: line.trim_start_matches("listening on ").to_owned(),
            }),
            None => Err(std::fs::read_to_string(log).unwrap()),
        }
    }

    pub fn api(&self, token: &str) -> Api {
        Api {
            http: self.http.clone(),
            url: self.url.clone(),
            token: token.to_owned(),
        }
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap_or_default()
    }

    pub fn id(&self) -> u32 {
        self.child.id().unwrap()
    }

    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.id());
        assert!(
            std::process::Command::new("sh")
                .args(["-c", &script])
                .status()
                .unwrap()
                .success()
        );
    }

    pub async fn kill(&mut self) {
        self.child.kill().await.unwrap();
    }

    pub async fn exit(&mut self) -> ExitStatus {
        tokio::time::timeout(PATIENCE, self.child.wait())
            .await
            .unwrap()
            .unwrap()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let log = self.log();
        if std::thread::panicking() {
            eprintln!(
                "{}",
                log.lines().rev().take(15).collect::<Vec<_>>().join("\n")
            );
        } else {
            assert!(!log.contains("panicked"), "{log}");
        }
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: reqwest::header::HeaderMap,
    pub text: String,
}

impl Reply {
    pub async fn of(request: reqwest::RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send().await?;
        Ok(Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text().await?,
        })
    }

    #[track_caller]
    pub fn ok(self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text);
        serde_json::from_str(&self.text).unwrap()
    }

    /// The body of a failure that must have this status.
    #[track_caller]
    pub fn failed(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        serde_json::from_str(&self.text).unwrap()
    }

    #[track_caller]
    pub fn results(self) -> Vec<Value> {
        self.ok().list(&["results", "orders"]).unwrap().to_vec()
    }
}

#[derive(Clone)]
pub struct Api {
    pub http: reqwest::Client,
    pub url: String,
    pub token: String,
}

impl Api {
    pub fn request(
        &self,
        method: &str,
        target: &str,
        body: impl ToString,
    ) -> reqwest::RequestBuilder {
        let method = Method::from_bytes(method.as_bytes()).unwrap();
        self.http
            .request(method, format!("{}{target}", self.url))
            .bearer_auth(&self.token)
            .body(body.to_string())
    }

    pub async fn call(&self, method: &str, target: &str, body: impl ToString) -> Reply {
        Reply::of(self.request(method, target, body)).await.unwrap()
    }

    pub async fn get(&self, target: &str) -> Reply {
        self.call("GET", target, "").await
    }

    pub async fn post(&self, target: &str, body: impl ToString) -> Reply {
        self.call("POST", target, body).await
    }

    pub async fn batch(&self, orders: &[Value], fields: Value) -> Vec<Value> {
        self.post("/v1/orders", with(json!({"orders": orders}), fields))
            .await
            .results()
    }

    pub async fn place_all(&self, orders: &[Value]) -> Vec<Value> {
        self.batch(orders, json!({})).await
    }

    pub async fn place(&self, order: Value) -> Value {
        self.place_all(&[order]).await.remove(0)
    }

    /// Places an order that must be accepted.
    pub async fn placed(&self, order: Value) -> Value {
        let result = self.place(order).await;
        assert_eq!(verdict(&result), "accepted", "{result}");
        result
    }

    pub async fn cancel(&self, id: &str) -> Value {
        self.post(
            "/v1/orders/cancel",
            json!({"orders": [{"client_order_id": id}]}),
        )
        .await
        .results()
        .remove(0)
    }

    pub async fn cancel_all(&self, filter: Value) -> Reply {
        self.post("/v1/orders/cancel-all", filter).await
    }

    pub async fn arm_dead_man(&self, timeout_ms: u32) -> Reply {
        let body = json!({"timeout_ms": timeout_ms});
        self.call("PUT", "/v1/dead-man", body).await
    }

    pub async fn order(&self, result: &Value) -> Value {
        self.get(&format!("/v1/orders/{}", result.text(&["order_id"])))
            .await
            .ok()
    }

    /// Waits until the order has these fields.
    pub async fn sees(&self, result: &Value, fields: Value) -> Value {
        let started = Stopwatch::start();
        loop {
            let order = self.order(result).await;
            if with(order.clone(), fields.clone()) == order {
                return order;
            }
            assert!(started.elapsed() < PATIENCE, "expected {fields} of {order}");
            sleep(millis(25)).await;
        }
    }

    pub async fn all_orders(&self, filter: &str) -> Vec<Value> {
        let (mut orders, mut cursor) = (Vec::new(), String::new());
        loop {
            let page = self
                .get(&format!("/v1/orders?limit=1000&{filter}{cursor}"))
                .await
                .ok();
            orders.extend_from_slice(page.list(&["orders"]).unwrap());
            let Some(next) = page.id(&["next_cursor"]) else {
                return orders;
            };
            cursor = format!("&cursor={next}");
        }
    }

    /// Reads `count` events that follow `after`, each with its id.
    pub async fn events(&self, after: i64, count: usize) -> Vec<(i64, Value)> {
        let mut response = self
            .request("GET", "/v1/events", "")
            .header("last-event-id", after)
            .send()
            .await
            .unwrap();
        let (mut text, mut events) = (String::new(), Vec::new());
        while events.len() < count {
            text += std::str::from_utf8(&response.chunk().await.unwrap().unwrap()).unwrap();
            while let Some((event, rest)) = text.split_once("\n\n") {
                let field = |name| event.lines().find_map(|line| line.strip_prefix(name));
                events.extend(field("data: ").map(|data| {
                    (
                        field("id: ").unwrap().parse().unwrap(),
                        serde_json::from_str(data).unwrap(),
                    )
                }));
                text = rest.to_owned();
            }
        }
        events
    }
}
