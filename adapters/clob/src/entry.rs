//! One entry of `POST /orders`, written straight to text. Every value in it is digits, hex or
//! JSON that was already escaped.

use std::fmt::Write;

use alloy_primitives::{Address, B256, hex};
use ordermux_core::{Lane, Market, Problem, Shaped};

use crate::account::Parties;
use crate::client::Clob;
use crate::dialect::{Layout, Owner};
use crate::sign::Stamp;
use crate::terms::Terms;

/// What only a real entry has; a preview leaves both out.
pub struct Seal<'a> {
    pub signature: &'a [u8],
    /// As a JSON string.
    pub api_key: &'a str,
}

impl Clob {
    pub(crate) fn write_entry(
        &self,
        terms: &Terms,
        market: &Market,
        stamp: Stamp,
        seal: Option<Seal>,
    ) -> String {
        let mut out = String::with_capacity(1400);
        // Writing to a string cannot fail.
        let _ = self.write_order(&mut out, terms, market, stamp);
        let wire = &self.dialect.wire;
        if let Some(seal) = &seal {
            out.extend([",\"signature\":\"0x", &hex::encode(seal.signature), "\""]);
        }
        out.extend(["},\"orderType\":\"", terms.order_type, "\""]);
        match (wire.owner, seal) {
            (Owner::Address, _) => out.extend([",\"owner\":\"", &self.account.key_text, "\""]),
            (Owner::ApiKey, Some(seal)) => out.extend([",\"owner\":", seal.api_key]),
            (Owner::ApiKey, None) => {}
        }
        if wire.sends_post_only {
            out.push_str(if terms.post_only {
                ",\"postOnly\":true"
            } else {
                ",\"postOnly\":false"
            });
        }
        out.push_str(if wire.sends_defer_exec {
            ",\"deferExec\":false}"
        } else {
            "}"
        });
        out
    }

    fn write_order(
        &self,
        out: &mut String,
        terms: &Terms,
        market: &Market,
        stamp: Stamp,
    ) -> std::fmt::Result {
        let account = &self.account;
        let layout = self.dialect.exchange.layout;
        let salt = stamp.salt;
        if self.dialect.wire.quotes_salt {
            write!(out, r#"{{"order":{{"salt":"{salt}""#)?;
            write!(out, r#","conditionId":"{}""#, market.native_id)?;
        } else {
            write!(out, r#"{{"order":{{"salt":{salt}"#)?;
        }
        write!(
            out,
            r#","maker":"{}","signer":"{}""#,
            account.maker_text, account.signer_text
        )?;
        write!(
            out,
            r#","tokenId":"{}","makerAmount":"{}""#,
            market.name, terms.maker_amount
        )?;
        write!(
            out,
            r#","takerAmount":"{}","side":"{}""#,
            terms.taker_amount,
            terms.side()
        )?;
        write!(
            out,
            r#","expiration":"{}","signatureType":{}"#,
            terms.expiration, account.parties.wallet_type as u8
        )?;
        if layout == Layout::V2 {
            let metadata = terms.metadata;
            let builder = terms.builder;
            return write!(
                out,
                r#","timestamp":"{}","metadata":"{metadata}","builder":"{builder}""#,
                stamp.now_ms
            );
        }
        write!(
            out,
            r#","taker":"{:#x}","nonce":"{}""#,
            Address::ZERO,
            account.parties.nonce
        )?;
        write!(out, r#","feeRateBps":"{}""#, terms.fee_rate_bps)?;
        if layout == Layout::Affiliate {
            write!(
                out,
                r#","referrer":"{}","affiliate":"{}""#,
                terms.referrer, terms.affiliate
            )?;
            write!(
                out,
                r#","affiliatePercentage":{}"#,
                terms.affiliate_percentage
            )?;
        }
        if let Some(metadata) = &terms.unsigned_metadata {
            write!(out, r#","metadata":{metadata}"#)?;
        }
        Ok(())
    }

    /// The digest that the order has when someone else's plain key makes and signs it.
    pub fn digest_for(&self, key: Address, order: &Shaped, stamp: Stamp) -> Result<B256, Problem> {
        let account = Parties {
            maker: key,
            signer: key,
            ..self.account.parties
        };
        Ok(self
            .signer
            .hash(
                &account,
                &self.terms(&order.order, &order.market)?,
                order.market.neg_risk,
                stamp,
            )
            .digest)
    }

    /// The digest and the signed entry for a given stamp, to compare with another implementation's.
    pub async fn signed_entry(
        &self,
        order: &Shaped,
        stamp: Stamp,
    ) -> Result<(String, String), Problem> {
        let terms = self.terms(&order.order, &order.market)?;
        let hashes = self
            .signer
            .hash(&self.account.parties, &terms, order.market.neg_risk, stamp);
        let digest = self.signer.digest_to_sign(&self.account, &hashes);
        let signature = self.account.key.sign(&digest, Lane::Order).await?;
        let signature = self.signer.wrap(&self.account, &hashes, &signature);
        let credentials = self.credentials()?;
        let seal = Seal {
            signature: &signature,
            api_key: credentials.key_json.expose(),
        };
        Ok((
            hashes.digest.to_string(),
            self.write_entry(&terms, &order.market, stamp, Some(seal)),
        ))
    }
}
