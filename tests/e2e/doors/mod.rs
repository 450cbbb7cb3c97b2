//! The front doors: by hand over their wire, and with the venues' own SDKs.

mod access;
mod clob;
mod clob_bot;
mod sdk;
mod sdk_clob;
mod sdk_xt;
mod stream;
mod xt;
mod xt_bot;

use crate::harness::*;

/// Throwaways, which the sandbox does not know.
const BOT_KEY: &str = "0x5de4111afa1a4b94908f83103eb1f1706367c2e68ca870fc3fb9a804cdab365a";
const BOT_ADDRESS: &str = "0x3C44CdDdB6a900fa2b585dd299e03d12FA4293BC";
const RIVAL_KEY: &str = "0x7c852118294e51e653712a81e05800f419141751be58f605c371e15141b007a6";
const RIVAL_ADDRESS: &str = "0x90F79bf6EB2c4f870365E785982E1f101E93b906";
const CLOBS: [Venue; 2] = [Venue::Polymarket, Venue::Kuest];

/// The harness has these in the proxy's environment, under the names in [`with_bots`].
const BOT_XT_KEYS: [&str; 2] = [DESK, OTHER];
const RIVAL_XT_KEYS: [&str; 2] = [READER, ADMIN];

/// The clients `bot` and `rival`, which have no tokens.
fn with_bots() -> Setup {
    let lines = |address, key, secret| {
        format!(
            "door_address = '{address}'
             door_key = {{ env = 'TOKEN_{key}' }}
             door_secret = {{ env = 'TOKEN_{secret}' }}"
        )
    };
    Setup::default()
        .set("clients.bot", &lines(BOT_ADDRESS, "DESK", "OTHER"))
        .set("clients.rival", &lines(RIVAL_ADDRESS, "READER", "ADMIN"))
}

fn door_url(proxy: &Proxy, venue: Venue) -> String {
    format!("{}/native/{}", proxy.url, venue.name())
}

/// One field of each row, sorted.
fn column(rows: &Value, name: &str) -> Vec<String> {
    let rows = rows.as_array().unwrap_or_else(|| panic!("{rows}"));
    sorted(rows.iter().map(|row| row.text(&[name])))
}

fn sorted(texts: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    let mut texts: Vec<_> = texts.into_iter().map(|text| text.to_string()).collect();
    texts.sort();
    texts
}

#[track_caller]
fn assert_says(answer: &Value, words: &str) {
    assert!(answer.to_string().contains(words), "{words:?} in {answer}");
}

/// Halts the bot's client while `meanwhile` runs.
async fn halted(rig: &Rig, meanwhile: impl Future) {
    let admin = rig.admin();
    let halt = json!({"client": "bot", "reason": "a test"});
    let halt = admin.post("/v1/halts", halt).await.ok();
    meanwhile.await;
    let target = format!("/v1/halts/{}", halt.text(&["halt_id"]));
    admin.call("DELETE", &target, "").await.ok();
}
