//! One table of the configuration. It notes which keys were asked for, so that a misspelt one
//! cannot pass unnoticed.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::time::Duration;

use alloy_primitives::Address;
use rust_decimal::Decimal;
use toml_edit::{Item, TableLike, Value};

use super::{ConfigError, Source};
use crate::money;

pub struct Section<'a> {
    pub(super) source: &'a Source,
    path: String,
    /// `None` for a table that the file leaves out.
    table: Option<&'a dyn TableLike>,
    span: Option<Range<usize>>,
    asked: RefCell<BTreeSet<String>>,
}

impl<'a> Section<'a> {
    pub(super) fn new(
        source: &'a Source,
        path: String,
        table: Option<&'a dyn TableLike>,
        span: Option<Range<usize>>,
    ) -> Self {
        Self {
            source,
            path,
            table,
            span,
            asked: RefCell::default(),
        }
    }

    pub(super) fn path_of(&self, key: &str) -> String {
        [self.path.as_str(), key]
            .into_iter()
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join(".")
    }

    fn span_of(&self, key: &str) -> Option<Range<usize>> {
        self.table
            .and_then(|table| table.key(key)?.span())
            .or(self.span.clone())
    }

    pub fn error(&self, key: &str, message: impl Into<String>) -> ConfigError {
        let file = self.source.file.clone();
        let line = self.source.line(self.span_of(key));
        ConfigError {
            file,
            line,
            key: self.path_of(key),
            message: message.into(),
        }
    }

    /// The error for a required key, which points at its misspelling if there is one.
    pub fn missing(&self, key: &str, example: &str) -> ConfigError {
        let unasked = self
            .keys()
            .filter(|name| !self.asked.borrow().contains(*name));
        match closest(key, unasked) {
            Some(typo) => self.error(typo, format!("unknown key; did you mean `{key}`?")),
            None => self.error(key, format!("is required; add `{key} = {example}`")),
        }
    }

    fn keys(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.table
            .into_iter()
            .flat_map(|table| table.iter().map(|(key, _)| key))
    }

