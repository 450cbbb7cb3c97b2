//! The addresses at which a venue's factories put a key's wallets, to check a configured one.

use alloy_primitives::{Address, B256, hex, keccak256};
use ordermux_core::venue::Diagnosis;

use crate::account::Account;
use crate::dialect::{DepositFactory, Factories, WalletType};

impl Factories {
    pub fn wallets(&self, key: Address) -> Vec<(WalletType, Address)> {
        let mut wallets = vec![(WalletType::Eoa, key)];
        if let Some((factory, implementation)) = self.proxy {
            let code = [
                &hex!("3d3d606380380380913d393d73")[..],
                factory.as_slice(),
                &hex!("5af4602a57600080fd5b602d8060366000396000f3363d3d373d3d3d363d73"),
                implementation.as_slice(),
                &hex!("5af43d82803e903d91602b57fd5bf352e831dd"),
                B256::with_last_byte(0x20).as_slice(),
                B256::ZERO.as_slice(),
            ]
            .concat();
            wallets.push((
                WalletType::Proxy,
                factory.create2_from_code(keccak256(key), code),
            ));
        }
        if let Some((factory, code_hash)) = self.safe {
            wallets.push((
                WalletType::Safe,
                factory.create2(keccak256(key.into_word()), code_hash),
            ));
        }
        if let Some(DepositFactory {
            factory,
            implementation,
            beacon,
        }) = &self.deposit
        {
            let arguments = [factory.into_word().0, key.into_word().0].concat();
            let plain = [
                &hex!("61007d3d8160233d3973")[..],
                implementation.as_slice(),
                &hex!("60095155f3363d3d373d3d363d7f360894a13ba1a3210667c828492db98dca3e2076"),
                &hex!("cc3735a920a3ca505d382bbc545af43d6000803e6038573d6000fd5b3d6000f3"),
            ];
            let behind_beacon = [
                &hex!("6100923d8160233d3973")[..],
                beacon.as_slice(),
                &hex!("60195155f3363d3d373d3d363d602036600436635c60da"),
                &hex!("1b60e01b36527fa3f0ad74e5423aebfd80d3ef4346578335a9a72aeaee59ff6c"),
                &hex!("b3582b35133d50545afa5036515af43d6000803e604d573d6000fd5b3d6000f3"),
            ];
            for code in [behind_beacon.concat(), plain.concat()] {
                let wallet = factory
                    .create2_from_code(keccak256(&arguments), [code, arguments.clone()].concat());
                wallets.push((WalletType::Deposit, wallet));
            }
        }
        wallets
    }

    pub(crate) fn diagnose(&self, account: &Account) -> Diagnosis {
        let name = |kind: WalletType| format!("{kind:?}").to_lowercase();
        let wallets = self.wallets(account.key.address());
        let wallet = account.parties.maker;
        let stated = name(account.parties.wallet_type);
        let expected = wallets
            .iter()
            .find(|(kind, _)| *kind == account.parties.wallet_type);
        match (
            wallets.iter().find(|(_, address)| *address == wallet),
            expected,
        ) {
            (Some((kind, _)), _) if *kind == account.parties.wallet_type => {
                Diagnosis::Fine(format!("{wallet} is this key's {stated} wallet"))
            }
            (Some((kind, _)), _) => Diagnosis::WrongWallet(format!(
                "{wallet} is this key's {0} wallet, not its {stated} wallet; set wallet_type = \"{0}\"",
                name(*kind)
            )),
            (None, Some((_, expected))) if !account.delegate => Diagnosis::WrongWallet(format!(
                "{wallet} does not belong to this key, whose {stated} wallet is {expected}"
            )),
            _ => Diagnosis::Fine(format!(
                "whether this key may sign for {wallet} cannot be checked from here"
            )),
        }
    }
}
