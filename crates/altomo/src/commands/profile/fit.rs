//! One fit of some frames, without some of the stars.

use std::ops::Range;
use std::sync::Arc;

use altomo_geometry::Probe;
use altomo_numerics::{Context, Matrix, View};
use altomo_profiling::{CovarianceMaps, Measurement, Profiler, Settings};
use altomo_telemetry::{Counts, Record, Screen, Survey};
use altomo_tomography as tomography;

use super::sample::Sample;
use crate::System;
use crate::cause::{Cause, Result};

/// Shorter records have too few independent parts for the error bars.
const LEAST_SECONDS: f64 = 1.9;
/// A smaller share of a sensor's power is no evidence of any turbulence.
const LEAST_TURBULENCE: f64 = 0.02;

/// The telescope without the sensors and subapertures that were left out.
pub(in crate::commands) struct Live {
    pub optics: tomography::System,
    /// Its stars' places in the whole system.
    pub stars: Vec<usize>,
    /// Its values' places in the whole frame.
    pub values: Vec<usize>,
}

impl Live {
    fn new(system: &System, screen: &Screen) -> Self {
        let stars = screen.stars();
        let noise = stars.iter().map(|&star| system.optics.noise[star]).collect();
        let guide =
            |(&star, sensor): (&usize, _)| Probe { sensor, source: system.optics.guides[star].source };
        let guides = stars.iter().zip(screen.sensors()).map(guide).collect();
        let optics = tomography::System { guides, noise, ..system.optics.clone() };
        Self { optics, stars, values: screen.values() }
    }
}

pub(in crate::commands) struct Fit {
    pub live: Live,
    pub measurement: Measurement,
    /// Frames of the live values from all through the record, less their mean.
    pub sample: Matrix,
    /// How long the frames used last, if their rate is known.
    pub(super) seconds: Option<f64>,
    pub(super) screen: Screen,
    /// For each live star.
    pub(super) counts: Vec<Counts>,
    pub(super) profiler: Arc<Profiler>,
}

impl Fit {
    /// The system's stars that took part, in the order of the measurement's noise and gains.
    pub fn stars(&self) -> Vec<usize> {
        self.profiler.selection().stars.iter().map(|&live| self.live.stars[live]).collect()
    }

    /// Whether the record's fifths are too much alike for their scatter to show what chance can do.
    pub(super) fn is_short(&self) -> bool {
        self.measurement.goodness.is_brief || self.seconds.is_some_and(|seconds| seconds < LEAST_SECONDS)
    }

    /// A star whose sensor gives noise alone, while another's sees the air.
    pub(super) fn blind_star(&self) -> Option<usize> {
        let shares = &self.measurement.turbulence_shares;
        // A sensor that is only faint keeps its gain.
        let is_blind = |&&place: &&usize| shares[place] < LEAST_TURBULENCE.min(0.1 * self.turbulence_share());
        self.measurement.odd_gains.iter().find(is_blind).map(|&place| self.stars()[place])
    }

    fn turbulence_share(&self) -> f64 {
        self.measurement.turbulence_shares.iter().copied().fold(0.0, f64::max)
    }

    pub(super) fn is_noise_alone(&self) -> bool {
        self.turbulence_share() < LEAST_TURBULENCE
    }

    pub(super) fn maps(&self, context: Context) -> Result<Option<CovarianceMaps>> {
        let mut maps =
            CovarianceMaps::new(&self.live.optics, &self.measurement, self.sample.as_ref(), context)?;
        maps.iter_mut().for_each(|maps| maps.stars = maps.stars.map(|star| self.live.stars[star]));
        Ok(maps)
    }
}

/// The covariances of the last telescope that was fitted. They cost more than a fit.
pub(super) type Kept = Option<(tomography::System, Arc<Profiler>)>;

/// Some frames that have been surveyed, ready to be fitted with any of the stars.
pub(super) struct Fitting<'a> {
    pub system: &'a System,
    pub record: &'a Record<'a>,
    pub frames: Range<usize>,
    pub survey: Survey,
    pub settings: Settings,
    pub kept: &'a mut Kept,
    pub context: Context<'a>,
}

impl Fitting<'_> {
    pub fn without(&mut self, stars: &[usize]) -> Result<Fit> {
        self.of(self.survey.screen(stars)?)
    }

    pub fn of(&mut self, screen: Screen) -> Result<Fit> {
        let live = Live::new(self.system, &screen);
        let profiler = self.profiler(&live)?;
        let mut sample = Sample::new(live.values.len(), screen.frames());
        let mut counts = vec![Counts::default(); live.stars.len()];
        let read = |add: &mut dyn FnMut(View, Option<View>)| {
            self.record.read(self.frames.clone(), self.context, |block| {
                let clean = screen.clean(&block, &mut counts);
                sample.offer(&clean.frames);
                add(clean.frames.as_ref(), clean.weights.as_ref().map(Matrix::as_ref));
                Ok::<(), Cause>(())
            })
        };
        let measurement = profiler.measure_weighted(screen.frames(), read, self.context);
        let measurement = measurement.map_err(|cause| cause.at(self.record.name(self.frames.start)))?;
        let rate = self.system.frame_rate().or_else(|| self.record.frame_rate(self.frames.start));
        let seconds = rate.map(|rate| screen.frames() as f64 / rate);
        Ok(Fit { live, measurement, sample: sample.finish(), seconds, screen, counts, profiler })
    }

    /// A fit's sample as it would be if one star's frames came so many sooner.
    pub fn realigned(&self, fit: &Fit, star: usize, lag: isize) -> Result<Matrix> {
        let mut later = Sample::new(fit.live.values.len(), fit.screen.frames()).later(lag);
        let mut counts = fit.counts.clone();
        self.record.read(self.frames.clone(), self.context, |block| {
            later.offer(&fit.screen.clean(&block, &mut counts).frames);
            Ok::<(), Cause>(())
        })?;
        let own = &tomography::ranges(&fit.live.optics.guides)
            [fit.live.stars.partition_point(|&other| other < star)];
        let mut sample = fit.sample.clone();
        sample.subrows_mut(own.start, own.len()).copy_from(later.finish().subrows(own.start, own.len()));
        Ok(sample)
    }

    fn profiler(&mut self, live: &Live) -> Result<Arc<Profiler>> {
        self.kept.take_if(|(optics, _)| *optics != live.optics);
        if let Some((_, profiler)) = self.kept {
            return Ok(Arc::clone(profiler));
        }
        let profiler = Profiler::new(&live.optics, &self.settings, self.context);
        let profiler = Arc::new(profiler.map_err(|failure| self.system.blame(failure))?);
        *self.kept = Some((live.optics.clone(), Arc::clone(&profiler)));
        Ok(profiler)
    }
}
