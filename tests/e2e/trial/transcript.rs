//! The transcript shows the traffic, and nothing that is private.

use alloy_primitives::hex;

use super::*;

const CALLER_IP: &str = "203.0.113.77";

/// Each as it might stand in a file that was put into lower case.
fn spellings(value: &str) -> Vec<String> {
    let bare = value.trim_start_matches("0x").trim_end_matches('=');
    let encoded = url::form_urlencoded::byte_serialize(bare.as_bytes()).collect();
    let mut all = vec![
        bare.to_owned(),
        bare.replace('-', ""),
        encoded,
        hex::encode(bare),
    ];
    if let Ok(number) = alloy_primitives::U256::from_str_radix(bare, 16) {
        all.push(number.to_string());
    }
    all.iter().map(|own| own.to_lowercase()).collect()
}

fn private_values(stage: &Stage, venue: Venue) -> Vec<String> {
    let known = [
        keys::PRIVATE_KEY,
        keys::ADDRESS,
        keys::KUEST_DEPOSIT_WALLET,
        keys::CLOB_API_KEY,
        keys::CLOB_API_SECRET,
        keys::CLOB_API_PASSPHRASE,
        keys::XT_API_KEY,
        keys::XT_API_SECRET,
        ADMIN,
        CALLER_IP,
    ];
    let mut all: Vec<_> = known.map(str::to_owned).into();
    for request in stage.sandbox.requests(venue) {
        for after in request.body.split("signature\":\"").skip(1) {
            all.push(after.chars().take(42).collect());
        }
    }
    let ids = stage
        .sandbox
        .orders(venue)
        .into_iter()
        .map(|order| order.id);
    all.extend(ids.filter(|id| id.starts_with("0x")));
    all
}

/// Fails on any signature or credential that has kept its value.
fn count_redacted(value: &Value) -> usize {
    let mut count = 0;
    for (key, value) in value.as_object().into_iter().flatten() {
        let key = key.to_lowercase();
        let endings = [
            "signature",
            "passphrase",
            "secret",
            "listenkey",
            "accesstoken",
            "appkey",
        ];
        if endings.iter().any(|ending| key.ends_with(ending)) {
            assert_eq!(value, "[redacted]", "{key}");
            count += 1;
        }
        count += count_redacted(value);
    }
    let items = value.as_array().into_iter().flatten();
    count + items.map(count_redacted).sum::<usize>()
}

#[tokio::test]
async fn it_has_every_placement_and_no_secret_signature_or_address() {
    let stage = Setup::default().stage().await;
    on_every_venue(async |venue| {
        stage
            .sandbox
            .inject(venue, Route::Cancel, Fault::EchoHeaders, 1);
        let leak = format!(
            "{} {} of {} at {CALLER_IP}",
            keys::PRIVATE_KEY.to_uppercase(),
            keys::XT_API_SECRET,
            keys::ADDRESS
        );
        stage
            .sandbox
            .inject(venue, Route::Lookup, reply(500, &leak), 1);
        let file = stage.folder.path().join(format!("{}.jsonl", venue.name()));
        let trial = start(&stage, venue, &["--transcript", file.to_str().unwrap()]);
        Run::of(trial).await.exits(0).says("The transcript is in");

        let text = std::fs::read_to_string(file).unwrap();
        let lower = text.to_lowercase();
        for value in private_values(&stage, venue) {
            for spelling in spellings(&value) {
                assert!(!lower.contains(&spelling), "{spelling} is in {text}");
            }
        }
        assert!(
            !lower.contains(&format!("{}-", venue.name())),
            "an account id is in {text}"
        );

        let entries = text.lines().map(|line| serde_json::from_str(line).unwrap());
        let entries: Vec<Value> = entries.collect();
        assert!(entries.iter().map(count_redacted).sum::<usize>() >= 4);
        let is_placement = |entry: &&Value| {
            let body = entry["request"]["body"].to_string();
            ["makerAmount", "priceX18", "timeInForce"]
                .iter()
                .any(|key| body.contains(key))
        };
        let placements: Vec<_> = entries.iter().filter(is_placement).collect();
        assert_eq!(placements.len(), stage.count(venue, Route::Place));
        assert!(
            placements
                .iter()
                .all(|entry| entry["reply"]["status"] == 200)
        );
        assert_eq!(text.contains("stream_received"), venue != Venue::Forkast);
        assert!(text.contains("That it takes orders"));
    })
    .await;
}

#[tokio::test]
async fn it_hides_the_path_of_a_private_gateway() {
    let stage = Setup::default().stage().await;
    let url = format!("url = '{}/k/private-token'", stage.sandbox.url(Venue::Xt));
    stage.write(&Setup::default().set("venues.xt", &url));
    let file = stage.folder.path().join("trial.jsonl");
    let trial = start(&stage, Venue::Xt, &["--transcript", file.to_str().unwrap()]);
    Run::of(trial).await.exits(1).says("The transcript is in");
    let text = std::fs::read_to_string(file).unwrap();
    assert!(text.contains("[redacted]/v4/"), "{text}");
    assert!(!text.contains("private-token"), "{text}");
}

#[tokio::test]
async fn a_no_leaves_the_name_free() {
    let stage = Setup::default().stage().await;
    let file = stage.folder.path().join("trial.jsonl");
    let mut trial = asking(&stage, Venue::Xt, "btc_usdt");
    trial.arg("--transcript").arg(&file);
    answer(trial, "no\n").await.exits(1).says("Type yes");
    assert!(!file.exists());
}

#[tokio::test]
async fn without_the_flag_only_the_journal_is_written() {
    let stage = Setup::default().stage().await;
    let mut trial = asking(&stage, Venue::Xt, "btc_usdt");
    trial.current_dir(stage.folder.path());
    answer(trial, "yes\n").await.exits(0);
    let files = std::fs::read_dir(stage.folder.path()).unwrap();
    let mut names: Vec<_> = files.map(|file| file.unwrap().file_name()).collect();
    names.sort();
    assert_eq!(names, ["ordermux-trial-xt", "ordermux.toml"]);
}
