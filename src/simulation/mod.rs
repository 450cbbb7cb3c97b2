//! The real engine in a model world: venues, a journal, clients, faults and virtual time, all
//! drawn from one seed. `docs/simulation.md` has the commands.
//!
//! The files here are the world, and those in `checks` hold the engine to its promises.

#[macro_use]
mod trace;

mod calls;
mod checks;
mod clients;
mod counts;
mod dice;
mod faults;
mod holdings;
mod journal;
mod placing;
mod process;
mod races;
mod requests;
mod run;
mod setup;
mod storage;
mod tests;
mod trading;
mod venue;
mod world;
