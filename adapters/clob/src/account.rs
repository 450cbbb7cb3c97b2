//! The settings that all three venues take.

use alloy_primitives::Address;
use ordermux_core::settings::{ConfigError, Section};
use ordermux_core::wallet::Wallet;

use crate::credentials::Credentials;
use crate::dialect::{Dialect, Layout, MacEncoding, Owner, WalletType};

const WALLET_TYPES: &[(&str, WalletType)] = &[
    ("eoa", WalletType::Eoa),
    ("proxy", WalletType::Proxy),
    ("safe", WalletType::Safe),
    ("deposit", WalletType::Deposit),
];

/// The part of a signed order that is the account's.
#[derive(Clone, Copy)]
pub struct Parties {
    pub wallet_type: WalletType,
    /// Holds the funds.
    pub maker: Address,
    pub signer: Address,
    pub nonce: u64,
}

pub struct Account {
    pub key: Wallet,
    pub parties: Parties,
    /// The key is a delegate of the deposit wallet, not its owner.
    pub delegate: bool,
    /// Tells apart several sets of API credentials of one key.
    pub api_key_nonce: u32,
    pub fee_rate_bps: Option<u64>,
    pub gtd_buffer: i64,
    /// Checksummed once, since each costs a hash.
    pub key_text: String,
    pub maker_text: String,
    pub signer_text: String,
}

impl Account {
    pub fn read(section: &Section, dialect: &Dialect) -> Result<Self, ConfigError> {
        let key = section.wallet("private_key")?;
        let wallet_type = section
            .choice("wallet_type", WALLET_TYPES)?
            .unwrap_or(dialect.default_wallet_type);
        let is_deposit = wallet_type == WalletType::Deposit;
        if is_deposit && dialect.exchange.layout != Layout::V2 {
            return Err(section.error(
                "wallet_type",
                "this protocol has no deposit wallets; use eoa, proxy or safe",
            ));
        }
        let maker = match (wallet_type, section.address("wallet")?) {
            (WalletType::Eoa, Some(wallet)) if wallet != key.address() => {
                let fix =
                    "is not the key's own address; set `wallet_type` to proxy, safe or deposit";
                return Err(section.error("wallet", fix));
            }
            (WalletType::Eoa, _) => key.address(),
            (_, wallet) => wallet.ok_or_else(|| section.missing("wallet", "\"0x…\""))?,
        };
        let delegate = dialect.takes_delegates && section.flag("delegate")?.unwrap_or(false);
        if delegate && !is_deposit {
            return Err(section.error("delegate", "needs `wallet_type = \"deposit\"`"));
        }
        let signer = if is_deposit { maker } else { key.address() };
        let nonce = section.whole("nonce", 0..=u64::MAX >> 1)?.unwrap_or(0);
        Ok(Self {
            parties: Parties {
                wallet_type,
                maker,
                signer,
                nonce,
            },
            delegate,
            api_key_nonce: section.whole("api_key_nonce", 0..=u32::MAX)?.unwrap_or(0),
            fee_rate_bps: section
                .whole("fee_rate_bps", 0..=10_000)?
                .or(dialect.rules.default_fee_bps),
            gtd_buffer: section.whole("gtd_buffer_seconds", 0..=3600)?.unwrap_or(60),
            key_text: key.address().to_string(),
            maker_text: maker.to_string(),
            signer_text: signer.to_string(),
            key,
        })
    }
}

/// `None` when they are to be derived from the key.
pub fn read_credentials(section: &Section) -> Result<Option<Credentials>, ConfigError> {
    let keys = ["api_key", "api_secret", "api_passphrase"];
    match [
        section.secret(keys[0])?,
        section.secret(keys[1])?,
        section.secret(keys[2])?,
    ] {
        [None, None, None] => Ok(None),
        [Some(key), Some(secret), Some(passphrase)] => Credentials::new(key, secret, passphrase)
            .map(Some)
            .ok_or_else(|| {
                section.error(
                    "api_secret",
                    "is not base64; check that the three are not swapped",
                )
            }),
        given => {
            let missing = keys
                .iter()
                .zip(given)
                .find(|(_, secret)| secret.is_none())
                .map_or("", |(key, _)| key);
            Err(section.error(
                missing,
                "give api_key, api_secret and api_passphrase together, or none of them",
            ))
        }
    }
}

/// Lays the operator's settings over the venue's defaults.
pub fn adjust(section: &Section, dialect: &mut Dialect) -> Result<(), ConfigError> {
    fn set<T>(place: &mut T, value: Option<T>) {
        if let Some(value) = value {
            *place = value;
        }
    }
    let Dialect {
        exchange,
        wire,
        rules,
        ..
    } = dialect;
    set(&mut exchange.standard, section.address("exchange")?);
    set(
        &mut exchange.neg_risk,
        section.address("neg_risk_exchange")?,
    );
    set(
        &mut exchange.domain_name,
        section.text("domain_name")?.map(str::to_owned),
    );
    set(
        &mut wire.owner,
        section.choice(
            "owner",
            &[("api_key", Owner::ApiKey), ("address", Owner::Address)],
        )?,
    );
    let encodings = [
        ("base64url", MacEncoding::Base64Url),
        ("hex", MacEncoding::Hex),
    ];
    set(
        &mut wire.mac_encoding,
        section.choice("hmac_encoding", &encodings)?,
    );
    let units = [("seconds", false), ("milliseconds", true)];
    set(
        &mut wire.millisecond_header,
        section.choice("timestamp_unit", &units)?,
    );
    set(&mut wire.signs_query, section.flag("sign_query")?);
    set(
        &mut rules.market_buy_places,
        section.whole("market_buy_decimals", 2..=6)?,
    );
    Ok(())
}
