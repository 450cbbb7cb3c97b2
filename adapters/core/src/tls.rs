//! The TLS settings of every outgoing connection.

use std::sync::{Arc, OnceLock};

use rustls::{ClientConfig, ConfigBuilder, RootCertStore, WantsVerifier};

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with only a C compiler"
)]
pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn client_builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, String> {
    let builder = ClientConfig::builder_with_provider(provider());
    builder
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())
}

/// Trusts the system's certificate authorities. They are loaded only if `secure`, so that plain
/// loopback use works on a machine that has none.
pub fn client(secure: bool) -> Result<ClientConfig, String> {
    static SYSTEM: OnceLock<Result<ClientConfig, String>> = OnceLock::new();
    if !secure {
        return Ok(client_builder()?
            .with_root_certificates(RootCertStore::empty())
            .with_no_client_auth());
    }
    let load = || {
        use rustls_platform_verifier::BuilderVerifierExt;
        let builder = client_builder()?.with_platform_verifier();
        let builder = builder
            .map_err(|error| format!("cannot load the system's CA certificates: {error}"))?;
        Ok(builder.with_no_client_auth())
    };
    SYSTEM.get_or_init(load).clone()
}
