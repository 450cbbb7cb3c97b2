//! Signs the orders that `signed.json` lacks.

use std::sync::atomic::{AtomicU64, Ordering};

use alloy_primitives::{Address, B256, I256, U256, hex, keccak256};
use k256::ecdsa::SigningKey;
use ordermux_sandbox::{keys, markets};
use rust_decimal::{Decimal, dec};
use serde_json::{Value, json};

use crate::client::{NADO_NOW_MS, signed};

pub const DEFAULT: u128 = 1;
pub const IOC: u128 = 513;
pub const POST_ONLY: u128 = 1537;
pub const REDUCE_ONLY: u128 = 2048;
const POLYMARKET_EXCHANGE: &str = "0xE111180000d2663C0091e4f400237545B87B996B";
const FORKAST_PAGE_EXCHANGE: &str = "0xE79717fE8456C620cFde6156b6AeAd79C4875Ca2";
const NADO_ENDPOINT: &str = "0x05ec92d78ed421f3d3ada77ffde167106565974e";
const BTC_PERP: u32 = 2;
const NADO_DEADLINE_MS: u64 = NADO_NOW_MS as u64 + 90_000;

/// A Polymarket order. An immediate buy spends `price` × `shares`.
pub fn polymarket(side: &str, shares: Decimal, price: Decimal, order_type: &str) -> Value {
    let is_sell = side == "SELL";
    let units = |amount: Decimal| u64::try_from(amount * dec!(1e6)).unwrap();
    let mut amounts = [units(shares * price), units(shares)];
    if is_sell {
        amounts.reverse();
    }
    let [gives, gets] = amounts;
    let salt = unique();
    let contents = hash(
        "Order(uint256 salt,address maker,address signer,uint256 tokenId,uint256 makerAmount,\
         uint256 takerAmount,uint8 side,uint8 signatureType,uint256 timestamp,bytes32 metadata,bytes32 builder)",
        &[
            word(salt),
            address(keys::ADDRESS),
            address(keys::ADDRESS),
            markets::POLYMARKET.parse::<U256>().unwrap().into(),
            word(gives),
            word(gets),
            word(is_sell),
            B256::ZERO,
            word(1u8),
            B256::ZERO,
            B256::ZERO,
        ],
    );
    let domain = domain(
        "Polymarket CTF Exchange",
        "2",
        137,
        address(POLYMARKET_EXCHANGE),
    );
    let order = json!({
        "salt": salt, "maker": keys::ADDRESS, "signer": keys::ADDRESS, "tokenId": markets::POLYMARKET,
        "makerAmount": gives.to_string(), "takerAmount": gets.to_string(), "side": side, "signatureType": 0,
        "timestamp": "1", "metadata": B256::ZERO.to_string(), "builder": B256::ZERO.to_string(),
        "expiration": "0", "signature": sign(domain, contents),
    });
    json!({"order": order, "owner": keys::CLOB_API_KEY, "orderType": order_type})
}

/// A Forkast order to sell 5 shares at 0.42, in the layout of `page_protocols`.
pub fn forkast_page_sell() -> Value {
    let salt = unique();
    let own = address(keys::ADDRESS);
    let token = markets::FORKAST.parse::<U256>().unwrap().into();
    let contents = hash(
        "Order(uint256 salt,address maker,address signer,address taker,uint256 tokenId,uint256 makerAmount,\
         uint256 takerAmount,uint256 expiration,uint256 nonce,uint256 feeRateBps,uint8 side,uint8 signatureType)",
        &[
            word(salt),
            own,
            own,
            B256::ZERO,
            token,
            word(5_000_000u32),
            word(2_100_000u32),
            B256::ZERO,
            B256::ZERO,
            word(200u8),
            word(1u8),
            B256::ZERO,
        ],
    );
    let domain = domain("CTF Exchange", "1", 80002, address(FORKAST_PAGE_EXCHANGE));
    let mut item = signed("forkast_page");
    let order = &mut item["order"];
    order["salt"] = salt.to_string().into();
    order["side"] = "SELL".into();
    order["makerAmount"] = "5000000".into();
    order["takerAmount"] = "2100000".into();
    order["signature"] = sign(domain, contents).into();
    item
}

