//! The corrections that are in force, and the frames that they give.

use std::ops::Range;
use std::sync::Arc;

use altomo_numerics::{Context, Matrix, dense};
use altomo_profiling::{Calibration, Frames, Measurement};
use altomo_telemetry::{CleanBlock, Counts, Fault, FrameBlock, Record, Screen};
use altomo_tomography::{System, ranges};

use super::loop_response::LoopResponse;
use super::modes::Modes;
use super::retiming::{Retiming, offsets};
use super::rim::Rim;
use super::saturation::Saturation;
use super::vibration::{DEGREE, Vibrations};
use super::window::Window;
use crate::Result;

/// The corrections that are applied to screened frames before they are fitted.
#[derive(Clone)]
pub struct Corrections {
    /// The sensors' response to large slopes, if the data can tell it.
    pub saturation: Option<Saturation>,
    /// The loop's delay and gain, if the data can tell them.
    pub response: Option<LoopResponse>,
    /// By how many frames each live sensor is behind the others.
    pub lags: Vec<isize>,
    /// Intervals of the record's frames that are inconsistent with the rest, and are left out.
    pub inconsistent: Vec<Range<usize>>,
    pub(super) rim: Option<Rim>,
    pub(super) vibrations: Vec<Vibrations>,
    pub(super) modes: Arc<Modes>,
    sensors: Vec<Range<usize>>,
}

impl Corrections {
    /// No corrections yet, for a `live` system.
    pub(crate) fn new(live: &System) -> Self {
        Self {
            saturation: None,
            response: None,
            lags: vec![0; live.guides.len()],
            inconsistent: vec![],
            rim: None,
            vibrations: vec![],
            modes: Arc::new(Modes::new(live, DEGREE, None)),
            sensors: ranges(&live.guides),
        }
    }

    /// These corrections without those that depend on how the frames are aligned in time.
    pub(crate) fn to_estimate_again(&self) -> Self {
        Self { response: None, rim: None, vibrations: vec![], ..self.clone() }
    }

    /// The shapes of the vibrations in the first series that has any, as live frames.
    pub(super) fn vibration_shapes(&self) -> Matrix {
        let size = self.sensors.last().map_or(0, |last| last.end);
        let Some(shapes) = self.vibrations.first().map(Vibrations::shapes) else {
            return Matrix::zeros(size, 0);
        };
        let mut frames = Matrix::zeros(size, shapes.ncols());
        self.modes.subtract(&mut frames, &shapes);
        frames
    }

    /// The rms gain of the subapertures at the rim against the others, if the data can tell it.
    pub fn rim_gain(&self) -> Option<Calibration> {
        self.rim.as_ref().map(|rim| rim.gain)
    }

    /// The frequency of each vibration that is taken out, in cycles a frame, the strongest first.
    pub fn vibration_frequencies(&self) -> Vec<f64> {
        Vibrations::frequencies(&self.vibrations)
    }

    /// Widens a `measurement`'s error bars by the uncertainty of the corrections.
    pub(crate) fn allow_in(&self, measurement: &mut Measurement, is_closed_loop: bool) {
        measurement.allow_for([self.saturation.as_ref().map_or(0.0, |own| own.power_error); 2]);
        measurement.allow_for([self.rim.as_ref().map_or(0.0, |rim| rim.power_error); 2]);
        let unknown = [f64::from(is_closed_loop) * LoopResponse::unknown_power_error(), 0.0];
        measurement.allow_for(self.response.map_or(unknown, |own| own.power_errors));
    }

    /// The factor that is applied to the loop's interaction matrix: 1 unless the data show another.
    pub fn gain(&self) -> f64 {
        self.response.and_then(|own| own.gain.applied()).unwrap_or(1.0)
    }

    fn extra_delay(&self) -> f64 {
        self.response.and_then(|own| own.extra_delay.applied()).unwrap_or(0.0)
    }

    fn belongs(&self, index: usize) -> bool {
        self.inconsistent.iter().all(|run| !run.contains(&index))
    }

    /// How many of the `screened` frames remain. Those are runs of indices, each with its first frame's number.
    pub(crate) fn count(&self, screened: &[(Range<usize>, i64)]) -> usize {
        let mut window = Window::new(offsets(self.extra_delay(), &self.lags));
        let frames = screened.iter().flat_map(|(indices, first)| indices.clone().zip(*first..));
        frames.filter(|&(index, number)| self.belongs(index) && window.push(number, ()).is_some()).count()
    }

    /// Visits some `frames` of a record, screened and corrected, each batch with the raw block that it is from.
    /// Returns the counts of values that were left out of each sensor.
    pub(crate) fn read(
        &self,
        (record, frames): (&Record, Range<usize>),
        screen: &Screen,
        context: Context,
        mut visit: impl FnMut(&CleanBlock, &FrameBlock),
    ) -> Result<Vec<Counts>> {
        let mut counts = vec![Counts::default(); self.sensors.len()];
        let is_retimed = self.extra_delay() != 0.0 || self.lags.iter().any(|&lag| lag != 0);
        let mut retiming =
            is_retimed.then(|| Retiming::new(self.extra_delay(), &self.lags, self.sensors.clone()));
        record.read(frames, context, |mut block| {
            self.saturation.iter().for_each(|saturation| saturation.undo(&mut block.sensed));
            let mut batch = screen.clean(&block, &mut counts).filtered(|index| self.belongs(index));
            if let Some(retiming) = &mut retiming {
                batch = retiming.retimed(batch);
            }
            if let Some(mirror) = batch.mirror.as_mut().filter(|_| self.gain() != 1.0) {
                dense::add_matrix(batch.frames.as_mut(), 1.0 - self.gain(), mirror.as_ref());
                dense::scale(mirror.as_mut(), self.gain());
            }
            self.vibrations.iter().for_each(|own| own.remove(&self.modes, &mut batch));
            self.rim.iter().filter(|rim| rim.gain.is_applied).for_each(|rim| rim.undo(&mut batch));
            visit(&batch, &block);
            Ok::<(), Fault>(())
        })?;
        Ok(counts)
    }
}

/// A block of frames as the profile and wind fits take it.
pub(crate) fn fit_input(batch: &CleanBlock) -> Frames<'_> {
    let mut frames = Frames::new(batch.frames.as_ref(), &batch.numbers);
    frames.weights = batch.weights.as_ref().map(Matrix::as_ref);
    frames.mirror = batch.mirror.as_ref().map(Matrix::as_ref);
    frames
}
