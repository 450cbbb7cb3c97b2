//! Five trading venues, simulated at the wire.
