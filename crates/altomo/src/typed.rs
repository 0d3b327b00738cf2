//! The commands again, failing with a [`Cause`] in place of words.
//!
//! For programs that act on why a job failed, or that name its options in their own way.

pub use crate::cause::{Cause, Phrase};
pub use crate::commands::{
    budget::budget, closed_loop::close_loop, init::init, night::run, profile::profile,
    reconstructor::reconstructor, reduce::reduce, register::register, simulate::simulate, solve::solve,
};
pub use crate::system::{load_system, system_from_toml};
