//! Reading a signed order, hashing it, and deciding whether its wallet stands behind it.

use alloy_primitives::{Address, B256, U256, address, keccak256};
use serde_json::Value;

use super::Clob;
use crate::crypto::{self, hash_struct, word};
use crate::engine::TimeInForce;
use crate::json::Fields;
use crate::keys;
use crate::types::Venue;

const V1: &str = "Order(uint256 salt,address maker,address signer,address taker,uint256 tokenId,\
    uint256 makerAmount,uint256 takerAmount,uint256 expiration,uint256 nonce,uint256 feeRateBps,uint8 side,\
    uint8 signatureType)";
const AFFILIATE: &str = "Order(uint256 salt,address maker,address signer,address taker,uint256 tokenId,\
    uint256 makerAmount,uint256 takerAmount,uint256 expiration,uint256 nonce,uint256 feeRateBps,uint8 side,\
    uint8 signatureType,address referrer,address affiliate,uint256 affiliatePercentage)";
const V2: &str = "Order(uint256 salt,address maker,address signer,uint256 tokenId,uint256 makerAmount,\
    uint256 takerAmount,uint8 side,uint8 signatureType,uint256 timestamp,bytes32 metadata,bytes32 builder)";
const NESTED: &str = "TypedDataSign(Order contents,string name,string version,uint256 chainId,\
    address verifyingContract,bytes32 salt)";
const POLYGON: u64 = 137;
const AMOY: u64 = 80002;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    V1,
    Affiliate,
    /// Also V3, which differs only in its domain.
    V2,
}

pub struct Signed {
    pub maker: Address,
    pub signer: Address,
    pub token: U256,
    pub maker_amount: U256,
    pub taker_amount: U256,
    pub buy: bool,
    pub wallet_type: u8,
    pub expiration: i64,
    /// Absent from V2.
    pub fee_rate: Option<U256>,
    contents: B256,
    signature: Vec<u8>,
}

/// One item of a placement.
pub struct Entry<'a> {
    pub wire: &'a Value,
    pub order: Signed,
    pub time_in_force: TimeInForce,
    pub post_only: bool,
}

fn uint(digits: &str) -> Option<U256> {
    let plain = !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit());
    plain.then(|| U256::from_str_radix(digits, 10).ok())?
}

impl Clob {
    pub(super) fn layout(&self) -> Layout {
        match self.venue {
            _ if self.page => Layout::V1,
            Venue::Forkast => Layout::Affiliate,
            _ => Layout::V2,
        }
    }

    pub(super) fn read_order(&self, order: &Value) -> Option<Signed> {
        let quoted = |key| uint(order.text(key)?);
        let account = |key| crypto::address(order.text(key)?);
        let maker = account("maker")?;
        let signer = account("signer")?;
        let token = quoted("tokenId")?;
        let maker_amount = quoted("makerAmount")?;
        let taker_amount = quoted("takerAmount")?;
        let buy = order
            .text("side")
            .filter(|side| matches!(*side, "BUY" | "SELL"))?
            == "BUY";
        let wallet_type: u8 = order.bare("signatureType")?;
        let expiration = if order.has("expiration") {
            quoted("expiration")?
        } else {
            U256::ZERO
        };
        let kind = [word(!buy), word(wallet_type)];
        let amounts = [token, maker_amount, taker_amount].map(B256::from);

        let mut fields = vec![
            self.salt(order)?.into(),
            maker.into_word(),
            signer.into_word(),
        ];
        let mut fee_rate = None;
        if self.layout() == Layout::V2 {
            let hash = |key| crypto::bytes32(order.text(key)?);
            fields.extend(amounts.into_iter().chain(kind));
            fields.extend([
                quoted("timestamp")?.into(),
                hash("metadata")?,
                hash("builder")?,
            ]);
        } else {
            fee_rate = quoted("feeRateBps");
            fields.push(account("taker")?.into_word());
            fields.extend(amounts);
            fields.extend(
                [expiration, quoted("nonce")?, fee_rate?]
                    .map(B256::from)
                    .into_iter()
                    .chain(kind),
            );
        }
        if self.layout() == Layout::Affiliate {
            let affiliate = if order.has("affiliate") {
                account("affiliate")?
            } else {
                Address::ZERO
            };
            let share: u64 = if order.has("affiliatePercentage") {
                order.bare("affiliatePercentage")?
            } else {
                0
            };
            fields.extend([
                account("referrer")?.into_word(),
                affiliate.into_word(),
                word(share),
            ]);
        }
        let type_string = match self.layout() {
            Layout::V1 => V1,
            Layout::Affiliate => AFFILIATE,
            Layout::V2 => V2,
        };
        Some(Signed {
            maker,
            signer,
            token,
            maker_amount,
            taker_amount,
            buy,
            wallet_type,
            expiration: expiration.try_into().ok()?,
            fee_rate,
            contents: hash_struct(type_string, &fields),
            signature: crypto::unhex(order.text("signature")?)?,
        })
    }

