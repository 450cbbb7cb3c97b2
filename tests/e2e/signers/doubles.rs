//! Signers that others wrote: moto's AWS KMS, and SoftHSM2.

use std::path::Path;
use std::process::Stdio;

use alloy_primitives::hex;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use super::{check, signing_by, trade_on_every_wallet_venue};
use crate::harness::*;

const SOFTHSM: &str = "/usr/lib/softhsm/libsofthsm2.so";
/// PKCS#8 for a key on secp256k1, up to the key's own 32 bytes.
const PKCS8_PREFIX: &str = "303e020100301006072a8648ce3d020106052b8104000a042730250201010420";

struct Moto {
    made: Value,
    _process: Child,
}

impl Moto {
    async fn start(arguments: &[&str]) -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let mut command = Command::new(root.join(".cache/venvs/moto/bin/python"));
        command.arg(root.join("tests/signers/moto_kms.py"));
        command.arg(keys::PRIVATE_KEY).args(arguments);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut process = command.kill_on_drop(true).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let line = tokio::time::timeout(millis(120_000), lines.next_line()).await;
        Self {
            made: serde_json::from_str(&line.unwrap().unwrap().unwrap()).unwrap(),
            _process: process,
        }
    }

    fn private_key(&self, name: &str) -> String {
        let arn = self.made.text(&[name]);
        let url = self.made.text(&["url"]);
        format!("private_key = {{ aws_kms = '{arn}', endpoint = '{url}' }}")
    }

    fn credentials(&self, user: &str) -> [(&str, &str); 2] {
        [
            ("AWS_ACCESS_KEY_ID", self.made[user].text(&["id"])),
            ("AWS_SECRET_ACCESS_KEY", self.made[user].text(&["secret"])),
        ]
    }
}

fn exports(variables: &[(&str, &str)]) -> String {
    let export = |(name, value): &(&str, &str)| format!("export {name}='{value}'");
    variables.iter().map(export).collect::<Vec<_>>().join("; ")
}

#[tokio::test]
#[ignore = "needs moto"]
async fn moto_signs_for_every_wallet_venue_and_check_names_its_refusals() {
    let moto = Moto::start(&[]).await;
    let signer = moto.credentials("signer");
    let stage = signing_by(&moto.private_key("good")).stage().await;
    let proxy = Proxy::start_after(&stage.file(), &exports(&signer)).await;
    trade_on_every_wallet_venue(&proxy.api(DESK), &stage).await;
    drop(proxy);

    let wrong_secret = [signer[0], ("AWS_SECRET_ACCESS_KEY", "wrong")];
    for (key, credentials, expected) in [
        ("p256", signer, "curve secp256k1"),
        ("disabled", signer, "disabled"),
        ("good", moto.credentials("reader"), "permission"),
        ("good", wrong_secret, "AWS credentials"),
    ] {
        stage.write(&Setup::default().set("venues.nado", &moto.private_key(key)));
        let (is_well, text) = check(&stage, &credentials).await;
        assert!(!is_well && text.contains(expected), "{key}: {text}");
    }
}

#[tokio::test]
#[ignore = "needs moto"]
async fn a_signer_that_hashes_the_digest_again_gets_no_order_sent() {
    let moto = Moto::start(&["--as-shipped"]).await;
    let stage = Setup::default()
        .set("venues.nado", &moto.private_key("good"))
        .stage()
        .await;
    let proxy = Proxy::start_after(&stage.file(), &exports(&moto.credentials("signer"))).await;
    let result = proxy.api(DESK).place(resting(Venue::Nado, "nado")).await;
    assert_eq!(verdict(&result), "not_sent signer_unavailable");
    assert!(
        result["error"]
            .text(&["message"])
            .contains("hashes the digest again"),
        "{result}"
    );
    assert_eq!(stage.count(Venue::Nado, Route::Place), 0);
}

/// A token `t` with the PIN 1234. It has the sandbox's key as `known`, and one on P-256 as `p256`.
async fn make_token(folder: &Path) -> String {
    let der = hex::decode(format!("{PKCS8_PREFIX}{}", &keys::PRIVATE_KEY[2..])).unwrap();
    let base64 = STANDARD.encode(der);
    let (first, rest) = base64.split_at(64);
    let pem = format!("-----BEGIN PRIVATE KEY-----\n{first}\n{rest}\n-----END PRIVATE KEY-----\n");
    std::fs::write(folder.join("key.pem"), pem).unwrap();
    let script = format!(
        "set -e; mkdir tokens; echo \"directories.tokendir = $PWD/tokens\" > softhsm2.conf
        export SOFTHSM2_CONF=$PWD/softhsm2.conf
        softhsm2-util --init-token --free --label t --pin 1234 --so-pin 5678
        softhsm2-util --import key.pem --token t --label known --id 01 --pin 1234
        pkcs11-tool --module {SOFTHSM} --token-label t --login --pin 1234 \
            --keypairgen --key-type EC:prime256v1 --label p256 --id 02 --usage-sign"
    );
    let mut command = Command::new("sh");
    let output = command
        .args(["-c", &script])
        .current_dir(folder)
        .output()
        .await
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    folder.join("softhsm2.conf").to_str().unwrap().to_owned()
}

