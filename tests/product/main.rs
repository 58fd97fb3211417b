//! Tests of the built binary and the public API, as users meet them. One test binary keeps linking quick.

mod analyze;
mod audio_files;
mod biosignal_files;
#[cfg(feature = "audio")]
mod cards;
mod control;
mod damaged_files;
mod demo;
mod derivative;
mod design;
mod exports;
mod filter;
mod hum;
#[cfg(feature = "audio")]
mod jack;
mod library;
#[cfg(feature = "lsl")]
mod lsl;
mod manual;
#[cfg(feature = "audio")]
mod microphone;
mod monitor;
mod notch;
mod offline;
mod outputs;
mod pipes;
mod release_0_1;
mod reload;
mod serial;
mod slips;
mod spec;
mod support;
mod switch;
mod systemd;
mod tables;
