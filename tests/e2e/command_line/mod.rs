//! The commands and the examples, run as a user would.

mod basket_files;
mod baskets;
mod configuring;
mod demo;
mod examples;
mod finding;
mod holdings;
mod placing;
mod reading;
mod stopping;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::http::{HeaderMap, Method, StatusCode, Uri};
use tokio::process::Command;

use crate::harness::*;

/// The exit code, and all that was printed.
async fn run(command: &mut Command) -> (i32, String) {
    let output = command.output().await.unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

fn command_for(url: &str, token: &str, arguments: &[&str]) -> Command {
    let mut command = command(arguments);
    command.env("ORDERMUX_URL", url);
    command.env("ORDERMUX_TOKEN", token);
    command
}

async fn as_admin(rig: &Rig, arguments: &[&str]) -> (i32, String) {
    run(&mut command_for(&rig.proxy.url, ADMIN, arguments)).await
}

async fn as_desk(rig: &Rig, arguments: &[&str]) -> (i32, String) {
    run(&mut command_for(&rig.proxy.url, DESK, arguments)).await
}

/// The exit code, and the JSON that must be all of standard output.
async fn json_as_admin(rig: &Rig, arguments: &[&str]) -> (i32, Value) {
    let mut command = command_for(&rig.proxy.url, ADMIN, arguments);
    let output = command.arg("--json").output().await.unwrap();
    let answer = serde_json::from_slice(&output.stdout).unwrap();
    (output.status.code().unwrap(), answer)
}

/// Checks the exit code and parts of the output, and returns the output.
#[track_caller]
fn expect((code, text): (i32, String), expected_code: i32, parts: &[&str]) -> String {
    assert_eq!(code, expected_code, "{text}");
    for part in parts {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
    text
}

/// A gateway that passes every request on. It then answers with each of `answers` in turn, in
/// place of the proxy's, until they run out.
async fn gateway(proxy: &Proxy, token: &str, answers: &[(u16, &'static str)]) -> String {
    let api = proxy.api(token);
    let answers = answers.to_vec();
    let seen = Arc::new(AtomicUsize::new(0));
    let relay = async move |method: Method, uri: Uri, headers: HeaderMap, body: String| {
        let mut request = api.request(method.as_str(), &uri.to_string(), body);
        if let Some(key) = headers.get("idempotency-key") {
            request = request.header("idempotency-key", key);
        }
        let reply = Reply::of(request).await.unwrap();
        let (status, body) = match answers.get(seen.fetch_add(1, Ordering::Relaxed)) {
            Some(&(status, body)) => (status, body.to_owned()),
            None => (reply.status, reply.text),
        };
        (StatusCode::from_u16(status).unwrap(), body)
    };
    serve(axum::Router::new().fallback(relay)).await
}

/// Returns the URL.
async fn serve(routes: axum::Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, routes).into_future());
    url
}

/// Forkast cannot show that an order never arrived, so this one stays unknown.
async fn lose_an_order(rig: &Rig, order: Value) -> String {
    rig.sandbox
        .inject(Venue::Forkast, Route::Place, Fault::DropBefore, 1);
    let result = rig.desk().place(order).await;
    assert_eq!(verdict(&result), "unknown no_answer");
    result.text(&["order_id"]).to_owned()
}

#[tokio::test]
async fn the_client_commands_place_list_cancel_halt_and_resume() {
    let rig = Setup::default().start().await;
    let call = async |arguments: &[&str]| {
        run(command(arguments).current_dir(rig.folder.path()).envs([
            ("ORDERMUX_URL", rig.proxy.url.as_str()),
            ("ORDERMUX_TOKEN", ADMIN),
        ]))
        .await
    };
    let save = |orders: Value| {
        std::fs::write(
            rig.folder.path().join("batch.json"),
            format!("\u{feff}{orders:#}").replace('\n', "\r\n"),
        )
        .unwrap()
    };
    save(json!([resting(Venue::Xt, "a"), resting(Venue::Kuest, "b")]));
    let (code, text) = call(&["place", "batch.json"]).await;
    assert_eq!((code, text.matches("accepted").count()), (0, 2), "{text}");
    let listed: Value =
        serde_json::from_str(&call(&["orders", "--venue", "xt", "--json"]).await.1).unwrap();
    assert!(
        call(&["cancel", listed["orders"][0].text(&["order_id"])])
            .await
            .1
            .contains("cancelled")
    );
    assert_eq!(
        [
            call(&["cancel"]).await.0,
            call(&["cancel", "--client-order-id", "nobody"]).await.0,
            call(&["cancel", "--all", "--venue", ""]).await.0
        ],
        [2, 3, 1]
    );
    assert_eq!(
        (
            rig.open_at(Venue::Kuest),
            call(&["cancel", "--all"]).await.0,
            rig.open_at(Venue::Kuest)
        ),
        (1, 0, 0)
    );

    assert!(
        call(&["halt", "--venue", "xt", "--reason", "drill"])
            .await
            .1
            .contains("drill")
    );
    save(json!({"orders": [resting(Venue::Xt, "c")]}));
    assert_eq!(call(&["place", "batch.json"]).await.0, 3);
    assert!(
        call(&["resume"]).await.1.contains("drill")
            && call(&["resume", "--all"]).await.1.contains("No halt")
    );
    assert_eq!(
        (
            call(&["place", "batch.json"]).await.0,
            call(&["health", &rig.proxy.url]).await.0
        ),
        (0, 0)
    );
    assert!(
        call(&["orders", "--url", "http://ordermux.example"])
            .await
            .1
            .contains("unencrypted")
    );
}
