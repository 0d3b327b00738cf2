//! The rows, each of which prints one table.

mod compression;
mod filter;
pub mod growth;
mod kapa;
mod kernels;
mod large;
mod large_matrices;
mod layers;
mod long_records;
mod memory_cap;
mod paper;
mod rotated;
mod soapy;
mod tiptop;
mod wind;

use anyhow::Result;

use super::workbench::Workbench;

pub struct Row {
    pub name: &'static str,
    pub about: &'static str,
    pub is_default: bool,
    pub run: fn(&Workbench) -> Result<()>,
}

const fn row(name: &'static str, about: &'static str, run: fn(&Workbench) -> Result<()>) -> Row {
    Row { name, about, is_default: true, run }
}

const fn slow(row: Row) -> Row {
    Row { is_default: false, ..row }
}

pub const ROWS: [Row; 30] = [
    row("paper-solve", "the paper's case against dense NumPy", paper::against_numpy),
    row(
        "paper-methods",
        "Newton against our first-order methods, to a gap of 1e-4",
        paper::against_first_order,
    ),
    row("cvxpy", "Newton against cvxpy with SCS, to within 1e-4 of the optimum", paper::against_cvxpy),
    row("elt-solve", "a 39 m telescope's solve against matrix-free NumPy", large::solve),
    row("elt-profile", "its profile from 1,000 frames against NumPy", large::profile),
    row("elt-jobs", "its simulation, budget and reduction", large::jobs),
    row("filter", "its Kalman filter, and MORFEO's, against a product with the dense matrix", filter::run),
    row("mavis", "the MAVIS matrix against one bare Cholesky factorisation", large::mavis),
    row("canary", "solving ever longer records", long_records::canary),
    row("kapa", "the KAPA matrix against pyTomoAO's, in time and in error", kapa::against_pytomoao),
    row(
        "p3",
        "the budgets of TIPTOP's instruments against P3's, in time and term by term",
        tiptop::against_p3,
    ),
    row("reduce", "choosing five layers against one dense NumPy budget", layers::reduce),
    row("series", "budgeting 845 profiles against one", layers::series),
    row("run-kapa", "following a night at KAPA's size", long_records::keeping_up),
    row("run-memory", "memory over 100 and 1,000 windows", long_records::memory),
    row("growth", "ten times the measurements, the layers and the frames", growth::run),
    row("kernels", "hot kernels as shares of this machine's rates, on one thread", kernels::run),
    slow(row(
        "elt-matrix",
        "the 39 m control matrix against a dense factorisation and solve",
        large_matrices::elt,
    )),
    slow(row("morfeo-matrix", "the same for MORFEO's three mirrors", large_matrices::morfeo)),
    slow(row(
        "elt-update",
        "a night's second such matrix, which starts from the first",
        large_matrices::update,
    )),
    slow(row("elt-winds", "the 39 m profile with its winds, against that without", large::winds)),
    slow(row("wind", "the fit of winds against NumPy", wind::against_numpy)),
    slow(row(
        "run-winds",
        "following changing turbulence at KAPA's size with a matrix that predicts",
        long_records::predicting,
    )),
    slow(row("soapy-rate", "`loop` against soapy with its geometric sensors", soapy::rate)),
    slow(row("rotated", "jobs with rotated sensors, against aligned ones", rotated::run)),
    slow(row("memory-cap", "jobs of random sizes under a cap of 2 GB, and how each ends", memory_cap::run)),
    slow(row("threads", "the large jobs on two threads against one", large::threads)),
    slow(row("compression", "the error of our layers against aotools' compressions", compression::run)),
    slow(row("soapy", "soapy's loop, closed from its measured interaction matrix", soapy::run)),
    slow(row("soapy-budget", "the budget of soapy's loop, against that loop", soapy::budget)),
];
