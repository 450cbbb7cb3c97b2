//! `ordermux init`.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::ExitCode;

use super::{Done, say};

const STARTER: &str = include_str!("../../config/ordermux.toml");
/// The starter file names it.
const TOKEN_FILE: &str = "admin.token";

pub fn new_token() -> Result<String, String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes).map_err(|error| format!("the system has no entropy: {error}"))?;
    Ok(alloy_primitives::hex::encode(bytes))
}

fn create(file: &Path, text: &str, mode: u32) -> Result<(), String> {
    let created = std::fs::File::options()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(file);
    created
        .and_then(|mut created| created.write_all(text.as_bytes()))
        .map_err(|error| format!("cannot create {}: {error}", file.display()))
}

pub fn init(file: &Path) -> Done {
    let token_file = file.with_file_name(TOKEN_FILE);
    create(file, STARTER, 0o644)?;
    if !token_file.exists() {
        create(&token_file, &format!("{}\n", new_token()?), 0o600)?;
    }
    let (file, token_file) = (file.display(), token_file.display());
    say!("Wrote {file}, with the admin's token in {token_file}.");
    say!("Uncomment a venue in it, then run: ordermux check --config {file} --connect");
    Ok(ExitCode::SUCCESS)
}
