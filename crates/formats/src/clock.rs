//! When the frames of an array were taken.

/// What a file says of its frames' places in time. Each list has one entry for each frame.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Clock {
    /// The real-time computer's frame counter, if the file has one.
    pub numbers: Option<Vec<i64>>,
    /// Finite times in seconds, if the file has them. Dates count from 1970.
    pub times_s: Option<Vec<f64>>,
}
