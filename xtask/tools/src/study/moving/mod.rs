//! Studies of moving air: the winds that are measured, and what predicting by them gains.

mod air;
pub mod looped;
pub mod prediction;
pub mod winds;
