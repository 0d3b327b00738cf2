//! The control law, its margins and the mirrors' calibration, against closed forms and against plain iteration.

mod controller;
mod faulty_matrices;
mod fixtures;
mod kalman;
mod law;
mod margins;
mod performance;
mod rates;
mod registration;
