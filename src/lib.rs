//! ordermux places a batch of orders on many trading venues with one HTTP call, at most once each.
//!
//! The product is the `ordermux` command and its HTTP API; this library is only its entry point.

mod api;
mod app;
mod budget;
mod cli;
mod config;
mod console;
mod cores;
mod journal;
mod link;
mod order;
mod registry;
mod risk;
mod router;
mod telemetry;
mod tracker;

pub use cli::run;
