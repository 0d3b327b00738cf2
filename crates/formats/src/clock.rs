//! When the frames of an array were taken.

/// Beyond this, a float no longer holds every whole number.
const MAX_FRAME_NUMBER: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// What a file says of its frames' places in time. Each list has one entry for each frame.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Clock {
    /// The real-time computer's frame counter, if the file has one.
    pub numbers: Option<Vec<i64>>,
    /// Finite times in seconds, if the file has them. Dates count from 1970.
    pub times_s: Option<Vec<f64>>,
}

impl Clock {
    /// Keeps each column that is sound.
    pub(crate) fn from_columns(numbers: Option<Vec<f64>>, times_s: Option<Vec<f64>>) -> Self {
        let whole = |number: f64| {
            (number.fract() == 0.0 && number.abs() <= MAX_FRAME_NUMBER).then_some(number as i64)
        };
        let numbers = numbers.filter(|column| is_running(column));
        Self {
            numbers: numbers.and_then(|column| column.into_iter().map(whole).collect()),
            times_s: times_s.filter(|column| is_running(column)),
        }
    }
}

/// A recorder that has no clock often fills the column with zeros.
fn is_running(column: &[f64]) -> bool {
    let advances = column.len() == 1 || column.windows(2).any(|pair| pair[1] > pair[0]);
    advances && column.iter().all(|value| value.is_finite())
}
