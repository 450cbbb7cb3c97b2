//! Taking up an edited configuration file while running.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::settings::{ConfigError, Source, read_text};
use ordermux_core::{Gate, clock};
use tokio::signal::unix::Signal;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::{Runtime, notices};
use crate::config::{Config, ConfigStatus, changes};
use crate::engine::{Command, Role};
use crate::order::record::{AuditEntry, time_text};

const LOOK_EVERY: Duration = Duration::from_millis(250);

/// The file's contents, or why it cannot be read.
type Text = Result<String, String>;

struct Watcher {
    runtime: Arc<Runtime>,
    file: PathBuf,
    started_with: Arc<Config>,
    last_seen: Text,
    last_tried: Text,
}

impl Runtime {
    /// `text` is what the running configuration was read from.
    pub async fn watch_config(self: Arc<Self>, file: PathBuf, text: String, mut hangups: Signal) {
        let watcher = Watcher {
            runtime: self.clone(),
            file,
            started_with: self.config(),
            last_seen: Ok(text.clone()),
            last_tried: Ok(text),
        };
        let watcher = Arc::new(parking_lot::Mutex::new(watcher));
        loop {
            let is_signalled = timeout(LOOK_EVERY, hangups.recv()).await.is_ok();
            let watcher = watcher.clone();
            let look = spawn_blocking(move || watcher.lock().look(is_signalled));
            if let Ok(Some(entry)) = look.await {
                tokio::spawn(self.clone().audit(entry));
            }
        }
    }

    fn adopt(&self, config: Config) {
        let _switching = self.switching.lock();
        let term = self.term();
        let policy = self.services.adopt(&config);
        if let Some(writer) = &*term.writer.lock() {
            writer.set_retention(config.retention);
        }
        term.reload(policy, || self.config.store(Arc::new(config)));
        self.services.pins.reloaded.notify_one();
    }

    async fn audit(self: Arc<Self>, entry: AuditEntry) {
        // The engine that records an entry logs it, and a standby's own log should have it too.
        if self.term().role == Role::Standby {
            notices::log_audit(&entry);
        }
        if self
            .run(clock::monotonic(), Command::Audit(entry))
            .await
            .is_err()
        {
            tracing::warn!("the reload may be missing from the audit trail");
        }
    }
}

impl Watcher {
    /// Reads the file by name each time, which sees through rename-over and symlink swaps alike.
    fn look(&mut self, is_signalled: bool) -> Option<AuditEntry> {
        let text = read_text(&self.file);
        // Twice the same, so that a file half written is not taken for a smaller one.
        let is_settled = text == self.last_seen;
        self.last_seen = text.clone();
        let has_changed = is_settled && text != self.last_tried;
        if !is_signalled && !has_changed {
            return None;
        }
        self.last_tried = text.clone();
        let (action, detail) = match self.reload(text) {
            Ok(summary) => ("reload", summary),
            Err(error) => {
                tracing::error!(%error, "the configuration is refused; the old one stays in force");
                self.runtime.config_status.lock().error = Some(error.to_string());
                ("reload_refused", error.to_string())
            }
        };
        let by = if is_signalled {
            "SIGHUP"
        } else {
            "file change"
        };
        Some(AuditEntry {
            at: time_text(clock::now_ms()),
            by: by.to_owned(),
            action: action.to_owned(),
            detail,
        })
    }

    /// Returns a summary of what changed.
    fn reload(&self, text: Text) -> Result<String, ConfigError> {
        let text = text.map_err(|message| ConfigError {
            file: self.file.clone(),
            line: None,
            key: String::new(),
            message,
        })?;
        let source = Source::parse(&self.file, &text, Default::default())?;
        let running = self.runtime.config();
        let gate: Arc<dyn Gate> = self.runtime.gate.clone();
        let mut config = Config::read(&source, &gate, Some(&running))?;

        let needs_restart = changes::needs_restart(&self.started_with, &config);
        if !needs_restart.is_empty() {
            let keys = needs_restart.join(", ");
            tracing::warn!(keys, "these keys take effect only after a restart");
        }
        for warning in config.warnings() {
            tracing::warn!("{warning}");
        }
        changes::keep_tls_mode(&running, &mut config);
        let summary = changes::summarize(&running, &config);
        self.runtime.adopt(config);
        *self.runtime.config_status.lock() = ConfigStatus {
            error: None,
            needs_restart,
        };
        Ok(summary)
    }
}
