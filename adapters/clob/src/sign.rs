//! EIP-712 hashes of an order, and the signature that each wallet type needs.

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use alloy_sol_types::{Eip712Domain, SolValue};
use ordermux_core::wallet::typed_digest;

use crate::account::{Account, Parties};
use crate::dialect::{Exchange, Layout, WalletType};
use crate::terms::{Terms, is_position_id};

const V1_TYPE: &str = "Order(uint256 salt,address maker,address signer,address taker,uint256 tokenId,\
    uint256 makerAmount,uint256 takerAmount,uint256 expiration,uint256 nonce,uint256 feeRateBps,uint8 side,\
    uint8 signatureType";
const AFFILIATE_FIELDS: &str = ",address referrer,address affiliate,uint256 affiliatePercentage";
const V2_TYPE: &str = "Order(uint256 salt,address maker,address signer,uint256 tokenId,uint256 makerAmount,\
    uint256 takerAmount,uint8 side,uint8 signatureType,uint256 timestamp,bytes32 metadata,bytes32 builder)";
const WRAPPER_TYPE: &str = "TypedDataSign(Order contents,string name,string version,uint256 chainId,\
    address verifyingContract,bytes32 salt)";
/// Sixteen of these end the signature of a delegate key.
const DELEGATE_SUFFIX: [u8; 2] = [0x64, 0x92];

/// What makes equal orders distinct.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    pub salt: u64,
    pub now_ms: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Hashes {
    pub separator: B256,
    pub contents: B256,
    pub digest: B256,
}

/// Every hash that does not depend on the order, computed once.
pub struct Signer {
    layout: Layout,
    type_hash: B256,
    standard: B256,
    neg_risk: B256,
    v3: Option<B256>,
    wrapper_type_hash: B256,
    /// The deposit wallet's own domain, as the five words that follow the order's hash.
    wallet_domain: Vec<u8>,
}

impl Signer {
    pub fn new(exchange: &Exchange, wallet: Address) -> Self {
        let chain = U256::from(exchange.chain_id);
        let separator = |version: &'static str, contract| {
            let name = Some(exchange.domain_name.clone().into());
            Eip712Domain::new(
                name,
                Some(version.into()),
                Some(chain),
                Some(contract),
                None,
            )
            .separator()
        };
        let (version, order_type) = match exchange.layout {
            Layout::V1 => ("1", format!("{V1_TYPE})")),
            Layout::Affiliate => ("1", format!("{V1_TYPE}{AFFILIATE_FIELDS})")),
            Layout::V2 => ("2", V2_TYPE.to_owned()),
        };
        let wallet_name = keccak256("DepositWallet");
        let wallet_domain = (wallet_name, keccak256("1"), chain, wallet, B256::ZERO).abi_encode();
        Self {
            layout: exchange.layout,
            type_hash: keccak256(order_type),
            standard: separator(version, exchange.standard),
            neg_risk: separator(version, exchange.neg_risk),
            v3: exchange.v3.map(|contract| separator("3", contract)),
            wrapper_type_hash: keccak256([WRAPPER_TYPE, V2_TYPE].concat()),
            wallet_domain,
        }
    }

    pub fn hash(&self, account: &Parties, terms: &Terms, neg_risk: bool, stamp: Stamp) -> Hashes {
        let separator = match self.v3 {
            Some(v3) if is_position_id(terms.token) => v3,
            _ if neg_risk => self.neg_risk,
            _ => self.standard,
        };
        let number = |value: u64| B256::from(U256::from(value));
        let amount = |value: u128| B256::from(U256::from(value));
        let trade = [
            terms.token.into(),
            amount(terms.maker_amount),
            amount(terms.taker_amount),
        ];
        let kinds = [
            number((!terms.buys).into()),
            number(account.wallet_type as u64),
        ];
        let mut words = Vec::with_capacity(16);
        words.extend([
            self.type_hash,
            number(stamp.salt),
            account.maker.into_word(),
            account.signer.into_word(),
        ]);
        if self.layout == Layout::V2 {
            words.extend(trade);
            words.extend(kinds);
            words.extend([number(stamp.now_ms), terms.metadata, terms.builder]);
        } else {
            words.push(Address::ZERO.into_word());
            words.extend(trade);
            words.extend([terms.expiration, account.nonce, terms.fee_rate_bps].map(number));
            words.extend(kinds);
        }
        if self.layout == Layout::Affiliate {
            words.extend([terms.referrer.into_word(), terms.affiliate.into_word()]);
            words.push(number(terms.affiliate_percentage));
        }
        let encoded: Vec<[u8; 32]> = words.iter().map(|word| word.0).collect();
        let contents = keccak256(encoded.as_flattened());
        Hashes {
            separator,
            contents,
            digest: typed_digest(&separator, &contents),
        }
    }

    /// What the key signs. For a deposit wallet that is not the order's id.
    pub fn digest_to_sign(&self, account: &Account, hashes: &Hashes) -> B256 {
        if account.parties.wallet_type != WalletType::Deposit {
            return hashes.digest;
        }
        // ERC-7739: the order is nested in the wallet's domain.
        let contents = hashes.contents.as_slice();
        let wrapper_type = self.wrapper_type_hash.as_slice();
        let wrapper = keccak256([wrapper_type, contents, &self.wallet_domain].concat());
        typed_digest(&hashes.separator, &wrapper)
    }

    /// The order's signature as the venue takes it, from the key's.
    pub fn wrap(&self, account: &Account, hashes: &Hashes, signature: &[u8]) -> Vec<u8> {
        let mut wrapped = signature.to_vec();
        if account.parties.wallet_type != WalletType::Deposit {
            return wrapped;
        }
        // The parts of what was signed travel with it.
        let separator = hashes.separator.as_slice();
        let contents = hashes.contents.as_slice();
        wrapped.extend(separator);
        wrapped.extend(contents);
        wrapped.extend(V2_TYPE.as_bytes());
        wrapped.extend((V2_TYPE.len() as u16).to_be_bytes());
        if !account.delegate {
            return wrapped;
        }
        let delegate = account.key.address().into_word();
        let mut envelope = (delegate, B256::ZERO, Bytes::from(wrapped)).abi_encode_params();
        envelope.extend(DELEGATE_SUFFIX.repeat(16));
        envelope
    }
}
