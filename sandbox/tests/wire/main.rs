//! The sandbox as a client meets it: over loopback sockets, and through the official SDKs.

#![cfg(test)]

mod client;
mod control;
mod faults;
mod refusals;
mod sdk;
mod streams;
