//! Small helps in writing for people.

use altomo_solvers::Status;

/// A count with its noun, as in "1 layer" and "3 layers".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The verb that goes with a count.
pub(crate) fn were(count: usize) -> &'static str {
    if count == 1 { "was" } else { "were" }
}

/// Why an iteration stopped, as the JSON says it.
pub(crate) fn stop(status: Status) -> &'static str {
    match status {
        Status::Converged => "converged",
        Status::IterationLimit => "iteration_limit",
        _ => "stalled",
    }
}

/// A flip as a system file has it, or nothing.
pub(crate) fn flip_name(flip: Option<altomo_io::Flip>) -> &'static str {
    flip.map_or("", |flip| if flip == altomo_io::Flip::X { "x" } else { "y" })
}