fn token_key(label: &str) -> String {
    format!(
        "private_key = {{ pkcs11 = '{SOFTHSM}', token = 't', label = '{label}', pin = {{ env = 'PIN' }} }}"
    )
}

#[tokio::test]
#[ignore = "needs SoftHSM2"]
async fn softhsm_signs_for_every_wallet_venue_and_check_names_its_refusals() {
    let stage = signing_by(&token_key("known")).stage().await;
    let conf = make_token(stage.folder.path()).await;
    let with_pin = |pin| [("SOFTHSM2_CONF", conf.as_str()), ("PIN", pin)];
    let proxy = Proxy::start_after(&stage.file(), &exports(&with_pin("1234"))).await;
    trade_on_every_wallet_venue(&proxy.api(DESK), &stage).await;
    drop(proxy);

    for (label, pin, expected) in [
        ("known", "1234", format!("signs as {}", keys::ADDRESS)),
        (
            "known",
            "4321",
            format!("as {}: the PIN is wrong", keys::ADDRESS),
        ),
        ("p256", "1234", "curve secp256k1".to_owned()),
        ("absent", "1234", "0 public keys labelled".to_owned()),
    ] {
        stage.write(&Setup::default().set("venues.nado", &token_key(label)));
        let (is_well, text) = check(&stage, &with_pin(pin)).await;
        assert_eq!(is_well, expected.starts_with("signs"), "{text}");
        assert!(text.contains(&expected), "{text}");
    }

    // Whichever venue logs in first, the other's PIN does not pass unchecked.
    let other_pin = token_key("known").replace("'PIN'", "'OTHER_PIN'");
    let setup = Setup::default().set("venues.kuest", &token_key("known"));
    stage.write(&setup.set("venues.nado", &other_pin));
    let [conf, pin] = with_pin("1234");
    let (is_well, text) = check(&stage, &[conf, pin, ("OTHER_PIN", "4321")]).await;
    assert!(!is_well && text.contains("the PIN is"), "{text}");
}

#[tokio::test]
#[ignore = "needs SoftHSM2"]
async fn a_wrong_pin_is_tried_once_through_batches_and_reloads() {
    let spy = std::fs::read_dir("/usr/lib").unwrap();
    let mut spy = spy.map(|folder| folder.unwrap().path().join("pkcs11-spy.so"));
    let spy = spy.find(|path| path.exists()).expect("OpenSC's pkcs11-spy");
    let setup = signing_by(&token_key("known").replace(SOFTHSM, spy.to_str().unwrap()));
    let stage = setup.clone().stage().await;
    let conf = make_token(stage.folder.path()).await;
    let calls = stage.folder.path().join("calls");
    let variables = [
        ("SOFTHSM2_CONF", conf.as_str()),
        ("PIN", "4321"),
        ("PKCS11SPY", SOFTHSM),
        ("PKCS11SPY_OUTPUT", calls.to_str().unwrap()),
    ];
    // A start that fails is repeated by whatever runs the service, so it must try no PIN.
    let mislabelled = token_key("absent").replace(SOFTHSM, spy.to_str().unwrap());
    stage.write(&signing_by(&mislabelled));
    let refused = Proxy::try_start(&stage.file(), &exports(&variables)).await;
    assert!(refused.err().unwrap().contains("0 public keys"));
    let so_far = std::fs::read_to_string(&calls).unwrap();
    assert!(so_far.contains(": C_FindObjects") && !so_far.contains(": C_Login"));

    stage.write(&setup);
    let proxy = Proxy::start_after(&stage.file(), &exports(&variables)).await;
    let rig = Rig { proxy, stage };
    for timeout_ms in [4000, 4500] {
        let results = rig
            .desk()
            .place_all(&many_resting(Venue::Nado, "pin", 15))
            .await;
        assert_eq!(verdicts(&results), ["not_sent signer_unavailable"; 15]);
        let changed = format!("timeout_ms = {timeout_ms}");
        rig.reconfigure(&setup.clone().set("venues.nado", &changed))
            .await;
    }
    let calls = std::fs::read_to_string(calls).unwrap();
    assert_eq!(calls.matches(": C_Login").count(), 1);
}
