//! Forms of value, and checks on them, that several tables share.

use std::marker::PhantomData;

use serde::de::{self, IntoDeserializer};
use serde::{Deserialize, Deserializer};

use crate::design::DesignError;

/// A value, or a list of them.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "cli", schemars(untagged))]
pub enum OneOrMany<T> {
    One(T),
    Many(Vec<T>),
}

impl<T> OneOrMany<T> {
    pub fn into_vec(self) -> Vec<T> {
        match self {
            Self::One(value) => vec![value],
            Self::Many(values) => values,
        }
    }
}

// By hand, since a derived untagged enum would replace the element's own error with a vague one.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OneOrManyVisitor(PhantomData))
    }
}

struct OneOrManyVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> de::Visitor<'de> for OneOrManyVisitor<T> {
    type Value = OneOrMany<T>;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("one value or a list")
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Self::Value, E> {
        T::deserialize(value.into_deserializer()).map(OneOrMany::One)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Self::Value, E> {
        T::deserialize(value.into_deserializer()).map(OneOrMany::One)
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Self::Value, E> {
        T::deserialize(value.into_deserializer()).map(OneOrMany::One)
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        Vec::deserialize(de::value::SeqAccessDeserializer::new(items)).map(OneOrMany::Many)
    }
}

/// A channel, by its number from 1 or by its name in any letter case.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "expected a channel's name, or its number from 1")]
pub enum ChannelRef {
    Number(std::num::NonZeroUsize),
    Name(String),
}

/// Refuses a value that is given but is not above zero.
pub fn positive(key: &'static str, value: impl Into<Option<f64>>) -> Result<(), DesignError> {
    match value.into() {
        Some(value) if value <= 0.0 => {
            Err(DesignError::new(key, format!("`{key}` is {value}: it must be above 0")))
        }
        _ => Ok(()),
    }
}

/// Refuses a value that is given but lies outside `range`.
pub fn within<T: PartialOrd + std::fmt::Display>(
    key: &'static str,
    value: Option<T>,
    range: std::ops::RangeInclusive<T>,
) -> Result<(), DesignError> {
    match value {
        Some(value) if !range.contains(&value) => Err(DesignError::new(
            key,
            format!("`{key}` is {value}: use {} to {}", range.start(), range.end()),
        )),
        _ => Ok(()),
    }
}

/// Matches one of a fixed set of words in any letter case, for a `Deserialize` implementation.
pub fn word<'de, D: Deserializer<'de>, T: Copy>(deserializer: D, words: &[(&str, T)]) -> Result<T, D::Error> {
    let given = String::deserialize(deserializer)?;
    match words.iter().find(|(word, _)| word.eq_ignore_ascii_case(given.trim())) {
        Some(&(_, value)) => Ok(value),
        None => Err(de::Error::custom(super::unknown("value", &given, words.iter().map(|(word, _)| *word)))),
    }
}
