//! The units of time, as files spell them.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeUnit {
    pub symbol: &'static str,
    pub seconds: f64,
    other_spellings: &'static str,
}

const UNITS: [TimeUnit; 6] = [
    TimeUnit { symbol: "s", seconds: 1.0, other_spellings: "sec secs second seconds" },
    TimeUnit {
        symbol: "ms",
        seconds: 1e-3,
        other_spellings: "msec millis millisec millisecond milliseconds",
    },
    TimeUnit {
        symbol: "us",
        seconds: 1e-6,
        other_spellings: "µs μs usec micros microsec microsecond microseconds",
    },
    TimeUnit { symbol: "ns", seconds: 1e-9, other_spellings: "nsec nanos nanosecond nanoseconds" },
    TimeUnit { symbol: "min", seconds: 60.0, other_spellings: "mins minute minutes" },
    TimeUnit { symbol: "h", seconds: 3600.0, other_spellings: "hrs hour hours" },
];

impl TimeUnit {
    /// Seconds and their fractions: the units that a clock may have without naming one.
    pub fn decimal() -> impl Iterator<Item = Self> {
        UNITS.into_iter().filter(|unit| unit.seconds <= 1.0)
    }

    /// `word` is in lower case.
    pub fn named(word: &str) -> Option<Self> {
        UNITS.into_iter().find(|unit| unit.symbol == word || unit.is_spelt_out(word))
    }

    /// Whether `word` is more than the symbol, which may also mean something else, as `min` does.
    pub fn is_spelt_out(self, word: &str) -> bool {
        self.other_spellings.split(' ').any(|spelling| spelling == word)
    }
}
