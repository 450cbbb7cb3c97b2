//! Headless Chromium, driven over WebDriver.

use std::path::Path;
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::harness::*;

pub const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";
pub const RIGHT: &str = "\u{e014}";

/// The pipe ends the browser with its driver, and no name resolves, so it can reach only loopback.
const FLAGS: &[&str] = &[
    "--headless",
    "--no-sandbox",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-extensions",
    "--disable-software-rasterizer",
    // The browser's own pages would double the cost of a start.
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,InitialWebUI,\
     SpareRendererForSitePerProcess",
    "--no-proxy-server",
    "--remote-debugging-pipe",
    "--window-size=1400,1200",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/// More browsers than this starve a small machine, and with it the other tests.
static TURNS: Semaphore = Semaphore::const_new(2);

pub struct Browser {
    session: String,
    _driver: tokio::process::Child,
    _turn: SemaphorePermit<'static>,
}

impl Browser {
    pub async fn open(proxy: &Proxy, fragment: &str) -> Self {
        let turn = TURNS.acquire().await.unwrap();
        let mut driver = tokio::process::Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .expect("chromedriver must be installed");
        let mut lines = BufReader::new(driver.stdout.as_mut().unwrap()).lines();
        let port = loop {
            let line = lines.next_line().await.unwrap().unwrap();
            if let Some((_, port)) = line.split_once("successfully on port ") {
                break port.trim_end_matches('.').to_owned();
            }
        };
        let mut browser = Self {
            session: format!("http://127.0.0.1:{port}/session"),
            _driver: driver,
            _turn: turn,
        };
        let wanted = json!({
            "goog:chromeOptions": {"args": FLAGS},
            "goog:loggingPrefs": {"browser": "SEVERE"},
        });
        let capabilities = json!({"capabilities": {"alwaysMatch": wanted}});
        let session = browser.send("", capabilities).await;
        browser.session += &format!("/{}", session.text(&["sessionId"]));
        let url = format!("{}/console{fragment}", proxy.url);
        browser.send("/url", json!({"url": url})).await;
        browser
    }

    pub async fn signed_in(proxy: &Proxy, token: &str) -> Self {
        let browser = Self::open(proxy, &format!("#token={token}")).await;
        browser.shows("#state", "trading").await;
        browser
    }

    /// Fails if the page threw, broke its policy, asked beyond its scope, or took text for markup.
    pub async fn close(self) {
        let planted = "[window.ran, document.querySelector('img, #planted')]";
        assert_eq!(self.evaluate(planted).await, json!([null, null]));
        let log = self.send("/se/log", json!({"type": "browser"})).await;
        for entry in log.as_array().unwrap() {
            let is_forbidden = entry.text(&["message"]).contains("status of 403");
            assert!(entry["source"] == "network" && !is_forbidden, "{entry}");
        }
        Reply::of(http().delete(&self.session)).await.unwrap().ok();
    }

    async fn try_send(&self, command: &str, body: &Value) -> Result<Value, String> {
        let request = http().post(format!("{}{command}", self.session));
        let reply = Reply::of(request.body(body.to_string())).await.unwrap();
        if reply.status == 200 {
            Ok(reply.ok()["value"].take())
        } else {
            Err(reply.text)
        }
    }

    async fn send(&self, command: &str, body: Value) -> Value {
        self.try_send(command, &body).await.unwrap()
    }

    async fn element(&self, selector: &str) -> Result<Value, String> {
        let query = json!({"using": "css selector", "value": selector});
        self.try_send("/element", &query).await
    }

    /// Tries until the element is there to take it, since the page redraws.
    async fn act(&self, selector: &str, action: &str, body: Value) {
        let attempt = async || {
            let element = self.element(selector).await?;
            let id = element.as_object().unwrap().values().next().unwrap();
            let command = format!("/element/{}/{action}", id.as_str().unwrap());
            self.try_send(&command, &body).await
        };
        until(selector, async || attempt().await.is_ok()).await;
    }

    pub async fn click(&self, selector: &str) {
        self.act(selector, "click", json!({})).await;
    }

    /// In place of what the field holds.
    pub async fn write(&self, selector: &str, text: &str) {
        self.act(selector, "clear", json!({})).await;
        self.act(selector, "value", json!({"text": text})).await;
    }

    pub async fn choose_file(&self, selector: &str, file: &Path) {
        self.act(selector, "value", json!({"text": file})).await;
    }

    pub async fn double_click(&self, selector: &str) {
        self.has(selector, 1).await;
        let element = self.element(selector).await.unwrap();
        let aim = json!({"type": "pointerMove", "origin": element, "x": 0, "y": 0});
        let down = json!({"type": "pointerDown", "button": 0});
        let up = json!({"type": "pointerUp", "button": 0});
        let mouse = json!({"type": "pointer", "id": "mouse", "actions": [aim, down, up, down, up]});
        self.send("/actions", json!({"actions": [mouse]})).await;
    }

    /// To whatever has the focus.
    pub async fn press(&self, keys: &str) {
        let mut actions = Vec::new();
        for key in keys.chars() {
            actions.push(json!({"type": "keyDown", "value": key}));
            actions.push(json!({"type": "keyUp", "value": key}));
        }
        let keyboard = json!({"type": "key", "id": "keyboard", "actions": actions});
        self.send("/actions", json!({"actions": [keyboard]})).await;
    }

    /// Presses Tab until the focus is there.
    pub async fn tab_to(&self, selector: &str) {
        self.has(selector, 1).await;
        let is_there = format!("document.activeElement.matches({})", json!(selector));
        for _ in 0..60 {
            if self.evaluate(&is_there).await == true {
                return;
            }
            self.press(TAB).await;
        }
        panic!("the keyboard cannot reach {selector}");
    }

    pub async fn reload(&self) {
        self.send("/refresh", json!({})).await;
    }

    pub async fn resize(&self, width: u32, height: u32) {
        let screen =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": true});
        let command = json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": screen});
        self.send("/goog/cdp/execute", command).await;
    }

    pub async fn evaluate(&self, expression: &str) -> Value {
        let script = json!({"script": format!("return {expression}"), "args": []});
        self.send("/execute/sync", script).await
    }

    /// Waits until this many elements match and are visible.
    pub async fn has(&self, selector: &str, count: usize) {
        let counted = format!("{}.length", visible(selector));
        let what = format!("{count} of {selector}");
        until(&what, async || self.evaluate(&counted).await == count).await;
    }

    pub async fn text(&self, selector: &str) -> String {
        let texts = format!("{}.map(node => node.innerText).join()", visible(selector));
        let text = self.evaluate(&texts).await;
        let words: Vec<_> = text.as_str().unwrap().split_whitespace().collect();
        words.join(" ")
    }

    pub async fn shows(&self, selector: &str, text: &str) {
        let what = format!("{text:?} in {selector}");
        let mut last = String::new();
        let is_shown = async || {
            let shown = self.text(selector).await;
            if shown != last {
                // For the report of a failure.
                eprintln!("{selector}: {shown:.300}");
                last.clone_from(&shown);
            }
            shown.contains(text)
        };
        until(&what, is_shown).await;
    }

    /// Searches for XT's market, and opens it.
    pub async fn open_bitcoin(&self) {
        self.click("#search-venue option[value=xt]").await;
        self.write("#search-words", &format!("btc_usdt{ENTER}"))
            .await;
        self.shows("#book-venue", "xt").await;
        self.shows("#book", "Spread").await;
    }

    pub async fn confirm(&self) {
        self.click("#review-confirm:enabled").await;
    }

    /// Breaks the network for the next placement, and for reading orders until a reload.
    pub async fn lose(&self, loss: Loss) {
        let arrives = loss == Loss::Reply;
        let script = format!(
            "void ((real, isBroken) => window.fetch = async (target, options) => {{
                const isOrders = target.startsWith('/v1/orders');
                const isDryRun = String(options.body).includes('dry_run');
                const isPlacement = isOrders && options.method === 'POST' && !isDryRun;
                if (isPlacement && !isBroken) {{
                    isBroken = true;
                    if ({arrives}) await real(target, options);
                    throw new TypeError('Failed to fetch');
                }}
                if (isBroken && isOrders && options.method === 'GET') {{
                    throw new TypeError('Failed to fetch');
                }}
                return real(target, options);
            }})(window.fetch, false)"
        );
        self.evaluate(&script).await;
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Loss {
    Request,
    Reply,
}

fn visible(selector: &str) -> String {
    let selector = json!(selector);
    format!("[...document.querySelectorAll({selector})].filter(node => node.checkVisibility())")
}
