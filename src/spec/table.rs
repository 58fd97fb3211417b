//! Reads one TOML table into a typed value, keeping the line of every error.
//!
//! Serde's tagged enums buffer their content and lose its position, so `kind` is taken out first and the rest
//! is read as a plain struct.

use serde::de::{DeserializeOwned, IntoDeserializer};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::SourceText;
use super::{SpecError, unknown};
use crate::design::DesignError;

pub struct TomlTable<'a> {
    source: &'a SourceText,
    start: usize,
    entries: DeTable<'a>,
    /// Where each key stands, including those already taken.
    offsets: Vec<(String, usize)>,
    asked_for: Vec<&'static str>,
}

impl<'a> TomlTable<'a> {
    pub fn root(source: &'a SourceText) -> Result<Self, SpecError> {
        let root = DeTable::parse(&source.text).map_err(|error| source.syntax_error(&error))?;
        Ok(Self::new(source, 0, root.into_inner()))
    }

    fn new(source: &'a SourceText, start: usize, entries: DeTable<'a>) -> Self {
        let offsets = entries.keys().map(|key| (key.get_ref().to_string(), key.span().start)).collect();
        Self { source, start, entries, offsets, asked_for: Vec::new() }
    }

    /// An error on the line of `key`, or on the table's first if the key is absent.
    pub fn error(&self, key: &str, message: impl Into<String>) -> SpecError {
        let offset =
            self.offsets.iter().find(|(name, _)| name == key).map_or(self.start, |&(_, offset)| offset);
        self.source.error(offset, message)
    }

    fn remove(&mut self, key: &'static str) -> Option<Spanned<DeValue<'a>>> {
        self.asked_for.push(key);
        self.entries.remove(key)
    }

    /// Takes out the table `[key]`.
    pub fn table(&mut self, key: &'static str) -> Result<Option<Self>, SpecError> {
        let value = self.remove(key);
        value.map(|value| self.nested(value, key, &format!("[{key}]"))).transpose()
    }

    /// Takes out the tables `[[key]]`.
    pub fn tables(&mut self, key: &'static str) -> Result<Vec<Self>, SpecError> {
        let header = format!("[[{key}]]");
        match self.remove(key).map(Spanned::into_inner) {
            None => Ok(Vec::new()),
            Some(DeValue::Array(items)) => {
                items.into_iter().map(|item| self.nested(item, key, &header)).collect()
            }
            Some(_) => Err(self.error(key, format!("write `{header}`, with two pairs of brackets"))),
        }
    }

    /// Takes out the table `[key]`, or the tables `[[key]]`.
    pub fn one_or_more_tables(&mut self, key: &'static str) -> Result<Vec<Self>, SpecError> {
        match self.entries.get(key).map(Spanned::get_ref) {
            Some(DeValue::Array(_)) => self.tables(key),
            _ => self.table(key).map(Vec::from_iter),
        }
    }

    fn nested(&self, value: Spanned<DeValue<'a>>, key: &str, header: &str) -> Result<Self, SpecError> {
        let start = value.span().start;
        match value.into_inner() {
            DeValue::Table(entries) => Ok(Self::new(self.source, start, entries)),
            _ => Err(self.error(key, format!("`{key}` must be a table: write `{header}` above its keys"))),
        }
    }

    /// Takes out one value.
    pub fn take<T: DeserializeOwned>(&mut self, key: &'static str) -> Result<Option<T>, SpecError> {
        let value = self.remove(key);
        value.map(|value| self.deserialize(value)).transpose()
    }

    /// Takes out `kind`, which must be one of `kinds` in any letter case.
    pub fn kind(&mut self, kinds: &[&'static str]) -> Result<&'static str, SpecError> {
        let Some(given) = self.take::<String>("kind")? else {
            let misspelt =
                self.offsets.iter().find(|(key, _)| strsim::osa_distance(&key.to_lowercase(), "kind") < 2);
            return Err(match misspelt {
                Some((key, _)) => self.error(key, format!("unknown key `{key}`: did you mean `kind`?")),
                None => self.error("kind", format!("`kind` is missing: use one of {}", kinds.join(", "))),
            });
        };
        let found = kinds.iter().copied().find(|kind| kind.eq_ignore_ascii_case(given.trim()));
        found.ok_or_else(|| self.error("kind", unknown("kind", &given, kinds.iter().copied())))
    }

    /// Reads all the keys that are left as a `T`, and checks it.
    pub fn finish<T: DeserializeOwned>(
        mut self,
        validate: impl FnOnce(&T) -> Result<(), DesignError>,
    ) -> Result<T, SpecError> {
        let rest = DeValue::Table(std::mem::take(&mut self.entries));
        let value = self.deserialize(Spanned::new(self.start..self.start, rest))?;
        validate(&value).map_err(|refusal| self.error(refusal.key, refusal.message))?;
        Ok(value)
    }

    /// Refuses any key that is left.
    pub fn finish_empty(&self) -> Result<(), SpecError> {
        match self.entries.keys().next().map(Spanned::get_ref) {
            Some(key) => Err(self.error(key, unknown("key", key, self.asked_for.iter().copied()))),
            None => Ok(()),
        }
    }

    fn deserialize<T: DeserializeOwned>(&self, mut value: Spanned<DeValue<'a>>) -> Result<T, SpecError> {
        let start = value.span().start;
        self.tidy_numbers(&mut value)?;
        T::deserialize(value.into_deserializer()).map_err(|error| {
            self.source.error(error.span().map_or(start, |span| span.start), self.reword(error.message()))
        })
    }

    /// Refuses `nan` and `inf`, and lets `8.0` stand for 8 as 50 does for `50.0`.
    fn tidy_numbers(&self, value: &mut Spanned<DeValue<'a>>) -> Result<(), SpecError> {
        let span = value.span();
        match value.get_mut() {
            DeValue::Array(items) => items.iter_mut().try_for_each(|item| self.tidy_numbers(item)),
            DeValue::Table(entries) => entries.iter_mut().try_for_each(|(_, item)| self.tidy_numbers(item)),
            DeValue::Float(text) => {
                if !text.as_str().parse().is_ok_and(f64::is_finite) {
                    return Err(self
                        .source
                        .error(span.start, format!("`{text}` is not allowed: use a finite number")));
                }
                let whole = self.source.text[span].trim_end_matches('0').strip_suffix('.');
                if let Some(Ok(whole)) = whole.map(DeValue::parse) {
                    *value.get_mut() = whole.into_inner();
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Turns serde's words into a spec writer's, with the nearest valid key or value.
    fn reword(&self, message: &str) -> String {
        let mut quoted = message.split('`').skip(1).step_by(2);
        if message.starts_with("unknown field") {
            let given = quoted.next().unwrap_or_default();
            return unknown("key", given, quoted.chain(self.asked_for.iter().copied()));
        }
        if message.starts_with("unknown variant") {
            return unknown("value", quoted.next().unwrap_or_default(), quoted);
        }
        let plain = [
            ("missing field", "missing key"),
            ("invalid type: ", "found "),
            ("invalid value: ", "found "),
            ("expected f64", "expected a number"),
            ("expected usize", "expected a whole number, not below 0"),
            ("expected u32", "expected a whole number, not below 0"),
            ("expected u64", "expected a whole number, not below 0"),
            ("a sequence", "a list"),
            ("floating point", "the number"),
        ];
        plain.iter().fold(message.to_owned(), |message, (theirs, ours)| message.replace(theirs, ours))
    }
}