    pub(super) fn item(&self, key: &str) -> Option<&'a Item> {
        self.asked.borrow_mut().insert(key.to_owned());
        let item = self.table?.get(key)?;
        if !item.is_table_like() {
            self.source
                .remember(self.path_of(key), self.source.slice(item.span()));
        }
        Some(item)
    }

    pub fn has(&self, key: &str) -> bool {
        self.table.is_some_and(|table| table.contains_key(key))
    }

    pub fn is_table(&self, key: &str) -> bool {
        self.table
            .and_then(|table| table.get(key))
            .is_some_and(Item::is_table_like)
    }

    fn read<T>(
        &self,
        key: &str,
        expected: &str,
        read: impl FnOnce(&'a Item) -> Option<T>,
    ) -> Result<Option<T>, ConfigError> {
        let invalid = || self.error(key, format!("must be {expected}"));
        self.item(key)
            .map(|item| read(item).ok_or_else(invalid))
            .transpose()
    }

    pub fn text(&self, key: &str) -> Result<Option<&'a str>, ConfigError> {
        self.read(key, "text in quotes", Item::as_str)
    }

    pub fn parsed<T>(
        &self,
        key: &str,
        expected: &str,
        parse: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<Option<T>, ConfigError> {
        self.read(key, expected, |item| parse(item.as_str()?.trim()))
    }

    pub fn flag(&self, key: &str) -> Result<Option<bool>, ConfigError> {
        self.read(key, "true or false, without quotes", Item::as_bool)
    }

    pub fn whole<T>(&self, key: &str, range: RangeInclusive<T>) -> Result<Option<T>, ConfigError>
    where
        T: TryFrom<i64> + PartialOrd + std::fmt::Display,
    {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        self.read(key, &expected, |item| {
            T::try_from(item.as_integer()?)
                .ok()
                .filter(|n| range.contains(n))
        })
    }

    pub fn millis(
        &self,
        key: &str,
        range: RangeInclusive<u64>,
        default: u64,
    ) -> Result<Duration, ConfigError> {
        Ok(Duration::from_millis(
            self.whole(key, range)?.unwrap_or(default),
        ))
    }

    /// A bare number is read from its text, never through a float.
    pub fn amount(&self, key: &str) -> Result<Option<Decimal>, ConfigError> {
        self.read(
            key,
            "a decimal that is not negative, such as \"5000\" or \"0.5\"",
            |item| {
                let amount = match item.as_value()? {
                    Value::String(text) => money::parse(text.value().trim()),
                    number => money::parse(&self.source.slice(number.span()).replace('_', "")),
                };
                amount.filter(|amount| *amount >= Decimal::ZERO)
            },
        )
    }

    pub fn choice<T: Copy>(
        &self,
        key: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, ConfigError> {
        let names: Vec<_> = choices
            .iter()
            .map(|(name, _)| format!("{name:?}"))
            .collect();
        self.read(key, &format!("one of {}", names.join(", ")), |item| {
            let number = item.as_integer().map(|number| number.to_string());
            let word = item.as_str().or(number.as_deref())?.trim();
            choices
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(word))
                .map(|(_, value)| *value)
        })
    }

    pub fn address(&self, key: &str) -> Result<Option<Address>, ConfigError> {
        self.parsed(key, "an address in quotes: 0x and 40 hex digits", |text| {
            text.parse().ok()
        })
    }

    /// Relative paths start at the configuration file.
    pub fn file(&self, key: &str) -> Result<Option<PathBuf>, ConfigError> {
        Ok(self.text(key)?.map(|path| self.beside_config(path)))
    }

    pub fn beside_config(&self, path: &str) -> PathBuf {
        self.source
            .file
            .parent()
            .unwrap_or(Path::new(""))
            .join(path)
    }

    pub fn texts(&self, key: &str) -> Result<Option<Vec<&'a str>>, ConfigError> {
        self.read(key, "a list of texts, such as [\"a\", \"b\"]", |item| {
            item.as_array()?.iter().map(Value::as_str).collect()
        })
    }

    /// A sub-table, which is empty if the file leaves it out.
    pub fn table(&self, key: &str) -> Result<Self, ConfigError> {
        let table = self.read(
            key,
            &format!("a table: [{}]", self.path_of(key)),
            Item::as_table_like,
        )?;
        Ok(Self::new(
            self.source,
            self.path_of(key),
            table,
            self.span_of(key),
        ))
    }

    /// The sub-tables of `key`, whose names are the operator's.
    pub fn named_tables(&self, key: &str) -> Result<Vec<(&'a str, Self)>, ConfigError> {
        let parent = self.table(key)?;
        let named = |name| {
            if !crate::json::is_plain_name(name) {
                return Err(parent.error(
                    name,
                    "a name may hold only letters, digits, `-`, `_` and `.`",
                ));
            }
            Ok((name, parent.table(name)?))
        };
        parent.keys().map(named).collect()
    }

    pub fn table_list(&self, key: &str) -> Result<Vec<Self>, ConfigError> {
        let tables =
            self.read(
                key,
                "a list of tables, such as [{ … }, { … }]",
                |item| match item {
                    Item::ArrayOfTables(tables) => Some(
                        tables
                            .iter()
                            .map(|t| (t as &dyn TableLike, t.span()))
                            .collect(),
                    ),
                    _ => (item.as_array()?.iter())
                        .map(|value| {
                            Some((value.as_inline_table()? as &dyn TableLike, value.span()))
                        })
                        .collect::<Option<Vec<_>>>(),
                },
            )?;
        let section = |(index, (table, span))| {
            Self::new(
                self.source,
                format!("{}[{index}]", self.path_of(key)),
                Some(table),
                span,
            )
        };
        Ok(tables
            .into_iter()
            .flatten()
            .enumerate()
            .map(section)
            .collect())
    }

    /// Refuses any key that nothing asked for.
    pub fn finish(&self) -> Result<(), ConfigError> {
        let asked = self.asked.borrow();
        let Some(stray) = self.keys().find(|key| !asked.contains(*key)) else {
            return Ok(());
        };
        let known: Vec<&str> = asked.iter().map(String::as_str).collect();
        Err(match closest(stray, known.iter().copied()) {
            Some(meant) => self.error(stray, format!("unknown key; did you mean `{meant}`?")),
            None => self.error(
                stray,
                format!("unknown key; this table takes {}", known.join(", ")),
            ),
        })
    }
}

fn closest<'k>(word: &str, candidates: impl Iterator<Item = &'k str>) -> Option<&'k str> {
    let distance = |other: &str| strsim::osa_distance(&word.to_lowercase(), &other.to_lowercase());
    candidates
        .filter(|other| distance(other) <= (word.len() / 4).clamp(1, 3))
        .min_by_key(|other| distance(other))
}
