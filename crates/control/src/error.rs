//! Why a measured interaction matrix cannot be used.

use altomo_numerics::Failure;

/// What is wrong with a measured interaction matrix. Stars, mirrors and columns count from 1.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its fields are")]
pub enum CalibrationError {
    /// The numerical work failed.
    #[error(transparent)]
    Failure(#[from] Failure),
    #[error(
        "the interaction matrix has {found} columns, but the mirrors have {commands} commands; check their `actuators`, `mask` and `modes`"
    )]
    Columns { found: usize, commands: usize },
    #[error(
        "the interaction matrix is singular: mirror {mirror} moves the sensors in {rank} independent ways, with {commands} commands; measure it again"
    )]
    Singular { mirror: usize, rank: usize, commands: usize },
    #[error(
        "the interaction matrix is singular: its columns {first} and {second} are the same; measure them again"
    )]
    DuplicateColumns { first: usize, second: usize },
    #[error(
        "the interaction matrix's rows for star {star} are in the wrong order, since they are the slopes of no surface: {fault}"
    )]
    Order { star: usize, fault: SlopeOrderFault },
    #[error(
        "the interaction matrix's rows for star {star} have the wrong sign, size or order, since they contradict the other stars' for mirror {mirror}; check that star's `scale` and `axes`, the order of the stars, and that each [[mirror]] is listed in turn with its `range_m`"
    )]
    Contradiction { star: usize, mirror: usize },
    #[error(
        "the interaction matrix has the wrong sign: mirror {mirror} does the opposite of what its `scale` says; the matrix must hold what a unit of command adds to the data"
    )]
    Sign { mirror: usize },
    #[error(
        "the interaction matrix's columns for mirror {mirror} are in the wrong order, or of another mirror: no grid of actuators at its range explains over {percent:.0}% of them; check its `mask` and `range_m`, and the order of the mirrors and the stars"
    )]
    Actuators { mirror: usize, percent: f64 },
}

/// The likely mistake in the order of a sensor's rows of an interaction matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say")]
pub enum SlopeOrderFault {
    #[error("x and y seem to be interleaved; check its `order`")]
    Interleaved,
    #[error("all x seem to come before all y; check its `order`")]
    Apart,
    #[error(
        "x and y seem to be swapped, or the subapertures to go column by column; check its `order`, `axes` and `mask`"
    )]
    Swapped,
    #[error("one axis seems to have the wrong sign; check its `axes`")]
    OneSign,
    #[error("check its `order`, `axes` and `mask`")]
    Unknown,
}
