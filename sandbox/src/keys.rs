//! Credentials that the sandbox knows from the start. All are public throwaways: never fund them.

pub const PRIVATE_KEY: &str = "0xac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80";
/// The address of [`PRIVATE_KEY`].
pub const ADDRESS: &str = "0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266";

/// Signature type 3. [`ADDRESS`] may sign for it as its owner or in the delegate form.
pub const POLYMARKET_DEPOSIT_WALLET: &str = "0xBc0fF067b7740Eff76C1ca93c875Ba6B890d6B50";
/// Signature type 3. Someone else's wallet, for which [`ADDRESS`] may sign only as a delegate.
pub const POLYMARKET_DELEGATED_WALLET: &str = "0x1111111111111111111111111111111111111111";
/// Signature type 1, also on Forkast and Kuest V1.
pub const POLYMARKET_PROXY_WALLET: &str = "0x365f0CA36Ae1f641E02fE3B7743673da42A13A70";
/// Signature type 2, also on Forkast and Kuest V1.
pub const POLYMARKET_SAFE_WALLET: &str = "0xd93B25cb943D14d0d34FBaF01Fc93a0f8b5F6E47";
pub const KUEST_DEPOSIT_WALLET: &str = "0xF3ab66D34F0B14C9a4f8564Ec8baaBBf51ad0Fd6";

/// Registered for [`ADDRESS`], under nonce 0, on Polymarket, Kuest and Forkast.
pub const CLOB_API_KEY: &str = "00000000-0000-4000-8000-000000000001";
pub const CLOB_API_SECRET: &str = "4OHi4-Tl5ufo6err7O3u7_Dx8vP09fb3-Pn6-_z9_v8=";
pub const CLOB_API_PASSPHRASE: &str =
    "5a4db0c55a4db0c55a4db0c55a4db0c55a4db0c55a4db0c55a4db0c55a4db0c5";

pub const XT_API_KEY: &str = "00000000-1111-4222-8333-444444444444";
pub const XT_API_SECRET: &str = "0123456789abcdef0123456789abcdef01234567";

/// Its `default` subaccount has [`ADDRESS`] as linked signer.
pub const NADO_LINKED_OWNER: &str = "0x70997970C51812dc3A010C7d01b50e0d17dc79C8";
