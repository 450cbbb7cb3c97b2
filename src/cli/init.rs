//! `ordermux init`.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::ExitCode;

use super::{Done, say};

const STARTER: &str = include_str!("../../config/ordermux.toml");
/// The starter file names it.
const TOKEN_FILE: &str = "admin.token";

pub fn init(file: &Path) -> Done {
    let token_file = file.with_file_name(TOKEN_FILE);
    create(file, STARTER, 0o644)?;
    let had_token = token_file.exists();
    if !had_token {
        create(&token_file, &format!("{}\n", new_token()?), 0o600)?;
    }
    let file = file.display();
    let token_file = token_file.display();
    if had_token {
        say!("Wrote {file}. It takes the admin's token from {token_file}, which already existed.");
    } else {
        say!("Wrote {file}, with the admin's token in {token_file}.");
    }
    say!("Uncomment a venue in it, then run: ordermux check --config {file} --connect");
    Ok(ExitCode::SUCCESS)
}

pub fn new_token() -> Result<String, String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes).map_err(|error| format!("the system has no entropy: {error}"))?;
    Ok(alloy_primitives::hex::encode(bytes))
}

/// Never overwrites a file.
fn create(path: &Path, text: &str, mode: u32) -> Result<(), String> {
    let failed = |error: io::Error| format!("cannot create {}: {error}", path.display());
    let mut options = File::options();
    options.write(true).create_new(true).mode(mode);
    let mut file = options.open(path).map_err(failed)?;
    file.write_all(text.as_bytes()).map_err(failed)
}
