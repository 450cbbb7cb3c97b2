//! The console in headless Chromium, driven over WebDriver.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};

use crate::harness::*;

struct Browser {
    session: String,
    _driver: tokio::process::Child,
}

impl Browser {
    async fn open() -> Self {
        let mut command = tokio::process::Command::new("chromedriver");
        let mut driver = command
            .arg("--port=0")
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .expect("chromedriver must be installed");
        let mut lines = BufReader::new(driver.stdout.as_mut().unwrap()).lines();
        let port = loop {
            if let Some((_, port)) = lines
                .next_line()
                .await
                .unwrap()
                .unwrap()
                .split_once("successfully on port ")
            {
                break port.trim_end_matches('.').to_owned();
            }
        };
        // The pipe ends the browser with its driver, and no name resolves, so it can reach only loopback.
        let flags = "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-background-networking \
            --disable-component-update --disable-sync --no-proxy-server --remote-debugging-pipe --window-size=1400,1000";
        let flags: Vec<_> = flags
            .split(' ')
            .chain(["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"])
            .collect();
        let mut browser = Self {
            session: format!("http://127.0.0.1:{port}/session"),
            _driver: driver,
        };
        let session = browser
            .send(
                "",
                json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}}),
            )
            .await
            .unwrap();
        browser.session += &format!("/{}", session.text(&["sessionId"]));
        browser
    }

    async fn send(&self, command: &str, body: Value) -> Result<Value, String> {
        let reply = Reply::of(
            http()
                .post(format!("{}{command}", self.session))
                .body(body.to_string()),
        )
        .await
        .unwrap();
        if reply.status == 200 {
            Ok(reply.ok()["value"].take())
        } else {
            Err(reply.text)
        }
    }

    /// Tries until the element is there to take it, since the page redraws.
    async fn act(&self, selector: &str, action: &str, body: Value) {
        let attempt = async || {
            let element = self
                .send(
                    "/element",
                    json!({"using": "css selector", "value": selector}),
                )
                .await?;
            let id = element
                .as_object()
                .unwrap()
                .values()
                .next()
                .unwrap()
                .as_str()
                .unwrap();
            self.send(&format!("/element/{id}/{action}"), body.clone())
                .await
        };
        until(selector, async || attempt().await.is_ok()).await;
    }

    async fn click(&self, selector: &str) {
        self.act(selector, "click", json!({})).await;
    }

    async fn write(&self, selector: &str, text: &str) {
        self.act(selector, "value", json!({"text": text})).await;
    }

    async fn evaluate(&self, expression: &str) -> Value {
        self.send(
            "/execute/sync",
            json!({"script": format!("return {expression}"), "args": []}),
        )
        .await
        .unwrap()
    }

    async fn shows(&self, selector: &str, text: &str) {
        let visible = format!(
            "document.querySelector('{selector}').checkVisibility() ? document.querySelector('{selector}').innerText : ''"
        );
        until(text, async || {
            self.evaluate(&visible)
                .await
                .as_str()
                .unwrap()
                .contains(text)
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn an_operator_signs_in_watches_halts_resumes_resolves_and_cancels() {
    let (rig, browser) = (Setup::default().start().await, Browser::open().await);
    browser
        .send("/url", json!({"url": format!("{}/console", rig.proxy.url)}))
        .await
        .unwrap();
    for (token, selector, text) in [
        (DESK, "#login-error", "admin scope"),
        (ADMIN, "#venues", "polymarket"),
    ] {
        browser.write("#token", token).await;
        browser.click("#sign-in").await;
        browser.shows(selector, text).await;
    }

    let markup = "<img src=x onerror=window.ran=1><b id=planted>";
    let order = rig.desk().placed(resting(Venue::Xt, markup)).await;
    rig.sandbox.inject(
        Venue::Kuest,
        Route::Place,
        reply(
            400,
            &json!({"error": format!("venue says {markup}")}).to_string(),
        ),
        1,
    );
    rig.desk().place(resting(Venue::Kuest, "refused")).await;
    browser
        .shows("#orders", &format!("venue says {markup}"))
        .await;
    browser.click("#venue-filter option[value=xt]").await;
    until("the filter", async || {
        browser
            .evaluate("document.querySelectorAll('#orders tbody tr').length")
            .await
            == 1
    })
    .await;
    browser.shows("#orders", markup).await;

    browser.click("#halt").await;
    browser.write("#halt-reason", markup).await;
    browser.click("#halt-confirm").await;
    browser.shows("#banners", markup).await;
    assert_eq!(
        verdict(&rig.desk().place(resting(Venue::Xt, "b")).await),
        "not_sent halted"
    );
    assert_eq!(
        browser
            .evaluate("[window.ran, document.querySelector('img, #planted')]")
            .await,
        json!([null, null])
    );
    browser.click("[data-action=resume]").await;
    browser.shows("#state", "trading").await;

    browser.click("#orders [data-action=cancel]").await;
    rig.desk()
        .sees(&order, json!({"status": "cancelled"}))
        .await;
    rig.sandbox
        .inject(Venue::Kuest, Route::Place, Fault::DropBefore, 1);
    let lost = rig.desk().place(resting(Venue::Kuest, "lost")).await;
    browser.click("#unknown [data-action=resolve]").await;
    browser
        .click("#resolve-status option[value=not_placed]")
        .await;
    browser.click("#resolve-confirm").await;
    rig.desk()
        .sees(&lost, json!({"status": "not_placed"}))
        .await;

    rig.write(&Setup::default().set("venues.xt", "timeout_sm = 5"));
    browser.shows("#banners", "did you mean `timeout_ms`").await;
    let outside = "performance.getEntriesByType('resource').filter(entry => !entry.name.startsWith(location.origin)).length";
    assert_eq!(
        browser
            .evaluate(&format!(
                "[{outside}, document.querySelectorAll('#outcomes rect').length > 0]"
            ))
            .await,
        json!([0, true])
    );
    Reply::of(http().delete(&browser.session))
        .await
        .unwrap()
        .ok();
}

#[cfg(target_os = "linux")]
#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_halt_that_is_not_recorded_is_shown_as_in_effect() {
    let host = host::Host::start(Setup::default()).await;
    let browser = Browser::open().await;
    let url = format!("{}/console#token={ADMIN}", host.proxy.url);
    browser.send("/url", json!({"url": url})).await.unwrap();
    browser.shows("#state", "trading").await;
    host.refuse_writes();

    browser.click("#halt").await;
    browser.write("#halt-reason", "drill").await;
    browser.click("#halt-confirm").await;

    browser.shows("#banners", "drill").await;
    let notice = "The halt is in effect, but is not recorded";
    browser.shows("#notice", notice).await;
    let quit = Reply::of(http().delete(&browser.session)).await;
    quit.unwrap().ok();
}
