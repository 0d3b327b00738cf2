//! Corrections that frames need before a profile can describe them, estimated from the frames themselves.
//!
//! Each effect has a parameter with an error bar. It is applied once it is significant, and the profile's
//! error bars allow for the uncertainty that remains.

mod anomaly;
mod corrections;
mod estimators;
mod loop_response;
mod loop_spectra;
mod modes;
mod retiming;
mod rim;
mod saturation;
mod vibration;
mod window;

pub(crate) use self::anomaly::Anomaly;
pub use self::corrections::Corrections;
pub(crate) use self::corrections::fit_input;
pub(crate) use self::estimators::{Estimators, Stage};
pub use self::loop_response::LoopResponse;
pub use self::saturation::Saturation;
