//! The door's API credentials: issuing them to a bot's key (L1), and checking requests (L2).

use std::time::Duration;

use alloy_primitives::{Address, U256, hex};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;
use ordermux_core::clock::now_ms;
use ordermux_core::door::{Access, Bot, Host, Request, Session, is_same};
use ordermux_core::secret::hmac_sha256;
use ordermux_core::wallet::signer_of;
use ordermux_core::{Lane, Venue};
use serde_json::json;
use tokio::time::timeout;

use super::entrance::Entrance;
use super::ids::uuid;
use super::refusal::{Answer, Refusal, ok};

/// A signature may be used again within it, as SDKs do for a resend and for each page of a list.
const WINDOW_SECONDS: u64 = 60;
const LONGEST_WAIT_FOR_THE_VENUE: Duration = Duration::from_secs(2);
const BAD_L1: &str = "Invalid L1 Request headers";
const BAD_L2: &str = "Unauthorized/Invalid api key";

/// A request whose credentials have been checked.
pub struct Visit {
    pub bot: Bot,
    pub api_key: String,
    pub session: Box<dyn Session>,
}

pub struct Credentials {
    pub api_key: String,
    pub mac_key: [u8; 32],
    pub passphrase: String,
}

impl Credentials {
    pub fn secret(&self) -> String {
        URL_SAFE.encode(self.mac_key)
    }

    pub fn are(&self, api_key: &str, passphrase: &str) -> bool {
        is_same(&self.api_key, api_key) & is_same(&self.passphrase, passphrase)
    }
}

impl Entrance {
    /// They are derived and never stored, so every replica arrives at the same ones.
    pub async fn credentials(&self, bot: &Bot) -> Result<Credentials, Refusal> {
        let seed = match &bot.keys.secret {
            Some(secret) => secret.expose().as_bytes().to_vec(),
            None => self.accounts_api_secret().await?,
        };
        let kind = self.clob.dialect.kind;
        let holder = format!("ordermux door\n{kind}\n{}\n", bot.name);
        let address = bot.keys.address.unwrap_or_default();
        let root = hmac_sha256(&seed, &[holder.as_bytes(), address.as_slice()]);
        let derive = |part: &str| hmac_sha256(&root, &[part.as_bytes()]);
        let key_bits = derive("key").first_chunk().copied().unwrap_or_default();
        Ok(Credentials {
            api_key: uuid(u128::from_be_bytes(key_bits)),
            mac_key: derive("secret"),
            passphrase: hex::encode(derive("passphrase")),
        })
    }

    /// Unlike the wallet's key, it is at hand whichever signer holds that.
    async fn accounts_api_secret(&self) -> Result<Vec<u8>, Refusal> {
        if self.clob.credentials().is_err() {
            let _ = timeout(LONGEST_WAIT_FOR_THE_VENUE, self.clob.ready(Lane::Order)).await;
        }
        let Ok(credentials) = self.clob.credentials() else {
            let text = "the venue has not given ordermux its API credentials yet; try again";
            return Err(Refusal::new(503, text));
        };
        Ok(credentials.mac_key.clone())
    }

    pub async fn issue_credentials(&self, request: &Request, host: &dyn Host) -> Answer {
        host.admit_public()?;
        let claimed = self.claimed_bot(request, host);
        let Some(bot) = claimed.filter(|bot| self.is_proven(bot, request)) else {
            let why = "the signature is wrong, or the address is no client's door_address";
            return Err(Refusal::new(401, format!("{BAD_L1}: {why}")));
        };
        self.check_time(request, BAD_L1)?;
        let credentials = self.credentials(bot).await?;
        ok(&json!({
            "apiKey": credentials.api_key,
            "secret": credentials.secret(),
            "passphrase": credentials.passphrase,
        }))
    }

    pub async fn admit(
        &self,
        request: &Request,
        host: &dyn Host,
        access: Access,
    ) -> Result<Visit, Refusal> {
        let Some(bot) = self.claimed_bot(request, host) else {
            return Err(Refusal::new(401, BAD_L2));
        };
        let credentials = self.credentials(bot).await?;
        if !self.is_signed_with(&credentials, request) {
            return Err(Refusal::new(401, BAD_L2));
        }
        self.check_time(request, BAD_L2)?;
        Ok(Visit {
            session: host.admit(bot, access)?,
            bot: bot.clone(),
            api_key: credentials.api_key,
        })
    }

    fn claimed_bot<'a>(&self, request: &Request, host: &'a dyn Host) -> Option<&'a Bot> {
        let names = &self.clob.header_names;
        let address: Address = request.header(names.address.as_str()).parse().ok()?;
        let mut bots = host.bots().iter();
        bots.find(|bot| bot.keys.address == Some(address))
    }

    fn is_proven(&self, bot: &Bot, request: &Request) -> bool {
        let names = &self.clob.header_names;
        let timestamp = request.header(names.timestamp.as_str());
        let nonce = request.header(names.nonce.as_str()).parse::<U256>();
        let signature = hex::decode(request.header(names.signature.as_str()));
        let (Some(address), Ok(nonce), Ok(signature)) = (bot.keys.address, nonce, signature) else {
            return false;
        };
        let digest = self.clob.proof_digest(address, timestamp, nonce);
        signer_of(&digest, &signature) == Some(address)
    }

    fn is_signed_with(&self, credentials: &Credentials, request: &Request) -> bool {
        let names = &self.clob.header_names;
        let api_key = request.header(names.api_key.as_str());
        let passphrase = request.header(names.passphrase.as_str());
        let timestamp = request.header(names.timestamp.as_str()).as_bytes();
        let signature = request.header(names.signature.as_str());
        let method = request.method().as_bytes();
        let fits = |path: &str| {
            let parts = [timestamp, method, path.as_bytes(), &request.body];
            let mac = hmac_sha256(&credentials.mac_key, &parts);
            is_same(URL_SAFE.encode(mac), signature)
        };
        credentials.are(api_key, passphrase) && request.signed_paths().into_iter().any(fits)
    }

    fn check_time(&self, request: &Request, opening: &str) -> Result<(), Refusal> {
        let timestamp = request.header(self.clob.header_names.timestamp.as_str());
        let now = now_ms() / 1000;
        if timestamp
            .parse()
            .is_ok_and(|seconds| now.abs_diff(seconds) <= WINDOW_SECONDS)
        {
            return Ok(());
        }
        let why = format!("the timestamp must be within {WINDOW_SECONDS} s of {now}");
        Err(Refusal::new(401, format!("{opening}: {why}")))
    }
}
