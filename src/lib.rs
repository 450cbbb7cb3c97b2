//! ordermux places a batch of orders on many trading venues with one HTTP call, at most once each.
//!
//! The product is the `ordermux` command and its HTTP API; this library is only its entry point.

mod api;
mod basket;
mod cli;
mod config;
mod console;
mod doors;
mod engine;
mod journal;
mod order;
mod registry;
mod runtime;
#[cfg(test)]
mod simulation;

pub use cli::run;
