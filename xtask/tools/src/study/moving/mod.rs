//! Studies of moving turbulence: the winds that are measured, and what predicting by them gains.

mod atmosphere;
pub mod filter;
pub mod prediction;
pub mod predictive_loop;
pub mod winds;
