//! What a notch filter must do.

use super::method::NotchMethod;

/// A notch, and the band around it in which any loss is allowed.
#[derive(Clone, Copy, Debug)]
pub struct Band {
    pub centre_hz: f64,
    pub width_hz: f64,
}

impl Band {
    pub fn left_hz(&self) -> f64 {
        self.centre_hz - self.width_hz / 2.0
    }

    pub fn right_hz(&self) -> f64 {
        self.centre_hz + self.width_hz / 2.0
    }
}

/// What the filter must do.
#[derive(Clone, Debug)]
pub struct NotchRequest {
    /// At least one, ascending, and clear of each other, of 0 and of the Nyquist frequency.
    pub bands: Vec<Band>,
    /// The most loss outside the bands.
    pub edge_db: f64,
    pub rate_hz: f64,
    pub method: NotchMethod,
    /// For Method C: the left and then the right edge of each band.
    pub weights: Vec<f64>,
    /// For Method F: one between each two bands.
    pub peaks_hz: Vec<f64>,
    /// For Method F-A. Without it, the least that can be had.
    pub mean_pole_radius: Option<f64>,
}
