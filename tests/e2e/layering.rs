//! The direction of imports, and what the engine may not touch, checked by reading the sources.

mod source;

use std::collections::{BTreeMap, BTreeSet};

use source::Source;

/// Low to high. The simulation is test code, so nothing may import it.
const LAYERS: [&[&str]; 8] = [
    &["order"],
    &["engine", "journal"],
    &["basket", "config", "registry"],
    &["runtime"],
    &["doors"],
    &["api", "console"],
    &["cli"],
    &["simulation"],
];

/// What would let the same inputs give different effects.
const IMPURE: [&str; 26] = [
    "tokio",
    "tokio_util",
    "std::fs",
    "std::net",
    "std::env",
    "std::thread",
    "RandomState",
    "HashMap::new",
    "HashSet::new",
    "HashMap::with_capacity",
    "HashSet::with_capacity",
    "getrandom",
    "fastrand",
    "rand",
    "Ulid::new",
    "Ulid::generate",
    "Ulid::from_datetime",
    "ulid::Generator",
    "Instant",
    "SystemTime",
    "Timestamp::now",
    "Zoned::now",
    "VenueClock",
    "clock::now",
    "clock::now_ms",
    "clock::monotonic",
];

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|names| names.contains(&module))
}

fn upward_imports(sources: &[Source]) -> Vec<String> {
    let mut faults = Vec::new();
    for source in sources {
        // The crate's root is above every layer.
        let Some(own) = source.module.first() else {
            continue;
        };
        if layer(own).is_none() {
            faults.push(format!("{}: `{own}` is in no layer", source.file));
            continue;
        }
        for import in source.imports() {
            let other = &import[0];
            let is_above = layer(other).is_none() || layer(other) > layer(own);
            let mut both = [own.as_str(), other.as_str()];
            both.sort();
            if is_above || both == ["engine", "journal"] {
                faults.push(format!("{} imports {}", source.file, import.join("::")));
            }
        }
    }
    faults
}

fn impurities(source: &Source) -> Vec<String> {
    let mut banned = IMPURE.to_vec();
    // With a fixed hasher, the order of a hash map is the same on every run.
    if !source.names("BuildHasherDefault") {
        banned.extend(["HashMap", "HashSet"]);
    }
    banned.retain(|name| source.names(name));
    let fault = |name| format!("{} names {name}", source.file);
    banned.into_iter().map(fault).collect()
}

/// For each module, the siblings that it or a module inside it imports.
type Siblings = BTreeMap<String, BTreeSet<String>>;

fn sibling_imports(sources: &[Source]) -> Siblings {
    let mut siblings = Siblings::new();
    for source in sources {
        for import in source.imports() {
            let pairs = source.module.iter().zip(&import);
            let shared = pairs.take_while(|(own, other)| own == other).count();
            if shared < source.module.len() && shared < import.len() {
                let own = source.module[..=shared].join("::");
                let other = import[..=shared].join("::");
                siblings.entry(own).or_default().insert(other);
            }
        }
    }
    siblings
}

/// The shortest way from a module back to itself.
fn circle_through(start: &str, siblings: &Siblings) -> Option<String> {
    let mut seen = BTreeSet::new();
    let mut queue = std::collections::VecDeque::from([(start, start.to_owned())]);
    while let Some((module, way)) = queue.pop_front() {
        for next in siblings.get(module).into_iter().flatten() {
            let way = format!("{way} -> {next}");
            if next == start {
                return Some(way);
            }
            if seen.insert(next) {
                queue.push_back((next, way));
            }
        }
    }
    None
}

fn circles(sources: &[Source]) -> Vec<String> {
    let siblings = sibling_imports(sources);
    let circle = |module: &String| circle_through(module, &siblings);
    siblings.keys().filter_map(circle).collect()
}

#[track_caller]
fn assert_none(faults: &[String]) {
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

#[test]
fn no_module_imports_one_above_it() {
    assert_none(&upward_imports(&source::read_crate("src")));
}

#[test]
fn the_engine_has_no_io_no_clock_and_no_randomness() {
    let mut sources = source::read_crate("src");
    sources.retain(|source| source.is_in("engine") || source.is_in("order"));
    assert!(!sources.is_empty());
    let faults: Vec<_> = sources.iter().flat_map(impurities).collect();
    assert_none(&faults);
}

#[test]
fn the_proxys_modules_import_each_other_in_no_circle() {
    let mut sources = source::read_crate("src");
    let checked = ["engine", "journal", "runtime", "doors", "api"];
    sources.retain(|source| checked.iter().any(|folder| source.is_in(folder)));
    assert!(!sources.is_empty());
    assert_none(&circles(&sources));
}

#[test]
fn the_clob_adapters_modules_import_each_other_in_no_circle() {
    assert_none(&circles(&source::read_crate("adapters/clob/src")));
}

#[test]
fn an_upward_import_is_noticed_however_it_is_written() {
    let faults = |file, code| upward_imports(&[Source::parse(file, code)]).len();
    assert_eq!(faults("api/a.rs", "use crate::{order::Order, runtime};"), 0);
    assert_eq!(
        faults("order/a.rs", "use crate::{order::b, api::{c, d}};"),
        2
    );
    assert_eq!(
        faults("engine/a.rs", "fn f() { crate::journal::open() }"),
        1
    );
    assert_eq!(faults("journal/mod.rs", "use super::engine as e;"), 1);
    assert_eq!(
        faults("journal/a/b.rs", "use super::super::super::cli::*;"),
        1
    );
    assert_eq!(faults("unlisted.rs", ""), 1);
    assert_eq!(
        faults("order/a.rs", "// crate::api\n f(\"crate::api\", '\"');"),
        0
    );
}

#[test]
fn an_impure_name_is_noticed_outside_tests() {
    let faults = |code| impurities(&Source::parse("engine/a.rs", code)).len();
    assert_eq!(faults("use std::{fmt, fs::File};"), 1);
    assert_eq!(faults("use ordermux_core::clock::{Now, now_ms};"), 1);
    assert_eq!(faults("struct A<'a>(&'a HashMap<u8, u8>);"), 1);
    assert_eq!(faults("fn f(now: Now) { now.monotonic; }"), 0);
    assert_eq!(faults("#[cfg(test)] mod tests { use fastrand::Rng; }"), 0);
    assert_eq!(faults("#[cfg(test)] mod tests { } use fastrand::Rng;"), 1);
}

#[test]
fn a_circle_is_noticed_through_folders() {
    let mut sources = vec![
        Source::parse("api/mod.rs", "pub use self::a::A; use crate::api::b::B;"),
        Source::parse("api/a.rs", "use super::{Api, b::B};"),
        Source::parse("api/b/inner.rs", "use crate::api::c;"),
    ];
    assert_none(&circles(&sources));
    sources.push(Source::parse("api/c.rs", "fn f() { super::a::f() }"));
    assert_eq!(circles(&sources)[0], "api::a -> api::b -> api::c -> api::a");
}
