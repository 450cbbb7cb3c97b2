//! Who may call, and what each may do.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::secret::Secret;
use ordermux_core::settings::{ConfigError, Section};
use serde::Serialize;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::VenueConfig;
use crate::risk::Limits;

const SHORTEST_SECRET: usize = 16;

/// Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    Read,
    Trade,
    Admin,
}

pub struct Client {
    pub name: String,
    /// Digests are of one length, so comparing them tells nothing of the token's.
    pub token_digest: Option<[u8; 32]>,
    pub hmac_secret: Option<Secret>,
    pub scope: Scope,
    venues: Option<Vec<String>>,
    pub limits: Arc<Limits>,
    pub requests_per_second: u32,
    pub body_timeout: Duration,
}

impl Client {
    pub fn may_use(&self, venue: &str) -> bool {
        self.venues
            .as_ref()
            .is_none_or(|venues| venues.iter().any(|name| name == venue))
    }

    /// Whose orders it sees: its own, or with `None` everyone's.
    pub fn sees(&self) -> Option<&str> {
        (self.scope < Scope::Admin).then_some(&self.name)
    }

    pub fn has_credentials_of(&self, other: &Self) -> bool {
        let secret = |client: &Self| {
            client
                .hmac_secret
                .as_ref()
                .map(|secret| Sha256::digest(secret.expose()))
        };
        (self.token_digest, secret(self), self.scope)
            == (other.token_digest, secret(other), other.scope)
    }

    fn read(
        name: &str,
        section: &Section,
        known: &BTreeMap<String, Arc<VenueConfig>>,
    ) -> Result<Self, ConfigError> {
        let long_secret = |key| {
            match section.secret(key)? {
            Some(secret) if secret.expose().len() < SHORTEST_SECRET => Err(section.error(
                key,
                format!("is shorter than {SHORTEST_SECRET} characters; make one with `openssl rand -hex 32`"),
            )),
            secret => Ok(secret),
        }
        };
        let (token, hmac_secret) = (long_secret("token")?, long_secret("hmac_secret")?);
        if token.is_none() && hmac_secret.is_none() {
            return Err(section.missing("token", "{ env = \"NAME\" }"));
        }
        let scope = |name: &&str| {
            let all = [
                ("read", Scope::Read),
                ("trade", Scope::Trade),
                ("admin", Scope::Admin),
            ];
            all.into_iter()
                .find(|(word, _)| word.eq_ignore_ascii_case(name))
                .map(|(_, scope)| scope)
        };
        let scopes: Option<Vec<Scope>> = section
            .texts("scopes")?
            .unwrap_or(vec!["trade"])
            .iter()
            .map(scope)
            .collect();
        let scope = scopes.and_then(|scopes| scopes.into_iter().max());
        let venues = section.texts("venues")?;
        if venues
            .iter()
            .flatten()
            .any(|venue| !known.contains_key(*venue))
        {
            return Err(section.error(
                "venues",
                format!(
                    "names a venue that is not configured; those are {:?}",
                    known.keys()
                ),
            ));
        }
        let client = Self {
            name: name.to_owned(),
            token_digest: token.map(|token| Sha256::digest(token.expose()).into()),
            hmac_secret,
            scope: scope.ok_or_else(|| {
                section.error("scopes", "must list \"read\", \"trade\" or \"admin\"")
            })?,
            venues: venues.map(|venues| venues.into_iter().map(str::to_owned).collect()),
            limits: Arc::new(Limits::read(section)?),
            requests_per_second: section
                .whole("requests_per_second", 1..=1_000_000)?
                .unwrap_or(2000),
            body_timeout: section.millis("body_timeout_ms", 10..=120_000, 10_000)?,
        };
        section.finish().map(|()| client)
    }
}

pub fn read_all(
    root: &Section,
    venues: &BTreeMap<String, Arc<VenueConfig>>,
) -> Result<BTreeMap<String, Arc<Client>>, ConfigError> {
    let mut clients = BTreeMap::<String, Arc<Client>>::new();
    for (name, section) in root.named_tables("clients")? {
        let client = Client::read(name, &section, venues)?;
        if let Some(twin) = clients.values().find(|other| {
            client.token_digest.is_some() && other.token_digest == client.token_digest
        }) {
            return Err(section.error(
                "token",
                format!(
                    "is also the token of {}; give each client its own",
                    twin.name
                ),
            ));
        }
        clients.insert(name.to_owned(), Arc::new(client));
    }
    if clients.is_empty() {
        return Err(root.error(
            "clients",
            "no client is configured; add [clients.NAME] with `token = { env = \"NAME\" }`",
        ));
    }
    Ok(clients)
}
