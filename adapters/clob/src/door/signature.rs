//! Checking what a bot's throwaway key has signed.

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::{Eip712Domain, SolStruct, sol};
use moka::sync::Cache;
use ordermux_core::wallet::{signer_of, typed_digest};

use crate::dialect::{Exchange, WalletType};

const MAX_TOKENS: u64 = 10_000;
/// A delegate's signature is ABI-encoded: two words, an offset and a length come before it.
const DELEGATE_BYTES: usize = 480;
const DELEGATE_OFFSET: usize = 128;
const SIGNATURE_BYTES: usize = 65;

sol! {
    struct Order {
        uint256 salt;
        address maker;
        address signer;
        uint256 tokenId;
        uint256 makerAmount;
        uint256 takerAmount;
        uint8 side;
        uint8 signatureType;
        uint256 timestamp;
        bytes32 metadata;
        bytes32 builder;
    }

    struct TypedDataSign {
        Order contents;
        string name;
        string version;
        uint256 chainId;
        address verifyingContract;
        bytes32 salt;
    }
}

pub struct Verifier {
    chain_id: U256,
    /// Of each exchange contract.
    separators: Vec<B256>,
    /// The one that each token's last order was signed for, which is tried first.
    last_used: Cache<U256, B256>,
}

impl Verifier {
    pub fn new(exchange: &Exchange) -> Self {
        let chain_id = U256::from(exchange.chain_id);
        let mut contracts = vec![("2", exchange.standard), ("2", exchange.neg_risk)];
        contracts.extend(exchange.v3.map(|contract| ("3", contract)));
        let separator = |(version, contract): (&'static str, Address)| {
            let name = Some(exchange.domain_name.clone().into());
            let version = Some(version.into());
            Eip712Domain::new(name, version, Some(chain_id), Some(contract), None).separator()
        };
        Self {
            chain_id,
            separators: contracts.into_iter().map(separator).collect(),
            last_used: Cache::new(MAX_TOKENS),
        }
    }

    /// The order's digest, if this key signed it.
    ///
    /// Any of the venue's contracts will do, since the order is signed again for the right one.
    /// So a resend is recognised even while the market's rules cannot be read.
    pub fn digest(&self, order: &Order, signature: &[u8], key: Address) -> Option<B256> {
        let contents = order.eip712_hash_struct();
        let mut signed = contents;
        let mut signature = signature;
        if order.signatureType == WalletType::Deposit as u8 {
            signed = self.nest_in_wallet(order);
            if signature.len() == DELEGATE_BYTES {
                signature = signature.get(DELEGATE_OFFSET..)?;
            }
            signature = signature.get(..SIGNATURE_BYTES)?;
        }
        let fits = |separator: &B256| signer_of(&typed_digest(separator, &signed), signature);
        let fits = |separator: &B256| fits(separator) == Some(key);
        if let Some(separator) = self.last_used.get(&order.tokenId).filter(fits) {
            return Some(typed_digest(&separator, &contents));
        }
        let separator = self.separators.iter().copied().find(fits)?;
        self.last_used.insert(order.tokenId, separator);
        Some(typed_digest(&separator, &contents))
    }

    /// ERC-7739, as a deposit wallet's owner signs an order.
    fn nest_in_wallet(&self, order: &Order) -> B256 {
        let nested = TypedDataSign {
            contents: order.clone(),
            name: "DepositWallet".to_owned(),
            version: "1".to_owned(),
            chainId: self.chain_id,
            verifyingContract: order.signer,
            salt: B256::ZERO,
        };
        nested.eip712_hash_struct()
    }
}
