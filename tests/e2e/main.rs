//! The real binary against the sandbox, over loopback. One test binary, to keep linking short.
#![cfg(test)]
#![expect(clippy::string_slice, reason = "a test may panic")]

mod access;
mod budgets;
mod chaos;
mod command_line;
mod console;
#[cfg(target_os = "linux")]
mod full_disk;
mod harness;
mod inbox;
mod journal;
mod lifecycle;
mod modes;
mod placing;
mod reconciling;
mod reloading;
mod replicas;
mod risk;
mod routing;
mod vectors;
mod venue_protocols;
