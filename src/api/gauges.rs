//! Gauges in Prometheus's text format.

use std::fmt::{Display, Write};

/// Labels are plain names, and need no escaping.
pub struct Page(pub String);

impl Page {
    pub fn single(&mut self, name: &str, value: i64) {
        self.declare(name);
        self.sample(name, "", value);
    }

    pub fn declare(&mut self, name: &str) {
        let _ = writeln!(self.0, "# TYPE ordermux_{name} gauge");
    }

    pub fn sample(&mut self, name: &str, labels: &str, value: impl Display) {
        let _ = writeln!(self.0, "ordermux_{name}{labels} {value}");
    }
}
