//! The command line.

use std::path::PathBuf;

/// The options of `cargo xtask bench`.
#[derive(clap::Args)]
pub struct Arguments {
    /// The rows to run, or `all` [default: all but the slow ones that --list marks]
    #[arg(value_name = "ROW")]
    pub(super) rows: Vec<String>,
    /// List the rows
    #[arg(long)]
    pub(super) list: bool,
    /// A Python that has the peers [default: a new environment in target/peers]
    #[arg(long, value_name = "PATH")]
    pub(super) python: Option<PathBuf>,
    /// An outside program, in dense NumPy, that rows `paper-solve` and `reduce` run against
    #[arg(long, value_name = "SCRIPT")]
    pub(super) reference: Option<PathBuf>,
    /// The folder of outside data and prototypes that some rows need [default: ../shared]
    #[arg(long, value_name = "DIR")]
    pub(super) shared: Option<PathBuf>,
    /// Shrink the large jobs and run each once: a check of the harness, not of speed
    #[arg(long)]
    pub(super) quick: bool,
    /// The seed of the rows that draw their jobs at random
    #[arg(long, default_value_t = 0)]
    pub(super) seed: u64,
    /// Rows start this program again with these two, to give some work a process of its own.
    #[arg(long, hide = true)]
    pub(super) bare_cholesky: Option<usize>,
    #[arg(long, hide = true, value_delimiter = ',')]
    pub(super) growth_case: Vec<usize>,
}
