//! Trying an account's set-up without placing anything.

use alloy_primitives::{Address, B256};
use ordermux_core::json::Fields;
use ordermux_core::venue::Diagnosis;
use ordermux_core::{Code, Lane, Problem};
use serde_json::json;

use crate::{Nado, refusal};

impl Nado {
    pub(crate) async fn try_account(&self) -> Result<Diagnosis, Problem> {
        let signer = &self.signer;
        let contracts = self
            .query(Lane::Order, 1, json!({"type": "contracts"}))
            .await?;
        let chain = contracts.text(&["chain_id"]);
        let endpoint = contracts.text(&["endpoint_addr"]).parse::<Address>();
        if let Some(endpoint) = endpoint
            .ok()
            .filter(|end| *end != signer.endpoint || chain != signer.chain_id.to_string())
        {
            let chain = contracts.integer(&["chain_id"]).unwrap_or_default();
            return Ok(Diagnosis::WrongWallet(format!(
                "this host needs chain_id = {chain} and endpoint = \"{endpoint}\""
            )));
        }
        let key = signer.key.address();
        let owner = signer.owner();
        // Cancelling an order that cannot exist has the signature and the region checked, and harms nothing.
        let cancel = signer.cancellation(&[(self.busy_product, B256::ZERO)], self.nonce());
        let permit = self.admit_cancel(&[1]).await?;
        match self.send_cancel(permit, "cancel_orders", cancel).await {
            Err(problem) if problem.code == Code::VenueAuth && key != owner => {
                Ok(Diagnosis::WrongWallet(format!(
                    "{key} is not a signer of this subaccount of {owner}"
                )))
            }
            Err(problem) if problem.code == Code::InsufficientFunds => {
                Ok(Diagnosis::WrongWallet(format!(
                    "this subaccount of {owner} has never had a deposit; check `private_key`, `wallet` and `subaccount`"
                )))
            }
            Err(problem) if !refusal::is_not_found(&problem) => Err(problem),
            _ => Ok(Diagnosis::Fine(format!(
                "the venue accepts {key} as signer for {owner}"
            ))),
        }
    }
}
