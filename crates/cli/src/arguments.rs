//! The command line. Each command's own options are the driver's.

use std::path::PathBuf;

use altomo::{Data, Error};
use clap::{Args, Parser, Subcommand};

/// Atmospheric tomography for adaptive optics: where the turbulence is, which few layers to model,
/// and what error that leaves.
#[derive(Parser)]
#[command(name = "altomo", version, max_term_width = 100)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

const SYSTEM: &str = "A system file, or a preset's name (see `altomo init`)";
const DATA: &str =
    "Frames by measurements (NPY, NPZ, FITS, AOT or CSV): files in time order, or one for each sensor";

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Simulate an atmosphere and its measurements, estimate the layers, and score the estimate
    Simulate {
        #[arg(default_value = "paper", help = SYSTEM)]
        system: PathBuf,
        #[command(flatten)]
        options: altomo::SimulateOptions,
        #[command(flatten)]
        common: Common,
    },
    /// Estimate layers and their fractions together, from measurements
    Solve(WithData<altomo::SolveOptions>),
    /// Measure the turbulence profile from telemetry, with error bars
    Profile(WithData<altomo::ProfileOptions>),
    /// Calibrate the sensors' and mirrors' registration, the data's conventions, and the loop's gain and delay
    Register {
        #[arg(help = SYSTEM)]
        system: PathBuf,
        #[arg(help = DATA)]
        data: Vec<PathBuf>,
        #[command(flatten)]
        clock: Clock,
        #[command(flatten)]
        options: altomo::RegisterOptions,
        #[command(flatten)]
        common: Common,
    },
    /// Give the wavefront error budget, the Strehl ratio and the PSF
    Budget(WithoutData<altomo::BudgetOptions>),
    /// Choose the few layers for the reconstructor's model that leave the least error
    Reduce(WithoutData<altomo::ReduceOptions>),
    /// Build the matrix from measurements to wavefronts or commands
    Reconstructor {
        #[arg(help = SYSTEM)]
        system: PathBuf,
        /// Gives the wavefronts for these measurements, in place of the matrix
        #[arg(long, value_name = "DATA", num_args = 1..)]
        apply: Vec<PathBuf>,
        #[command(flatten)]
        clock: Clock,
        #[command(flatten)]
        options: altomo::ReconstructorOptions,
        #[command(flatten)]
        common: Common,
    },
    /// Close the loop on simulated turbulence, and give the residual error
    Loop(WithoutData<altomo::LoopOptions>),
    /// Follow a night: profile, reduce and reconstructor, window after window
    Run {
        #[arg(help = SYSTEM)]
        system: PathBuf,
        #[arg(required_unless_present = "follow", help = DATA)]
        data: Vec<PathBuf>,
        #[command(flatten)]
        clock: Clock,
        #[command(flatten)]
        options: altomo::RunOptions,
        #[command(flatten)]
        common: Common,
    },
    /// Print a commented system file, or list the presets
    Init {
        /// A preset's name, a TIPTOP .ini, a pyTomoAO .yaml or an AOT file
        #[arg(value_name = "PRESET | FILE")]
        source: Option<PathBuf>,
        /// Takes what an AOT file lacks from this preset [default: the one of the instrument's name]
        #[arg(long, value_name = "NAME", requires = "source")]
        preset: Option<String>,
        /// Prints one JSON document in place of the text
        #[arg(long)]
        json: bool,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

// The arguments of a command that takes a system alone. A doc comment here would become help text.
#[derive(Args)]
pub(crate) struct WithoutData<Options: Args> {
    #[arg(help = SYSTEM)]
    pub system: PathBuf,
    #[command(flatten)]
    pub options: Options,
    #[command(flatten)]
    pub common: Common,
}

// The arguments of a command that also needs data.
#[derive(Args)]
pub(crate) struct WithData<Options: Args> {
    #[arg(help = SYSTEM)]
    pub system: PathBuf,
    #[arg(required = true, help = DATA)]
    pub data: Vec<PathBuf>,
    #[command(flatten)]
    pub clock: Clock,
    #[command(flatten)]
    pub options: Options,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub(crate) struct Clock {
    /// Each frame's number or time in seconds: one file for all the data, a part of each data file as [name], or a pattern with one *
    #[arg(long, value_name = "FILE")]
    #[allow(rustdoc::broken_intra_doc_links, reason = "it is the flag's help")]
    clock: Option<PathBuf>,
}

impl Clock {
    /// The data in some files, with this clock.
    pub fn data(&self, paths: &[PathBuf]) -> Data<'static> {
        self.clock.iter().fold(Data::files(paths), Data::with_clock)
    }

    /// The data in some files, for a command that also works without any.
    pub fn optional_data(&self, paths: &[PathBuf]) -> altomo::Result<Option<Data<'static>>> {
        match (paths.is_empty(), &self.clock) {
            (true, Some(_)) => {
                Err(Error::Invalid("--clock numbers or times the frames of data, but none are given".into()))
            }
            (is_empty, _) => Ok((!is_empty).then(|| self.data(paths))),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
pub(crate) struct Common {
    #[command(flatten)]
    pub overrides: altomo::Overrides,
    /// Prints one JSON document in place of the table
    #[arg(long)]
    pub json: bool,
    /// Also writes result.json, report.html, plots and arrays to this folder
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Writes the arrays as FITS in place of NPY
    #[arg(long, requires = "out")]
    pub fits: bool,
    /// Threads to use: by default one for each core
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// Whether the command goes on until it is stopped.
    #[arg(skip)]
    pub is_following: bool,
}
