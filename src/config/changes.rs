//! How one configuration differs from another, for a reload.

use std::collections::BTreeSet;

use serde::Serialize;
use utoipa::ToSchema;

use super::Config;

/// These are read once, at the start.
const FIXED_KEYS: [&str; 3] = ["server.listen", "journal.url", "journal.ca_file"];
const MAX_CHANGES_LISTED: usize = 200;

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct ConfigStatus {
    /// Why the file as it now stands is not in force.
    pub error: Option<String>,
    /// Keys whose new values wait for a restart.
    pub needs_restart: Vec<String>,
}

/// The keys of `new` that cannot take effect in a running process.
pub fn needs_restart(started_with: &Config, new: &Config) -> Vec<String> {
    let mut keys = Vec::new();
    for key in changed_keys(started_with, new) {
        if FIXED_KEYS.iter().any(|fixed| key.starts_with(fixed)) {
            keys.push(key.to_owned());
        }
    }
    if switches_tls(started_with, new) {
        keys.push("server.tls_cert".to_owned());
    }
    keys
}

/// A reload may bring a new certificate, but must not switch TLS on or off.
pub fn keep_tls_mode(running: &Config, new: &mut Config) {
    if switches_tls(running, new) {
        new.server.tls = running.server.tls.clone();
    }
}

/// Names keys only, since any value might be a secret in the wrong place.
pub fn summarize(old: &Config, new: &Config) -> String {
    let mut changes = Vec::new();
    for key in changed_keys(old, new).into_iter().take(MAX_CHANGES_LISTED) {
        let verb = if !old.digests.contains_key(key) {
            "added"
        } else if !new.digests.contains_key(key) {
            "removed"
        } else {
            "changed"
        };
        changes.push(format!("{verb} {key}"));
    }
    if changes.is_empty() {
        return "nothing changed".to_owned();
    }
    changes.join(", ")
}

fn switches_tls(old: &Config, new: &Config) -> bool {
    old.server.tls.is_some() != new.server.tls.is_some()
}

fn changed_keys<'a>(old: &'a Config, new: &'a Config) -> BTreeSet<&'a str> {
    let mut changed = BTreeSet::new();
    for key in old.digests.keys().chain(new.digests.keys()) {
        if old.digests.get(key) != new.digests.get(key) {
            changed.insert(key.as_str());
        }
    }
    changed
}
