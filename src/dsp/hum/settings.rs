//! The keys of the stage.

/// The nominal frequencies between which the stage chooses by itself.
const GRIDS_HZ: [f64; 2] = [50.0, 60.0];

/// What the user has pinned. The default finds everything by itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub mains_hz: Option<f64>,
    /// The multiples of the mains to remove, from 1; at least one.
    pub harmonics: Option<Vec<usize>>,
    /// The index, among the canceller's channels, of one that carries the mains. It passes untouched.
    pub reference: Option<usize>,
}

impl Settings {
    /// The frequencies near which the mains is sought.
    pub fn nominals_hz(&self) -> Vec<f64> {
        self.mains_hz.map_or(GRIDS_HZ.to_vec(), |hz| vec![hz])
    }
}

/// Whichever of 50 and 60 Hz is nearer.
pub fn nearest_grid_hz(hz: f64) -> f64 {
    GRIDS_HZ[usize::from(hz > GRIDS_HZ[0].midpoint(GRIDS_HZ[1]))]
}
