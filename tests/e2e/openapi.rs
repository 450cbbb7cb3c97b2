//! The OpenAPI document, as tools that know nothing else of ordermux read it.

use std::path::Path;

use crate::harness::*;

/// Runs a script of `tests/openapi` in the rig's folder, and returns what it printed.
async fn run(rig: &Rig, script: &str, token: &str) -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let output = tokio::process::Command::new(root.join(".cache/venvs/openapi/bin/python"))
        .arg(root.join("tests/openapi").join(script))
        .arg(rig.folder.path())
        .current_dir(rig.folder.path())
        .env("PYTHONPATH", root.join("sandbox/sdk"))
        .env("PYTHONDONTWRITEBYTECODE", "1")
        .env("ORDERMUX_URL", &rig.proxy.url)
        .env("ORDERMUX_TOKEN", token)
        .kill_on_drop(true)
        .output();
    let output = tokio::time::timeout(millis(300_000), output).await.unwrap();
    let output = output.expect("run `sandbox/sdk/install.sh openapi` first");
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{text}");
    text
}

#[tokio::test]
#[ignore = "needs the OpenAPI tools"]
async fn a_generated_client_places_repeats_replaces_cancels_and_lists() {
    let rig = Setup::default().start().await;
    let text = run(&rig, "generated_client.py", DESK).await;
    assert!(text.contains("traded"), "{text}");
    assert_eq!(rig.sandbox.orders(Venue::Xt).len(), 2);
    assert_eq!(rig.open_at(Venue::Xt), 0);
}

#[tokio::test]
#[ignore = "needs the OpenAPI tools"]
async fn schemathesis_finds_no_mismatch_on_any_route() {
    let rig = Setup::default().start().await;
    let orders = Venue::ALL.map(|venue| resting(venue, venue.name()));
    rig.desk().place_all(&orders).await;
    let text = run(&rig, "fuzz.py", ADMIN).await;
    let document = rig.admin().get("/openapi.json").await.ok();
    let paths = document["paths"].as_object().unwrap().values();
    let operations: usize = paths.map(|path| path.as_object().unwrap().len()).sum();
    let all_but_events = format!("Tested: {}", operations - 1);
    assert!(text.contains(&all_but_events), "{text}");
}
