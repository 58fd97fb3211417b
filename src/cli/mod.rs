//! The command line, one module for each command.

mod analyze;
mod analyze_motion;
mod bypass;
mod check;
mod completions;
mod demo;
mod design;
mod devices;
mod file_flags;
mod filter;
mod init;
mod instance;
mod logging;
mod man;
mod monitor;
mod options;
mod progress;
mod reload;
mod report_file;
mod run;
mod schema;
mod status;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::dsp::simd::lane_cap;
use crate::failure::{Cause, Failure, Result};

/// Removes mains hum from live audio and biosignals, and differentiates them.
#[derive(Parser)]
#[command(name = "latticed", version, after_help = "Example:\n  latticed filter --hum in.wav out.wav")]
struct Arguments {
    #[command(flatten)]
    verbosity: logging::Verbosity,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::DemoArgs),
    Filter(filter::FilterArgs),
    Analyze(analyze::AnalyzeArgs),
    Init(init::InitArgs),
    Check(check::CheckArgs),
    Design(design::DesignArgs),
    Devices(devices::DevicesArgs),
    Run(run::RunArgs),
    Status(status::StatusArgs),
    Monitor(monitor::MonitorArgs),
    Reload(reload::ReloadArgs),
    Bypass(bypass::BypassArgs),
    Schema(schema::SchemaArgs),
    Completions(completions::CompletionsArgs),
    Man(man::ManArgs),
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Demo(command) => command.run(),
            Self::Filter(command) => command.run(),
            Self::Analyze(command) => command.run(),
            Self::Init(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Design(command) => command.run(),
            Self::Devices(command) => command.run(),
            Self::Run(command) => command.run(),
            Self::Status(command) => command.run(),
            Self::Monitor(command) => command.run(),
            Self::Reload(command) => command.run(),
            Self::Bypass(command) => command.run(),
            Self::Schema(command) => command.run(),
            Self::Completions(command) => command.run(),
            Self::Man(command) => command.run(),
        }
    }
}

/// The whole of the `latticed` binary.
pub fn run_command_line() -> ExitCode {
    let arguments = Arguments::parse();
    logging::start(&arguments.verbosity);
    match lane_cap().map_err(Failure::usage).and_then(|_| arguments.command.run()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            if failure.cause != Cause::ClosedPipe {
                tracing::error!("{failure}");
            }
            ExitCode::from(failure.cause as u8)
        }
    }
}

/// Writes a result to standard output. Unlike `print!`, it does not panic when the reader has gone.
fn print(text: &str) -> Result<()> {
    crate::stream::write_file("-".as_ref(), text.as_bytes())
}
