//! Removes mains hum from live audio and biosignals, and differentiates them.
//!
//! A [`Spec`] says what the filters must do, in Hz and dB. A [`Design`] meets it at one sample rate, or says why
//! it cannot. A [`Pipeline`] runs the design, and is safe to call from an audio callback. A [`Switch`] is a
//! pipeline that can change its design without a click. An [`OfflinePipeline`] runs a spec on a whole recording.
//!
//! With `default-features = false` this is all that is built, and no system package is needed.
//!
//! # Designing a filter
//!
//! ```
//! use latticed::{Design, Spec};
//!
//! let spec: Spec = r#"
//!     [[stage]]
//!     kind = "derivative"
//!     passband = 20
//!     stopband = 50
//! "#
//! .parse()?;
//!
//! let design = Design::new(&spec, 250.0)?;
//! assert!(design.delay_samples() < 6.3);
//!
//! // At 80 Hz the stopband would lie above the Nyquist frequency.
//! assert!(Design::new(&spec, 80.0).is_err());
//! # Ok::<(), latticed::SpecError>(())
//! ```
//!
//! # Processing a block
//!
//! ```
//! use latticed::Design;
//!
//! let spec = "[[stage]]\nkind = 'hum'".parse()?;
//! let mut pipeline = Design::new(&spec, 1000.0)?.pipeline(1)?;
//!
//! // Five seconds of 50.2 Hz hum on a steady 3.0.
//! let input: Vec<f64> = (0..5000).map(|n| 3.0 + (0.0502 * std::f64::consts::TAU * n as f64).sin()).collect();
//! let mut output = vec![0.0; input.len()];
//! for (input, output) in input.chunks(64).zip(output.chunks_mut(64)) {
//!     pipeline.process(input, output);
//! }
//! assert!(output[4000..].iter().all(|sample| (sample - 3.0).abs() < 0.01));
//! # Ok::<(), latticed::SpecError>(())
//! ```

mod analysis;
mod design;
mod dsp;
mod plan;
mod spec;
mod track;

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod daemon;
#[cfg(feature = "cli")]
mod failure;
#[cfg(feature = "cli")]
mod formats;
#[cfg(feature = "cli")]
mod live;
#[cfg(feature = "cli")]
mod offline;
#[cfg(feature = "cli")]
mod report;
#[cfg(feature = "cli")]
mod stream;

pub use analysis::{Analysis, Analyzer, SpectralLine};
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run_command_line;
pub use design::{Figure, Limit};
pub use dsp::offline::OfflinePipeline;
pub use dsp::switch::{Switch, SwitchControl};
pub use dsp::{Pipeline, Sample};
pub use plan::{Design, DesignedStage};
pub use spec::{ErrorKind, Spec, SpecError};

pub mod stage {
    //! Stages from typed values, for [`Spec::with`](crate::Spec::with).
    //!
    //! Each method sets the spec key of its name, and what is not set has the spec's default. The keys that only
    //! reproduce a paper's design are for TOML alone.

    pub use crate::spec::builders::{Butterworth, Derivative, Gain, Hum, Notch, Stage};
}
