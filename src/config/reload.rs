//! Taking up an edited file while running.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::Gate;
use ordermux_core::settings::{ConfigError, Source, read_text};
use serde::Serialize;
use tokio::signal::unix::Signal;
use utoipa::ToSchema;

use super::Config;
use crate::app::App;
use crate::journal::Survives;

const LOOK_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct ConfigStatus {
    /// Why the file as it now stands is not in force.
    pub error: Option<String>,
    /// Keys whose new values wait for a restart.
    pub needs_restart: Vec<String>,
}

/// Reads the contents by name each time, which sees through rename-over and symlink swaps alike.
/// `text` is what the running configuration was read from.
pub async fn watch(
    app: Arc<App>,
    file: PathBuf,
    text: Result<String, String>,
    mut hangups: Signal,
) {
    let started_with = app.config.load_full();
    let (mut tried, mut last_seen) = (text.clone(), text);
    loop {
        let signalled = tokio::time::timeout(LOOK_EVERY, hangups.recv())
            .await
            .is_ok();
        let (app, file, started_with) = (app.clone(), file.clone(), started_with.clone());
        let (earlier, already_tried) = (last_seen.clone(), tried.clone());
        let look = tokio::task::spawn_blocking(move || {
            let text = read_text(&file);
            // Twice the same, so that a file half written is not taken for a smaller one.
            let due = signalled || (text == earlier && text != already_tried);
            if due {
                reload(
                    &app,
                    &file,
                    text.clone(),
                    &started_with,
                    if signalled { "SIGHUP" } else { "file change" },
                );
            }
            (text, due)
        });
        if let Ok((text, due)) = look.await {
            tried = if due { text.clone() } else { tried };
            last_seen = text;
        }
    }
}

fn reload(
    app: &Arc<App>,
    file: &Path,
    text: Result<String, String>,
    started_with: &Config,
    by: &'static str,
) {
    let (running, gate): (_, Arc<dyn Gate>) = (app.config.load_full(), app.budgets.clone());
    let read = text
        .map_err(|message| ConfigError {
            file: file.to_owned(),
            line: None,
            key: String::new(),
            message,
        })
        .and_then(|text| Source::parse(file, &text, Default::default()))
        .and_then(|source| Config::read(&source, &gate, Some(&running)));
    let (action, detail) = match read {
        Ok(mut config) => {
            let is_fixed = |key: &&String| {
                ["server.listen", "journal.url", "journal.ca_file"]
                    .iter()
                    .any(|fixed| key.starts_with(fixed))
            };
            let mut needs_restart: Vec<_> = differences(started_with, &config)
                .into_iter()
                .filter(is_fixed)
                .cloned()
                .collect();
            if config.server.tls.is_some() != running.server.tls.is_some() {
                needs_restart.push("server.tls_cert".to_owned());
                config.server.tls = running.server.tls.clone();
            }
            if !needs_restart.is_empty() {
                tracing::warn!(
                    keys = needs_restart.join(", "),
                    "these keys take effect only after a restart"
                );
            }
            let summary = summarize(&running, &config);
            app.adopt(config);
            *app.config_status.lock() = ConfigStatus {
                error: None,
                needs_restart,
            };
            ("reload", summary)
        }
        Err(error) => {
            tracing::error!(%error, "the configuration is refused; the old one stays in force");
            app.config_status.lock().error = Some(error.to_string());
            ("reload_refused", error.to_string())
        }
    };
    drop(
        app.journal
            .write(Survives::AnyCrash, move |tx| tx.audit(by, action, detail)),
    );
}

fn differences<'a>(old: &'a Config, new: &'a Config) -> BTreeSet<&'a String> {
    old.digests
        .keys()
        .chain(new.digests.keys())
        .filter(|key| old.digests.get(*key) != new.digests.get(*key))
        .collect()
}

/// Keys only: any value might be a secret in the wrong place.
fn summarize(old: &Config, new: &Config) -> String {
    let describe =
        |key: &String| match (old.digests.contains_key(key), new.digests.contains_key(key)) {
            (false, _) => format!("added {key}"),
            (_, false) => format!("removed {key}"),
            _ => format!("changed {key}"),
        };
    let changes: Vec<_> = differences(old, new)
        .into_iter()
        .take(200)
        .map(describe)
        .collect();
    if changes.is_empty() {
        "nothing changed".to_owned()
    } else {
        changes.join(", ")
    }
}
