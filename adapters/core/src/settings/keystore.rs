//! Version 3 Ethereum keystores, as geth, Foundry and ethers write them.

use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::path::Path;

use eth_keystore::KeystoreError;
use serde_json::{Value, json};

use super::read_text;
use crate::json::{self, Fields};
use crate::secret::Secret;

/// A pipe takes this much without a reader. A keystore's `crypto` is about a tenth of it.
const MAX_BYTES: usize = 4096;
const MAX_SCRYPT_WORK: i64 = 1 << 24;
const MAX_PBKDF2_ROUNDS: i64 = 10_000_000;

/// Returns the private key, in hex.
pub fn open(file: &Path, password: &Secret) -> Result<String, String> {
    let keystore = json::parse(read_text(file)?.as_bytes());
    // ethers writes the name with a capital.
    let crypto = json::field(&keystore, &["crypto", "Crypto"]);
    if let Err(why) = check(crypto) {
        return Err(format!(
            "the file is not a version 3 Ethereum keystore: {why}"
        ));
    }
    match decrypt(crypto, password) {
        Ok(key) => Ok(alloy_primitives::hex::encode(key)),
        Err(KeystoreError::MacMismatch) => Err("the keystore's password is wrong".to_owned()),
        Err(KeystoreError::StdIo(why)) => Err(format!("the keystore cannot be read: {why}")),
        Err(_) => Err("the keystore's `crypto` lacks a field, or has a malformed one".to_owned()),
    }
}

/// The decrypting crate panics on a short key or IV, trusts the work factor, and would take any
/// cipher for its own and give a wrong key.
fn check(crypto: &Value) -> Result<(), &'static str> {
    let parameter = |name| crypto.at("kdfparams").integer(&[name]).unwrap_or(1);
    let scrypt_work = parameter("n")
        .saturating_mul(parameter("r"))
        .saturating_mul(parameter("p"));
    if !crypto.is_object() {
        return Err("it is not JSON with a `crypto` object");
    }
    if !crypto.text(&["cipher"]).eq_ignore_ascii_case("aes-128-ctr") {
        return Err("`cipher` must be aes-128-ctr");
    }
    if crypto.at("cipherparams").text(&["iv"]).len() != 32 {
        return Err("`iv` must be 32 hex digits");
    }
    if !(32..=64).contains(&parameter("dklen")) {
        return Err("`dklen` must be from 32 to 64");
    }
    if scrypt_work > MAX_SCRYPT_WORK || parameter("c") > MAX_PBKDF2_ROUNDS {
        return Err("`kdfparams` asks for too much work");
    }
    Ok(())
}

/// The crate reads only from a path, and only one spelling. It gets that spelling through a pipe,
/// so that nothing is written to disk and it reads exactly what was checked.
fn decrypt(crypto: &Value, password: &Secret) -> Result<Vec<u8>, KeystoreError> {
    let unused_id = "00000000-0000-0000-0000-000000000000";
    let text = json!({"crypto": crypto, "id": unused_id, "version": 3}).to_string();
    if text.len() > MAX_BYTES {
        return Err(io::Error::other("its `crypto` is larger than 4 KiB").into());
    }
    let (reader, mut writer) = io::pipe()?;
    writer.write_all(text.as_bytes())?;
    drop(writer);
    let path = format!("/dev/fd/{}", reader.as_raw_fd());
    eth_keystore::decrypt_key(path, password.expose())
}
