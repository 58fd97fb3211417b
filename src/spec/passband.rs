//! The `passband` of a derivative: a frequency, or "auto".

use std::fmt;

use serde::{Deserialize, Deserializer, de};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Passband {
    Auto,
    Hz(f64),
}

impl Passband {
    pub fn from_word(word: &str) -> Option<Self> {
        word.trim().eq_ignore_ascii_case("auto").then_some(Self::Auto)
    }

    pub fn hz(self) -> Option<f64> {
        if let Self::Hz(hz) = self { Some(hz) } else { None }
    }
}

impl fmt::Display for Passband {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Auto => out.write_str("auto"),
            Self::Hz(hz) => hz.fmt(out),
        }
    }
}

impl<'de> Deserialize<'de> for Passband {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let given = toml::Value::deserialize(deserializer)?;
        let hz = given.as_float().or(given.as_integer().map(|whole| whole as f64)).map(Self::Hz);
        hz.or_else(|| Self::from_word(given.as_str()?)).ok_or_else(|| {
            de::Error::custom("expected \"auto\", or a number of Hz without quotes, such as 30")
        })
    }
}

#[cfg(feature = "cli")]
impl schemars::JsonSchema for Passband {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Passband".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "anyOf": [{ "const": "auto" }, { "type": "number", "exclusiveMinimum": 0 }] })
    }
}
