//! Fitting surveyed frames, with any of the stars.

use std::ops::Range;
use std::sync::Arc;

use altomo_numerics::{Context, Matrix, View};
use altomo_profiling::{Profiler, Settings};
use altomo_tomography::{System, ranges};

use super::fit::{LiveSystem, ProfileFit};
use super::subsample::Subsample;
use crate::{Counts, Fault, Instrument, Record, Result, Screen, Survey};

/// The covariances of the last telescope that was fitted. They cost more than a fit.
pub(super) type Kept = Option<(System, Arc<Profiler>)>;

/// Some frames that have been surveyed, ready to be fitted with any of the stars.
pub(super) struct Fitting<'a> {
    pub instrument: &'a Instrument,
    pub optics: &'a System,
    pub record: &'a Record<'a>,
    pub frames: Range<usize>,
    pub survey: Survey,
    pub settings: &'a Settings,
    pub kept: &'a mut Kept,
    pub context: Context<'a>,
}

impl Fitting<'_> {
    pub fn without(&mut self, stars: &[usize]) -> Result<ProfileFit> {
        self.of(self.survey.screen(stars)?)
    }

    pub fn of(&mut self, screen: Screen) -> Result<ProfileFit> {
        let live = LiveSystem::new(self.optics, &screen);
        let profiler = self.profiler(&live)?;
        let mut sample = Subsample::new(live.values.len(), screen.frames());
        let mut counts = vec![Counts::default(); live.stars.len()];
        let mut runs: Vec<Range<i64>> = vec![];
        let read = |add: &mut dyn FnMut(View, Option<View>)| {
            self.record.read(self.frames.clone(), self.context, |block| {
                let clean = screen.clean(&block, &mut counts);
                sample.offer(&clean.frames);
                for &number in &clean.numbers {
                    match runs.last_mut().filter(|run| run.end == number) {
                        Some(run) => run.end = number.saturating_add(1),
                        None => runs.push(number..number.saturating_add(1)),
                    }
                }
                add(clean.frames.as_ref(), clean.weights.as_ref().map(Matrix::as_ref));
                Ok::<(), Fault>(())
            })
        };
        let measurement = profiler.measure_weighted(screen.frames(), read, self.context);
        let measurement = measurement.map_err(|fault| fault.in_fit(self.record.name(self.frames.start)))?;
        let seconds = self.record.frame_rate(self.frames.start).map(|rate| screen.frames() as f64 / rate);
        Ok(ProfileFit { live, measurement, sample: sample.finish(), seconds, screen, counts, profiler, runs })
    }

    /// A fit's sample as it would be if one star's frames came so many sooner.
    pub fn realigned(&self, fit: &ProfileFit, star: usize, lag: isize) -> Result<Matrix> {
        let mut later = Subsample::new(fit.live.values.len(), fit.screen.frames()).later(lag);
        let mut counts = fit.counts.clone();
        self.record.read(self.frames.clone(), self.context, |block| {
            later.offer(&fit.screen.clean(&block, &mut counts).frames);
            Ok::<(), Fault>(())
        })?;
        let own = &ranges(&fit.live.optics.guides)[fit.live.stars.partition_point(|&other| other < star)];
        let mut sample = fit.sample.clone();
        sample.subrows_mut(own.start, own.len()).copy_from(later.finish().subrows(own.start, own.len()));
        Ok(sample)
    }

    fn profiler(&mut self, live: &LiveSystem) -> Result<Arc<Profiler>> {
        self.kept.take_if(|(optics, _)| *optics != live.optics);
        if let Some((_, profiler)) = self.kept {
            return Ok(Arc::clone(profiler));
        }
        let profiler = Profiler::new(&live.optics, self.settings, self.context);
        let profiler = Arc::new(profiler.map_err(Fault::Covariances)?);
        *self.kept = Some((live.optics.clone(), Arc::clone(&profiler)));
        Ok(profiler)
    }
}
