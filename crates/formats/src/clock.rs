//! When the frames of an array were taken.

/// Beyond this, a float no longer holds every whole number.
const MAX_FRAME_NUMBER: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// Whole numbers that usually rise by more are ticks of some unit of time, and count no frames.
const MAX_USUAL_RISE: f64 = 100.0;

/// The frame numbers and timestamps in a file. Each list has one entry for each frame.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Clock {
    /// The real-time computer's frame counter, if the file has one.
    pub numbers: Option<Vec<i64>>,
    /// Finite times in seconds, if the file has them. Dates count from 1970.
    pub times_s: Option<Vec<f64>>,
}

impl Clock {
    /// The clock in an array: one column of frame numbers if all are whole, or else of seconds, or a column of each.
    ///
    /// # Errors
    /// A message that says why the values cannot be a clock.
    pub fn from_array(shape: &[usize], values: &[f64]) -> Result<Self, String> {
        let is_whole = |column: &[f64]| column.iter().all(|value| value.fract() == 0.0);
        let column = |first: usize| values.iter().skip(first).step_by(2).copied().collect::<Vec<f64>>();
        match *shape {
            [_] | [_, 1] | [1, _] if is_whole(values) => {
                Self::checked(Some(values.to_vec()), None)?.counting()
            }
            [_, 2] if is_whole(&column(0)) => Self::checked(Some(column(0)), Some(column(1)))?.counting(),
            [_, 2] => Self::checked(Some(column(1)), Some(column(0)))?.counting(),
            [_] | [_, 1] | [1, _] => Self::checked(None, Some(values.to_vec())),
            _ => Err(format!(
                "the shape is {shape:?}, but a clock is a frame number or a time for each frame, as [frames], \
                 or both, as [frames, 2]"
            )),
        }
    }

    /// The number of frames that the clock covers.
    pub fn frames(&self) -> usize {
        self.numbers.as_ref().map(Vec::len).or(self.times_s.as_ref().map(Vec::len)).unwrap_or(0)
    }

    /// Refuses a column that has a gap or never advances.
    pub(crate) fn checked(numbers: Option<Vec<f64>>, times_s: Option<Vec<f64>>) -> Result<Self, String> {
        for (name, column) in [("frame number", &numbers), ("time", &times_s)] {
            let Some(column) = column else { continue };
            if let Some(row) = column.iter().position(|value| !value.is_finite()) {
                return Err(format!("frame {row} (counted from 0) has no {name}; give one for each frame"));
            }
            if !is_running(column) {
                return Err(format!("the {name} never rises, so this is no clock; check what wrote it"));
            }
        }
        let is_numbered = numbers.is_some();
        let clock = Self::from_columns(numbers, times_s);
        match is_numbered && clock.numbers.is_none() {
            true => Err("frame numbers must be whole and below 2^53; give times in seconds".into()),
            false => Ok(clock),
        }
    }

    /// Refuses unlabelled whole numbers that look more like timestamps than frame numbers.
    fn counting(self) -> Result<Self, String> {
        let rises = self.numbers.iter().flat_map(|numbers| numbers.windows(2)).map(|pair| pair[1] - pair[0]);
        let unlike = rises.filter(|&rise| rise == 0 || rise as f64 > MAX_USUAL_RISE).count();
        match 2 * unlike > self.frames() {
            true => Err(format!(
                "whole numbers are taken to count frames, but most of these repeat or rise by over \
                 {MAX_USUAL_RISE}; give times in seconds, or as text under a heading such as `time_us`"
            )),
            false => Ok(self),
        }
    }

    /// Keeps each column that is finite and advances.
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