/// A BTC-PERP order. A negative amount sells.
pub fn nado(amount: Decimal, price: Decimal, appendix: u128) -> Value {
    let x18 = |value: Decimal| i128::try_from(value * dec!(1e18)).unwrap();
    let signed = |value: Decimal| B256::from(I256::try_from(x18(value)).unwrap().into_raw());
    let sender = subaccount(keys::ADDRESS);
    let nonce = nado_nonce();
    let contents = hash(
        "Order(bytes32 sender,int128 priceX18,int128 amount,uint64 expiration,uint64 nonce,uint128 appendix)",
        &[
            sender,
            signed(price),
            signed(amount),
            word(u32::MAX),
            word(nonce),
            word(appendix),
        ],
    );
    let order = json!({
        "sender": sender.to_string(), "priceX18": x18(price).to_string(), "amount": x18(amount).to_string(),
        "expiration": u32::MAX.to_string(), "nonce": nonce.to_string(), "appendix": appendix.to_string(),
    });
    let signature = sign(nado_domain(word(BTC_PERP)), contents);
    json!({"product_id": BTC_PERP, "order": order, "signature": signature})
}

pub fn nado_cancel(digests: &[&str]) -> Value {
    let sender = subaccount(keys::ADDRESS);
    let nonce = nado_nonce();
    let count = digests.len();
    let words: Vec<B256> = digests.iter().map(|it| it.parse().unwrap()).collect();
    let contents = hash(
        "Cancellation(bytes32 sender,uint32[] productIds,bytes32[] digests,uint64 nonce)",
        &[
            sender,
            hash_words(&vec![word(BTC_PERP); count]),
            hash_words(&words),
            word(nonce),
        ],
    );
    let tx = json!({
        "sender": sender.to_string(), "productIds": vec![BTC_PERP; count], "digests": digests,
        "nonce": nonce.to_string(),
    });
    let signature = sign(nado_domain(address(NADO_ENDPOINT)), contents);
    json!({"cancel_orders": {"tx": tx, "signature": signature}})
}

/// A login to the stream of `owner`, signed by the sandbox's key.
pub fn nado_login(owner: &str) -> Value {
    let sender = subaccount(owner);
    let contents = hash(
        "StreamAuthentication(bytes32 sender,uint64 expiration)",
        &[sender, word(NADO_DEADLINE_MS)],
    );
    let tx = json!({"sender": sender.to_string(), "expiration": NADO_DEADLINE_MS.to_string()});
    let signature = sign(nado_domain(address(NADO_ENDPOINT)), contents);
    json!({"method": "authenticate", "id": 1, "tx": tx, "signature": signature})
}

pub fn subaccount(owner: &str) -> B256 {
    let owner = hex::decode(owner).unwrap();
    B256::right_padding_from(&[&owner[..], b"default"].concat())
}

fn unique() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

fn nado_nonce() -> u64 {
    (NADO_DEADLINE_MS << 20) + unique()
}

fn nado_domain(contract: B256) -> B256 {
    domain("Nado", "0.0.1", 57073, contract)
}

fn domain(name: &str, version: &str, chain: u64, contract: B256) -> B256 {
    hash(
        "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)",
        &[keccak256(name), keccak256(version), word(chain), contract],
    )
}

fn sign(domain: B256, contents: B256) -> String {
    let digest = keccak256([&[0x19, 0x01], &domain[..], &contents[..]].concat());
    let key = SigningKey::from_slice(&hex::decode(keys::PRIVATE_KEY).unwrap()).unwrap();
    let (scalars, parity) = key.sign_prehash_recoverable(&digest[..]);
    hex::encode_prefixed([&scalars.to_bytes()[..], &[27 + parity.to_byte()]].concat())
}

fn hash(type_string: &str, fields: &[B256]) -> B256 {
    hash_words(&[&[keccak256(type_string)], fields].concat())
}

fn hash_words(words: &[B256]) -> B256 {
    keccak256(words.iter().flat_map(|word| word.0).collect::<Vec<_>>())
}

fn word(value: impl Into<u128>) -> B256 {
    U256::from(value.into()).into()
}

fn address(text: &str) -> B256 {
    text.parse::<Address>().unwrap().into_word()
}
