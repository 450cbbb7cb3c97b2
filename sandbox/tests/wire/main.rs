//! The sandbox as a client meets it: over loopback sockets, and through the official SDKs.

#![cfg(test)]

mod books;
mod catalogue;
mod chaos;
mod client;
mod control;
mod faults;
mod holdings;
mod http2;
mod kuest;
mod nado;
mod nado_account;
mod network;
mod polymarket;
mod pushes;
mod refusals;
mod sdk;
mod signing;
mod socket;
mod streams;
mod xt;
