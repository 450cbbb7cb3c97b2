//! Secrets from the environment, a file or an encrypted keystore. Errors repeat neither a value
//! nor anything that a person may have pasted in a value's place.

use super::{ConfigError, Section, keystore, read_text};
use crate::secret::Secret;

const EXAMPLE: &str = "{ env = \"NAME\" }";

impl Section<'_> {
    pub fn secret(&self, key: &str) -> Result<Option<Secret>, ConfigError> {
        self.secret_from(key, false)
    }

    pub fn required_secret(&self, key: &str) -> Result<Secret, ConfigError> {
        self.secret(key)?.ok_or_else(|| self.missing(key, EXAMPLE))
    }

    /// Unlike other secrets, it may be in a keystore.
    pub(crate) fn private_key(&self, key: &str) -> Result<Secret, ConfigError> {
        let secret = self.secret_from(key, true)?;
        secret.ok_or_else(|| self.missing(key, EXAMPLE))
    }

    fn secret_from(&self, key: &str, may_be_keystore: bool) -> Result<Option<Secret>, ConfigError> {
        if self.item(key).is_none() {
            return Ok(None);
        }
        let form = || {
            self.error(
                key,
                format!("a secret is not written here; use {EXAMPLE} or {{ file = \"path\" }}"),
            )
        };
        let place = self.table(key).map_err(|_| form())?;
        let keystore = if may_be_keystore {
            // Asked for, so that a misspelling of either is pointed out.
            place.item("aws_kms");
            place.item("pkcs11");
            place.file("keystore")?
        } else {
            None
        };
        let text = match (place.text("env")?, place.file("file")?, keystore) {
            (Some(name), None, None) => self.variable(name),
            (None, Some(file), None) => read_text(&file),
            (None, None, Some(file)) => keystore::open(&file, &place.required_secret("password")?),
            _ => return Err(place.finish().err().unwrap_or_else(form)),
        };
        place.finish()?;
        let text = text.map_err(|message| self.error(key, message))?;
        // A keystore's password may end in a space; no credential does.
        let text = if key == "password" {
            text.trim_end_matches('\n')
        } else {
            text.trim()
        };
        if text.is_empty() || text.contains(char::is_control) {
            return Err(self.error(key, "the secret is empty or has more than one line"));
        }
        self.source.remember(self.path_of(key), text);
        Ok(Some(Secret::new(text)))
    }

    fn variable(&self, name: &str) -> Result<String, String> {
        let value = self
            .source
            .variables
            .get(name)
            .cloned()
            .or_else(|| std::env::var(name).ok());
        let is_a_name = name.split('_').all(|word| word.len() <= 16)
            && name
                .bytes()
                .all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit() || byte == b'_');
        match value {
            Some(value) => Ok(value),
            None if is_a_name => Err(format!("the environment variable {name} is not set")),
            None => {
                let why =
                    "that environment variable is not set; `env` takes its name, not the secret";
                Err(why.to_owned())
            }
        }
    }
}
