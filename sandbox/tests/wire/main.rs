//! The sandbox as a client meets it: over loopback sockets, and through the official SDKs.

#![cfg(test)]

mod chaos;
mod client;
mod control;
mod faults;
mod http2;
mod kuest;
mod nado;
mod network;
mod polymarket;
mod pushes;
mod refusals;
mod sdk;
mod signing;
mod socket;
mod streams;
mod xt;
