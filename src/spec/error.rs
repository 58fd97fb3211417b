//! Errors that point at a line of the spec.

use std::fmt;

/// A spec that is malformed, or that no filter can meet. It displays with the line at fault.
///
/// ```
/// let error = "[[stage]]\nkind = 'humm'".parse::<latticed::Spec>().unwrap_err();
/// assert!(error.to_string().starts_with("spec:2: unknown kind `humm`: did you mean `hum`?"));
/// ```
#[derive(Clone, Debug)]
pub struct SpecError {
    kind: ErrorKind,
    message: String,
    place: Option<Place>,
}

/// The class of a [`SpecError`].
///
/// ```
/// use latticed::{Design, ErrorKind, Spec, stage::Derivative};
///
/// let spec = Spec::default().with(Derivative::new(200.0))?;
/// assert_eq!(Design::new(&spec, 250.0).unwrap_err().kind(), ErrorKind::Unachievable);
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not TOML.
    Syntax,
    /// A key is unknown or missing, or a value is wrong at any sample rate.
    Invalid,
    /// No filter meets a stage at this sample rate.
    Unachievable,
    /// The sample rate or the channels are out of range, or are not those that the spec or a switch needs.
    Stream,
    /// A [`Switch`](crate::Switch) is not being called, and has no room for another design.
    Busy,
}

#[derive(Clone, Debug)]
struct Place {
    file: String,
    line: usize,
    text: String,
}

/// The text of a spec, and the name by which errors refer to it.
#[derive(Clone, Debug, Default)]
pub struct SourceText {
    pub name: String,
    pub text: String,
}

/// A line is shown only up to this many characters.
const SHOWN_CHARS: usize = 120;

impl SourceText {
    /// An error on the line that holds byte `offset`.
    pub fn error(&self, offset: usize, message: impl Into<String>) -> SpecError {
        let before = &self.text.as_bytes()[..offset.min(self.text.len())];
        let index = before.iter().filter(|&&byte| byte == b'\n').count();
        let line = self.text.lines().nth(index).unwrap_or_default();
        let text = line.chars().map(|c| if c.is_control() { ' ' } else { c }).take(SHOWN_CHARS).collect();
        SpecError {
            kind: ErrorKind::Invalid,
            message: message.into(),
            place: Some(Place { file: self.name.clone(), line: index + 1, text }),
        }
    }

    pub fn syntax_error(&self, error: &toml::de::Error) -> SpecError {
        let mut placed = self.error(error.span().map_or(0, |span| span.start), "not valid TOML: ");
        let code = placed.place.as_ref().and_then(|place| place.text.split('#').next()).unwrap_or_default();
        // What a web page or a word processor puts in looks right, so the parser's own words would not help.
        placed.message += match code.chars().find(|c| !c.is_ascii() && !c.is_alphanumeric()) {
            Some(c) if c.is_whitespace() => "the line has a no-break space: type a plain one",
            Some('“' | '”' | '„' | '‘' | '’') => "the line has curly quotes: type straight ones",
            _ => error.message(),
        };
        placed.with_kind(ErrorKind::Syntax)
    }
}

impl SpecError {
    /// What sort of fault it is.
    ///
    /// ```
    /// let error = "[[stage]".parse::<latticed::Spec>().unwrap_err();
    /// assert_eq!(error.kind(), latticed::ErrorKind::Syntax);
    /// ```
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The line at fault, from 1. A stage that was built from values has none.
    ///
    /// ```
    /// let error = "[[stage]]\nkind = 'hum'\nmains = 0".parse::<latticed::Spec>().unwrap_err();
    /// assert_eq!(error.line(), Some(3));
    /// ```
    pub fn line(&self) -> Option<usize> {
        self.place.as_ref().map(|place| place.line)
    }

    /// What is wrong and what to do, without the line.
    ///
    /// ```
    /// let error = "[[stage]]\nkind = 'lowpass'\ncutoff = 0".parse::<latticed::Spec>().unwrap_err();
    /// assert_eq!(error.message(), "`cutoff` is 0: it must be above 0");
    /// ```
    pub fn message(&self) -> &str {
        &self.message
    }

    /// An error that belongs to no one line.
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), place: None }
    }

    pub(crate) fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    /// For a spec that was made from `flags`, whose lines the user has never seen.
    #[cfg(feature = "cli")]
    pub(crate) fn of_flags(self, flags: &str) -> Self {
        Self::new(self.kind, format!("{flags}: {}", self.message))
    }
}

impl fmt::Display for SpecError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &self.place {
            Some(Place { file, line, text }) => {
                write!(out, "{file}:{line}: {}\n{line:>5} | {text}", self.message)
            }
            None => out.write_str(&self.message),
        }
    }
}

impl std::error::Error for SpecError {}

/// Says that `given` is no known `what`, with the nearest of `known` and then the rest.
pub fn unknown<'a>(what: &str, given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const LISTED: usize = 24;
    let known: Vec<&str> = known.into_iter().collect();
    let given: String = given.chars().take(SHOWN_CHARS).collect();
    let likeness = |word: &str| {
        let (word, given) = (word.to_lowercase(), given.to_lowercase());
        let is_a_word_of_it = word.split(' ').any(|part| part == given);
        2.0 * f64::from(is_a_word_of_it)
            + strsim::jaro_winkler(&word, &given)
            + strsim::normalized_damerau_levenshtein(&word, &given)
    };
    // Reversed, so that the first of equals wins.
    let Some(nearest) = known.iter().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) else {
        return format!("unknown {what} `{given}`: there are none here");
    };
    let more = if known.len() > LISTED { ", ..." } else { "" };
    let all = known[..known.len().min(LISTED)].join(", ");
    format!("unknown {what} `{given}`: did you mean `{nearest}`? (known: {all}{more})")
}
