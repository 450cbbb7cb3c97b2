//! Controls for the network between a client and the venues.

use std::io;

use super::Sandbox;
use crate::net::{Identity, Proxy};
use crate::switches::Alpn;
use crate::types::{ConnectionRecord, Venue};

impl Sandbox {
    /// From now on each venue's port takes TLS only, and its URLs say so.
    /// Returns the certificate to trust, which stays the same for the sandbox's life.
    pub fn serve_tls(&self, alpn: Alpn) -> io::Result<String> {
        let fresh = Identity::generate(self.control.ip()).map_err(io::Error::other)?;
        let identity = self.identity.get_or_init(|| fresh);
        let acceptor = identity.acceptor(alpn)?;
        for venue in Venue::ALL {
            self.with(venue, |state| state.tls = Some(acceptor.clone()));
        }
        Ok(identity.ca_pem.clone())
    }

    /// The certificate to trust, once the venues serve TLS.
    pub fn ca_pem(&self) -> Option<String> {
        self.identity.get().map(|identity| identity.ca_pem.clone())
    }

    /// The newest 10,000 connections, oldest first.
    pub fn connections(&self, venue: Venue) -> Vec<ConnectionRecord> {
        self.with(venue, |state| state.links.records())
    }

    /// Every open connection goes silent for good, while new ones work. Returns how many did.
    pub fn silence_connections(&self, venue: Venue) -> usize {
        self.with(venue, |state| state.links.silence_all())
    }

    /// Starts a proxy in front of the venues. With a user and password, it demands them.
    pub async fn start_proxy(&self, login: Option<(&str, &str)>) -> io::Result<Proxy> {
        let targets = self.sites.iter().map(|site| site.address).collect();
        Proxy::start(targets, login, &self.tasks).await
    }
}
