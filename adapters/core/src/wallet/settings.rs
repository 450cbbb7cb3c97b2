//! Reading `private_key`: a secret, an AWS KMS key or a PKCS#11 token.

use std::collections::BTreeMap;
use std::sync::Arc;

use alloy_primitives::Address;
use parking_lot::Mutex;
use url::Url;

use super::remote::{Fault, PATIENT_LIMIT, RemoteKey, Signer, within};
use super::{Key, LocalKey, Wallet, kms, pkcs11};
use crate::dial::is_secure;
use crate::settings::{ConfigError, Section, is_loopback};

/// The addresses that signers have given, by key, so that a reload does not depend on them.
static ADDRESSES: Mutex<BTreeMap<String, Address>> = Mutex::new(BTreeMap::new());

enum Place {
    Kms(kms::KeyName),
    Token(Arc<pkcs11::KeyName>),
}

impl Place {
    fn name(&self) -> String {
        match self {
            Self::Kms(key) => key.with_endpoint(),
            Self::Token(key) => format!("{:?} {:?} {:?}", key.module, key.token, key.label),
        }
    }

    fn signer(&self) -> Result<Box<dyn Signer>, String> {
        Ok(match self {
            Self::Kms(key) => Box::new(kms::Kms::new(key.clone())?),
            Self::Token(key) => Box::new(pkcs11::Token::new(key.clone())),
        })
    }

    fn address(&self) -> Result<Address, String> {
        let name = self.name();
        if let Some(address) = ADDRESSES.lock().get(&name) {
            return Ok(*address);
        }
        // A signer of its own, since its connections end with the thread's runtime.
        let signer = match self {
            Self::Kms(_) => self.signer()?,
            Self::Token(key) => Box::new(pkcs11::Token::without_login(key.clone())),
        };
        let kind = signer.kind();
        let asked = std::thread::scope(|scope| scope.spawn(|| ask_for_address(&*signer)).join());
        match asked.unwrap_or_else(|_| Err(Fault::lasting("the call failed"))) {
            Ok(address) => {
                ADDRESSES.lock().insert(name, address);
                Ok(address)
            }
            Err(fault) if fault.is_passing => Err(format!(
                "{kind} did not give the key's address: {}. With `address = \"0x…\"` in this \
                 table, ordermux starts without it",
                fault.cause
            )),
            Err(fault) => Err(format!(
                "{kind} did not give the key's address: {}",
                fault.cause
            )),
        }
    }
}

/// The configuration is read outside any runtime, or on one that must not be blocked on.
fn ask_for_address(signer: &dyn Signer) -> Result<Address, Fault> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let runtime = runtime.map_err(|error| Fault::passing(error.to_string()))?;
    let address = runtime.block_on(within(PATIENT_LIMIT, signer.address()));
    runtime.shutdown_background();
    address
}

fn read_kms(table: &Section) -> Result<Option<Place>, ConfigError> {
    let expected =
        "the ARN of a key and not of an alias, such as \"arn:aws:kms:REGION:ACCOUNT:key/ID\"";
    let Some(mut key) = table.parsed("aws_kms", expected, kms::KeyName::parse)? else {
        return Ok(None);
    };
    let expected = "a URL that starts with https://, or one on this machine";
    let is_safe = |url: &Url| match url.scheme() {
        "https" | "http" => is_secure(url) || is_loopback(url),
        _ => false,
    };
    let parse = |text: &str| Url::parse(text).ok().filter(is_safe);
    if let Some(endpoint) = table.parsed("endpoint", expected, parse)? {
        key.endpoint = endpoint;
    }
    Ok(Some(Place::Kms(key)))
}

fn read_token(table: &Section) -> Result<Option<Place>, ConfigError> {
    let Some(module) = table.file("pkcs11")? else {
        return Ok(None);
    };
    let required = |key| {
        let text = table.text(key)?.map(str::to_owned);
        text.ok_or_else(|| table.missing(key, "\"LABEL\""))
    };
    let key = pkcs11::KeyName {
        module,
        token: required("token")?,
        label: required("label")?,
        pin: table.required_secret("pin")?,
    };
    Ok(Some(Place::Token(Arc::new(key))))
}

impl Section<'_> {
    pub fn wallet(&self, key: &str) -> Result<Wallet, ConfigError> {
        if let Some(remote) = self.remote_key(key)? {
            return Ok(Wallet(Arc::new(Key::Remote(remote))));
        }
        let local = LocalKey::new(&self.private_key(key)?);
        let local =
            local.ok_or_else(|| self.error(key, "is not a private key: expected 64 hex digits"))?;
        Ok(Wallet::local(local))
    }

    fn remote_key(&self, key: &str) -> Result<Option<RemoteKey>, ConfigError> {
        if !self.is_table(key) {
            return Ok(None);
        }
        let table = self.table(key)?;
        let place = match read_kms(&table)? {
            Some(place) => Some(place),
            None => read_token(&table)?,
        };
        let Some(place) = place else {
            return Ok(None);
        };
        let given = table.address("address")?;
        table.finish()?;
        let error = |message| self.error(key, message);
        let address = match given {
            Some(address) => address,
            None => place.address().map_err(error)?,
        };
        Ok(Some(RemoteKey::new(
            place.signer().map_err(error)?,
            address,
        )))
    }
}
