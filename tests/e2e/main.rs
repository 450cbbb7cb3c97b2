//! The real binary against the sandbox, over loopback. One test binary, to keep linking short.
#![cfg(test)]
#![expect(clippy::string_slice, reason = "a test may panic")]

mod access;
mod budgets;
mod changed_rules;
mod chaos;
mod clob_endings;
mod clob_reads;
mod clob_safeguards;
mod clob_words;
mod command_line;
#[cfg(target_os = "linux")]
mod connections;
mod console;
mod controls;
mod doors;
#[cfg(target_os = "linux")]
mod full_disk;
mod harness;
mod holdings;
mod journal;
mod late_fills;
mod layering;
mod lifecycle;
mod markets;
mod messages;
mod modes;
mod nado_evidence;
mod nado_refusals;
mod openapi;
mod placing;
mod presuming;
mod reconciling;
mod recovery;
mod reloading;
mod replacing;
mod replica_networks;
mod replicas;
mod risk;
mod rotating;
mod routing;
mod signers;
mod spot_adapters;
mod spreads;
mod stopping;
#[cfg(target_os = "linux")]
mod stopping_without_storage;
mod takeover;
mod trial;
mod upgrading;
mod vectors;
mod venue_protocols;
#[cfg(target_os = "linux")]
mod wall_clock;
mod xt_evidence;
mod xt_refusals;
