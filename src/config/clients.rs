//! Who may call, and what each may do.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ordermux_core::door::Keys;
use ordermux_core::secret::Secret;
use ordermux_core::settings::{ConfigError, Section};
use sha2::{Digest, Sha256};

use super::{Venues, doors, limits};
use crate::engine::ClientPolicy;
use crate::order::{ClientName, Limits, VenueName};

const SHORTEST_SECRET: usize = 16;

/// Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Read,
    Trade,
    Admin,
}

pub struct Client {
    pub name: ClientName,
    /// Digests are of one length, so comparing them tells nothing of the token's.
    pub token_digest: Option<[u8; 32]>,
    pub hmac_secret: Option<Secret>,
    pub door: Option<Arc<Keys>>,
    pub scope: Scope,
    /// `None` for every venue.
    venues: Option<Vec<VenueName>>,
    pub limits: Arc<Limits>,
    pub requests_per_second: u32,
    pub body_timeout: Duration,
}

impl Client {
    /// For a command that trades on an engine of its own. Nobody can call the API as it.
    pub fn without_credentials(name: &str) -> Self {
        Self {
            name: name.into(),
            token_digest: None,
            hmac_secret: None,
            scope: Scope::Trade,
            venues: None,
            limits: Arc::default(),
            requests_per_second: 1,
            body_timeout: Duration::ZERO,
            door: None,
        }
    }

    pub fn is_admin(&self) -> bool {
        self.scope == Scope::Admin
    }

    pub fn may_use(&self, venue: &VenueName) -> bool {
        let venues = self.venues.as_ref();
        venues.is_none_or(|venues| venues.contains(venue))
    }

    /// Whose orders it sees: its own, or with `None` everyone's.
    pub fn sees(&self) -> Option<ClientName> {
        (!self.is_admin()).then(|| self.name.clone())
    }

    pub fn has_credentials_of(&self, other: &Self) -> bool {
        self.token_digest == other.token_digest
            && self.hmac_secret_digest() == other.hmac_secret_digest()
            && self.scope == other.scope
    }

    fn hmac_secret_digest(&self) -> Option<[u8; 32]> {
        self.hmac_secret.as_ref().map(digest)
    }

    pub(super) fn policy(&self) -> ClientPolicy {
        ClientPolicy {
            may_trade: self.scope >= Scope::Trade,
            venues: self.venues.clone(),
            limits: self.limits.clone(),
        }
    }

    fn read(name: &str, section: &Section, known: &Venues) -> Result<Self, ConfigError> {
        let token = read_long_secret(section, "token")?;
        let hmac_secret = read_long_secret(section, "hmac_secret")?;
        let door = doors::read(section, read_long_secret(section, "door_secret")?)?;
        if token.is_none() && hmac_secret.is_none() && door.is_none() {
            return Err(section.missing("token", "{ env = \"NAME\" }"));
        }
        let scope = read_scope(section)?;
        let venues = read_venues(section, known)?;
        let limits = limits::read(section)?;
        let requests_per_second = section.whole("requests_per_second", 1..=1_000_000)?;
        let body_timeout = section.millis("body_timeout_ms", 10..=120_000, 10_000)?;
        section.finish()?;
        Ok(Self {
            name: name.into(),
            token_digest: token.as_ref().map(digest),
            hmac_secret,
            door: door.map(Arc::new),
            scope,
            venues,
            limits: Arc::new(limits),
            requests_per_second: requests_per_second.unwrap_or(2000),
            body_timeout,
        })
    }
}

pub(super) fn read_all(
    root: &Section,
    venues: &Venues,
) -> Result<BTreeMap<ClientName, Arc<Client>>, ConfigError> {
    let mut clients = BTreeMap::<ClientName, Arc<Client>>::new();
    let mut token_owners = BTreeMap::new();
    for (name, section) in root.named_tables("clients")? {
        let client = Client::read(name, &section, venues)?;
        if let Some(token) = client.token_digest
            && let Some(owner) = token_owners.insert(token, name)
        {
            let fix = format!("is also the token of {owner}; give each client its own");
            return Err(section.error("token", fix));
        }
        for (owner, other) in &clients {
            if let (Some(own), Some(theirs)) = (&client.door, &other.door)
                && let Some(key) = doors::shared_key(own, theirs)
            {
                let fix = format!("is also that of {owner}; give each client its own");
                return Err(section.error(key, fix));
            }
        }
        clients.insert(client.name.clone(), Arc::new(client));
    }
    if clients.is_empty() {
        let fix = "no client is configured; add [clients.NAME] with `token = { env = \"NAME\" }`";
        return Err(root.error("clients", fix));
    }
    Ok(clients)
}

fn digest(secret: &Secret) -> [u8; 32] {
    Sha256::digest(secret.expose()).into()
}

fn read_long_secret(section: &Section, key: &str) -> Result<Option<Secret>, ConfigError> {
    let Some(secret) = section.secret(key)? else {
        return Ok(None);
    };
    if secret.expose().len() < SHORTEST_SECRET {
        let fix = format!(
            "is shorter than {SHORTEST_SECRET} characters; make one with `openssl rand -hex 32`"
        );
        return Err(section.error(key, fix));
    }
    Ok(Some(secret))
}

/// The widest of those listed.
fn read_scope(section: &Section) -> Result<Scope, ConfigError> {
    let Some(names) = section.texts("scopes")? else {
        return Ok(Scope::Trade);
    };
    let invalid = || section.error("scopes", "must list \"read\", \"trade\" or \"admin\"");
    let mut widest = None;
    for name in names {
        let scope = match name.to_ascii_lowercase().as_str() {
            "read" => Scope::Read,
            "trade" => Scope::Trade,
            "admin" => Scope::Admin,
            _ => return Err(invalid()),
        };
        widest = widest.max(Some(scope));
    }
    widest.ok_or_else(invalid)
}

fn read_venues(section: &Section, known: &Venues) -> Result<Option<Vec<VenueName>>, ConfigError> {
    let Some(names) = section.texts("venues")? else {
        return Ok(None);
    };
    if !names.iter().all(|name| known.contains_key(*name)) {
        let configured = known.keys();
        let fix = format!("names a venue that is not configured; those are {configured:?}");
        return Err(section.error("venues", fix));
    }
    Ok(Some(names.into_iter().map(VenueName::from).collect()))
}