    /// The order's digest, if `key` signed it for a wallet that it may spend from.
    pub(super) fn verify(&self, order: &Signed, neg_risk: bool, key: Address) -> Option<B256> {
        let domain = self.domain(order.token, neg_risk);
        let digest = crypto::digest(domain, order.contents);
        let holds = |wallet| {
            crypto::address(keys::ADDRESS) == Some(key)
                && crypto::address(wallet) == Some(order.maker)
        };
        let plainly =
            || order.signer == key && crypto::recover(digest, &order.signature) == Some(key);
        let nested = |signature| {
            order.signer == order.maker && nested_signer(order, domain, signature) == Some(key)
        };
        let valid = match (self.venue, self.layout(), order.wallet_type) {
            (Venue::Kuest, Layout::V2, 3) => {
                holds(keys::KUEST_DEPOSIT_WALLET) && nested(&order.signature)
            }
            (Venue::Kuest, Layout::V2, _) => false,
            (Venue::Polymarket, Layout::V2, 3) => match delegated(&order.signature, key) {
                Some(inner) => {
                    (holds(keys::POLYMARKET_DEPOSIT_WALLET)
                        || holds(keys::POLYMARKET_DELEGATED_WALLET))
                        && nested(inner)
                }
                None => holds(keys::POLYMARKET_DEPOSIT_WALLET) && nested(&order.signature),
            },
            (_, _, 0) => order.maker == key && plainly(),
            (_, _, 1) => holds(keys::POLYMARKET_PROXY_WALLET) && plainly(),
            (_, _, 2) => holds(keys::POLYMARKET_SAFE_WALLET) && plainly(),
            _ => false,
        };
        valid.then_some(digest)
    }

    fn salt(&self, order: &Value) -> Option<U256> {
        match self.venue {
            Venue::Polymarket => order
                .bare::<u64>("salt")
                .filter(|salt| *salt < 1 << 53)
                .map(U256::from),
            Venue::Kuest if !self.page => uint(crate::json::literal(order.field("salt"))?),
            _ => uint(order.text("salt")?),
        }
    }

    /// The contracts that a wallet must have approved.
    pub(super) fn exchanges(&self) -> Vec<Address> {
        let deployments = [false, true].map(|is_v3| self.deployment(is_v3));
        deployments
            .into_iter()
            .flat_map(|(.., both)| both)
            .collect()
    }

    fn domain(&self, token: U256, neg_risk: bool) -> B256 {
        let (name, version, chain, [standard, negative]) = self.deployment(is_v3(token));
        crypto::domain(
            name,
            version,
            chain,
            if neg_risk { negative } else { standard },
        )
    }

    /// The domain's name, version and chain, and the standard and neg-risk exchanges.
    fn deployment(&self, is_v3: bool) -> (&'static str, &'static str, u64, [Address; 2]) {
        match (self.venue, self.page) {
            (Venue::Polymarket, true) => (
                "Polymarket CTF Exchange",
                "1",
                POLYGON,
                [
                    address!("0x4bFb41d5B3570DeFd03C39a9A4D8dE6Bd8B8982E"),
                    address!("0xC5d563A36AE78145C45a50134d48A1215220f80a"),
                ],
            ),
            (Venue::Polymarket, false) if is_v3 => (
                "Polymarket CTF Exchange",
                "3",
                POLYGON,
                [address!("0xe3333700cA9d93003F00f0F71f8515005F6c00Aa"); 2],
            ),
            (Venue::Polymarket, false) => (
                "Polymarket CTF Exchange",
                "2",
                POLYGON,
                [
                    address!("0xE111180000d2663C0091e4f400237545B87B996B"),
                    address!("0xe2222d279d744050d28e00520010520000310F59"),
                ],
            ),
            (Venue::Kuest, true) => (
                "CTF Exchange",
                "1",
                POLYGON,
                [
                    address!("0xB5592f7CccA122558D2201e190826276f3a661cb"),
                    address!("0xef02d1Ea5B42432C4E99C2785d1a4020d2FB24F5"),
                ],
            ),
            (Venue::Kuest, false) => (
                "CTF Exchange",
                "2",
                POLYGON,
                [
                    address!("0xaa1b8dE834E16eC69C044F5300041673C968c9eF"),
                    address!("0xe7FA09cA716FDf498d74AFF618d32AFeacc310aB"),
                ],
            ),
            (_, true) => (
                "CTF Exchange",
                "1",
                AMOY,
                [
                    address!("0xE79717fE8456C620cFde6156b6AeAd79C4875Ca2"),
                    address!("0xe2ed8eE54fa279b1006333EbeE68192EDB141207"),
                ],
            ),
            (_, false) => (
                "Forkast CTF Exchange",
                "1",
                AMOY,
                [
                    address!("0xd354fFE18b0321Cfaa5518d0d5bf34db4a1E9Fbc"),
                    address!("0x0440F4726F4235B51051BdfACD38ba6b9e5EcF46"),
                ],
            ),
        }
    }
}

/// Who made an ERC-7739 signature for the order's deposit wallet.
fn nested_signer(order: &Signed, domain: B256, signature: &[u8]) -> Option<Address> {
    let length = (V2.len() as u16).to_be_bytes();
    let trailer = [
        domain.as_slice(),
        order.contents.as_slice(),
        V2.as_bytes(),
        &length,
    ]
    .concat();
    let wallet = [
        keccak256("DepositWallet"),
        keccak256("1"),
        word(POLYGON),
        order.maker.into_word(),
        B256::ZERO,
    ];
    let outer = hash_struct(
        &format!("{NESTED}{V2}"),
        &[&[order.contents], wallet.as_slice()].concat(),
    );
    crypto::recover(
        crypto::digest(domain, outer),
        signature.strip_suffix(trailer.as_slice())?,
    )
}

/// The nested signature inside the envelope that names `key` as the wallet's delegate.
fn delegated(signature: &[u8], key: Address) -> Option<&[u8]> {
    let head = [key.into_word(), B256::ZERO, word(96u8), word(317u16)]
        .map(|word| word.0)
        .concat();
    let tail = [vec![0; 3], [0x64, 0x92].repeat(16)].concat();
    signature
        .strip_prefix(head.as_slice())?
        .strip_suffix(tail.as_slice())
}

/// Whether Polymarket takes V3 orders for this asset.
pub fn is_v3(token: U256) -> bool {
    (token >> 40usize).wrapping_to::<u64>() == 0
}
