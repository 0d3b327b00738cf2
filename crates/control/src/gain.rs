//! The gain that best weighs lag against noise.

use altomo_numerics::dense;
use altomo_numerics::{Context, Failure, Matrix, Result, View};

use crate::history::History;
use crate::{DelayLine, Law, Sky};

/// Gains up to one are tried, in so many steps. Beyond one, a loop rings and loses its margins.
const STEPS: usize = 10;
/// Frames that are scored. The gains share them, so their differences need few.
const FRAMES: usize = 150;

/// The error at each of some gains, while the interaction matrix is right.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GainScan {
    /// Each gain, and the field's mean variance in m².
    pub variances: Vec<[f64; 2]>,
    /// The rms of the commands that the turbulence calls for.
    pub command_rms: Vec<f64>,
}

impl GainScan {
    /// For `control` from the sky's measurements to commands, with the delay and the ages of a law.
    pub fn new(control: View, own: &Law, sky: Sky, context: Context) -> Result<Self> {
        let laws: Vec<Law> =
            (1..=STEPS).map(|step| Law::new(step as f64 / STEPS as f64, own.delay())).collect();
        let settled = laws[0].settling_frames() + own.oldest();
        let mut frames = DelayLine::new(own, control.ncols() / own.ages().len());
        let mut filters: Vec<History> = laws.iter().map(|law| History::new(law, control.nrows())).collect();
        let mut series = vec![vec![]; STEPS];
        let mut squares = vec![0.0; control.nrows()];
        sky.draw(settled + FRAMES, context, |drawn| {
            let calls = dense::product(control, frames.stacked(drawn.measurements.as_ref()).as_ref());
            for (square, row) in squares.iter_mut().zip(calls.row_iter()) {
                *square += row.iter().map(|call| call * call).sum::<f64>() / (settled + FRAMES) as f64;
            }
            for (filter, series) in filters.iter_mut().zip(&mut series) {
                context.poll()?;
                series.extend(
                    sky.over_field(&sky.variances(drawn.science.as_ref(), filtered(filter, &calls).as_ref())),
                );
            }
            Ok::<_, Failure>(())
        })?;
        let point = |(law, series): (&Law, &Vec<f64>)| {
            [law.gain(), series[settled..].iter().sum::<f64>() / FRAMES as f64]
        };
        Ok(Self {
            variances: laws.iter().zip(&series).map(point).collect(),
            command_rms: squares.into_iter().map(f64::sqrt).collect(),
        })
    }

    /// The gain of least error.
    pub fn best(&self) -> f64 {
        self.variances.iter().min_by(|a, b| a[1].total_cmp(&b[1])).map_or(1.0, |[gain, _]| *gain)
    }
}

/// What is on the mirrors during frames that call for these commands, with nothing fed back.
fn filtered(history: &mut History, calls: &Matrix) -> Matrix {
    let mut applied = calls.clone();
    for frame in dense::columns_mut(applied.as_mut()) {
        history.start_frame();
        history.follow(frame);
        frame.copy_from_slice(&history.applied(0));
    }
    applied
}
