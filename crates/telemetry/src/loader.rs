//! Stored frames into the system's order and units, quickly enough for a real-time loop.

use altomo_numerics::vectorised;

/// Values that follow each other in the system's frame, are evenly spaced in the stored one, and share a unit.
struct Run {
    count: usize,
    first: usize,
    stride: usize,
    unit: f64,
}

/// Converts stored frames to the system's order, in metres and radians.
pub struct Loader(Vec<Run>);

impl Loader {
    /// For each of the system's values, its index in the stored frame and its unit there.
    pub(crate) fn new(indices: &[usize], units: &[f64]) -> Self {
        let mut runs: Vec<Run> = vec![];
        for (&index, &unit) in indices.iter().zip(units) {
            match runs.last_mut().filter(|run| run.unit == unit && index > run.first) {
                Some(run) if run.count == 1 => *run = Run { count: 2, stride: index - run.first, ..*run },
                Some(run) if index == run.first + run.count * run.stride => run.count += 1,
                _ => runs.push(Run { count: 1, first: index, stride: 1, unit }),
            }
        }
        Self(runs)
    }

    /// Overwrites a `frame` with the values of a `stored` one.
    pub fn load<Value: Copy + Into<f64>>(&self, mut frame: &mut [f64], stored: &[Value]) {
        vectorised(
            #[inline(always)]
            || {
                for &Run { count, first, stride, unit } in &self.0 {
                    let own = frame.split_off_mut(..count).expect("the frame has room for every value");
                    // Only the first of these loops becomes vector instructions.
                    if stride == 1 {
                        for (out, &value) in own.iter_mut().zip(&stored[first..]) {
                            *out = value.into() * unit;
                        }
                    } else {
                        for (index, out) in own.iter_mut().enumerate() {
                            *out = stored[first + index * stride].into() * unit;
                        }
                    }
                }
            },
        );
    }
}
