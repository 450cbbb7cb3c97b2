//! Nado's signed messages.

use alloy_primitives::{Address, B256, U256, hex};
use alloy_sol_types::{Eip712Domain, SolStruct, sol};
use ordermux_core::wallet::{Wallet, typed_digest};
use ordermux_core::{Lane, Problem};
use serde_json::{Value, json};

sol! {
    struct Order {
        bytes32 sender;
        int128 priceX18;
        int128 amount;
        uint64 expiration;
        uint64 nonce;
        uint128 appendix;
    }

    struct Cancellation {
        bytes32 sender;
        uint32[] productIds;
        bytes32[] digests;
        uint64 nonce;
    }

    struct CancellationProducts {
        bytes32 sender;
        uint32[] productIds;
        uint64 nonce;
    }

    struct StreamAuthentication {
        bytes32 sender;
        uint64 expiration;
    }
}

/// A message that lacks only its signature.
pub struct Unsigned {
    pub digest: B256,
    body: Value,
}

impl Unsigned {
    pub fn with_signature(&self, signature: &[u8]) -> Value {
        let mut body = self.body.clone();
        if let Some(fields) = body.as_object_mut() {
            fields.insert(
                "signature".to_owned(),
                hex::encode_prefixed(signature).into(),
            );
        }
        body
    }
}

pub struct Signer {
    pub key: Wallet,
    /// The owner's address and the subaccount's name, whichever key signs.
    pub sender: B256,
    pub chain_id: u64,
    pub endpoint: Address,
}

impl Signer {
    pub fn owner(&self) -> Address {
        Address::from(*self.sender.first_chunk().unwrap_or(&[0; 20]))
    }

    fn digest(&self, contract: Address, message: &impl SolStruct) -> B256 {
        let chain = Some(U256::from(self.chain_id));
        let domain = Eip712Domain::new(
            Some("Nado".into()),
            Some("0.0.1".into()),
            chain,
            Some(contract),
            None,
        );
        typed_digest(&domain.separator(), &message.eip712_hash_struct())
    }

    /// The order's id. Its verifying contract is the product id, written as an address.
    pub fn order_digest(&self, product: u32, order: &Order) -> B256 {
        self.digest(Address::left_padding_from(&product.to_be_bytes()), order)
    }

    pub async fn sign(&self, message: Unsigned, lane: Lane) -> Result<Value, Problem> {
        let signature = self.key.sign(&message.digest, lane).await?;
        Ok(message.with_signature(&signature))
    }

    pub fn cancellation(&self, orders: &[(u32, B256)], nonce: u64) -> Unsigned {
        let (products, digests): (Vec<u32>, Vec<B256>) = orders.iter().copied().unzip();
        let tx = json!({"sender": self.sender, "productIds": products, "digests": digests, "nonce": nonce.to_string()});
        let message = Cancellation {
            sender: self.sender,
            productIds: products,
            digests,
            nonce,
        };
        Unsigned {
            digest: self.digest(self.endpoint, &message),
            body: json!({"tx": tx}),
        }
    }

    /// No products means every product.
    pub fn product_cancellation(&self, products: &[u32], nonce: u64) -> Unsigned {
        let message = CancellationProducts {
            sender: self.sender,
            productIds: products.to_vec(),
            nonce,
        };
        let tx = json!({"sender": self.sender, "productIds": products, "nonce": nonce.to_string()});
        Unsigned {
            digest: self.digest(self.endpoint, &message),
            body: json!({"tx": tx}),
        }
    }

    pub fn stream_login(&self, expiration_ms: u64) -> Unsigned {
        let message = StreamAuthentication {
            sender: self.sender,
            expiration: expiration_ms,
        };
        let body = json!({
            "method": "authenticate",
            "id": 1,
            "tx": {"sender": self.sender, "expiration": expiration_ms.to_string()},
        });
        Unsigned {
            digest: self.digest(self.endpoint, &message),
            body,
        }
    }
}
