//! What one format knows of a recording beside its samples, in a form that another can take.

#[derive(Clone, Debug, Default)]
pub struct Metadata {
    /// When it began, in seconds after midnight.
    pub start_s: Option<f64>,
    /// Year, month and day.
    pub date: Option<[u32; 3]>,
    pub annotations: Vec<Annotation>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Annotation {
    /// From the first sample.
    pub onset_s: f64,
    pub duration_s: Option<f64>,
    pub text: String,
}
