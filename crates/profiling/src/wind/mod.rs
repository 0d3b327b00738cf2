//! Each layer's height, strength, wind, spread and decay, from frames of three ages.
//!
//! An earlier frame is one more sensor, whose footprints the wind has moved. So winds also tell apart
//! layers that the stars alone cannot.

mod gathering;
mod likelihood;
mod model;
mod result;
mod search;
mod spectra;
mod stack;
mod start;

use std::ops::Range;

use altomo_geometry::Age;
use altomo_numerics::{Context, Failure, Result};
use altomo_tomography::System;
use altomo_turbulence::Flow;

use self::gathering::StackedMoments;
use self::likelihood::{Statistic, WindLikelihood, chosen_chunks};
use self::model::{NOISE_FLOOR, WindModel};
use self::result::WindFit;
use self::search::{LayerSearch, Trial};
use self::spectra::Spectra;
use crate::likelihood::Likelihood;
use crate::moments::Summary;
use crate::whittle::Whittle;
use crate::{
    Calibration, CovarianceMaps, Frames, Goodness, Measurement, Profiler, Resolution, Selection, Winds,
};

/// Fewer stacked frames cannot show how the atmosphere moves.
const MIN_FRAMES: usize = 60;
/// No layer is fitted higher than this, nor than this share of the stars' altitude.
const CEILING: f64 = 30_000.0;
const SHARE_OF_ALTITUDE: f64 = 0.8;
/// The interaction matrix is taken as it is if the error bar of its gain is a larger share.
const MAX_GAIN_ERROR: f64 = 0.08;

/// Fits moving layers to a record whose static profile is known.
pub struct WindProfiler<'a> {
    profiler: &'a Profiler,
    static_fit: &'a Measurement,
    selection: Selection,
    ages: [usize; 3],
    rate: f64,
    /// Frames that have all those ages.
    frames: usize,
}

impl<'a> WindProfiler<'a> {
    /// Prepares a wind fit from the `static_fit` that `profiler` made of `system`, at this frame `rate` in Hz.
    ///
    /// `runs` are the record's unbroken ranges of frame numbers. The fit takes the largest group of like sensors,
    /// or else one sensor.
    pub fn new(
        system: &System,
        profiler: &'a Profiler,
        static_fit: &'a Measurement,
        rate: f64,
        runs: &[Range<i64>],
    ) -> Result<Self> {
        let selection = Selection::alike_or_one(&static_fit.applied_to(system))?;
        let (ages, frames) = stack::ages(selection.system.finest().pitch(), rate, runs);
        if frames < MIN_FRAMES {
            return Err(Failure::Invalid(format!(
                "winds need at least {MIN_FRAMES} usable frames that have others {} and {} frames before them, and there are {frames}",
                ages[1], ages[2]
            )));
        }
        Ok(Self { profiler, static_fit, selection, ages, rate, frames })
    }

    /// Fits the moving layers. `read` must hand the same frames, in order, to the function that it is given.
    ///
    /// If it `fits_gain`, the frames are from a closed loop, and the gain of its interaction matrix is fitted too.
    pub fn measure<Error: From<Failure>>(
        &self,
        fits_gain: bool,
        read: impl FnOnce(&mut dyn FnMut(Frames)) -> Result<(), Error>,
        context: Context,
    ) -> Result<Measurement, Error> {
        let stacked = self.selection.system.at_ages(&self.ages.map(|age| Age::of(age as f64 / self.rate)));
        let form = Whittle::new(&stacked, &[], self.selection.grid, context)?;
        let field = 16.0 * (form.entries() * form.plan.frequencies().chunks()) as f64;
        context.reserve("the stacked frames' spectra", if fits_gain { 26.0 } else { 16.0 } * field)?;
        let mut gathering = StackedMoments::new(&self.selection, &form, self.ages, self.frames, fits_gain);
        read(&mut |frames| gathering.add(frames))?;
        let sample = gathering.sample();
        let chunks = chosen_chunks(&form);
        let summary = gathering.summary(&chunks);
        let top = self.profiler.setup.candidates.ground_top;
        let ground = self.static_fit.ground_outer_scale.map(|scale| (top, scale.value));
        let spectra = Spectra::new(&stacked, &form, &chunks, ground);
        let likelihood = WindLikelihood::new(&form, spectra, self.selection.stars.len());
        let (fitted, interaction, misfit) = self.fit(&likelihood, &summary, context)?;

        let stars = &self.selection.stars;
        let oldest = stacked.guides.len() - stars.len();
        let pair = System { profile: fitted.profile()?, ..stacked.with_guides(&[oldest, 0]) };
        let strength = fitted.model.strength() * (2.0 * fitted.model.log_gains[0]).exp();
        let layers = fitted.layers();
        let maps =
            CovarianceMaps::of_pair(&pair, [stars[0]; 2], &layers, strength, sample.as_ref(), context)?;
        let winds = fitted.winds(stars.clone(), self.ages, misfit);
        let winds = Winds { ceiling: self.ceiling(), maps: Some(maps), ..winds };
        Ok(Measurement { interaction, ..self.measurement(&fitted, winds) })
    }

    /// The indices of the stacked sensors among those of the static fit.
    fn indices(&self) -> Vec<usize> {
        let all = &self.profiler.selection().stars;
        let index = |star| all.binary_search(star).expect("the static fit takes at least the like sensors");
        self.selection.stars.iter().map(index).collect()
    }

    /// Zero if the stars cannot locate a layer.
    fn ceiling(&self) -> f64 {
        let altitude = self.selection.system.guides[0].source.altitude;
        Resolution::of(&self.selection.system).map_or(0.0, |_| CEILING.min(SHARE_OF_ALTITUDE * altitude))
    }

    /// The best fit, the interaction matrix's gain if that was fitted, and the misfit.
    fn fit(
        &self,
        likelihood: &WindLikelihood,
        summary: &Summary<Statistic>,
        context: Context,
    ) -> Result<(WindFit, Option<Calibration>, f64)> {
        let ceiling = self.ceiling();
        let mut start = start::start(self.static_fit, &self.indices(), ceiling);
        context.reserve("the moving layers' spectra", likelihood.spectra.values(start.layers.len()))?;
        let system = &self.selection.system;
        let power = start.strength() * system.signal_across_cell(system.finest());
        let noise_floors: Vec<f64> = (0..system.guides.len())
            .map(|star| NOISE_FLOOR * power / system.noise_operator().level(star).powi(2))
            .collect();
        // Too much noise only slows the first steps, where too little would leave them no way down.
        for (noise, floor) in start.noises.iter_mut().zip(&noise_floors) {
            *noise = noise.max(300.0 * floor);
        }
        let search =
            LayerSearch { likelihood, statistics: &summary.statistics, ceiling, noise_floors, context };
        let (best, interaction) = if summary.statistics[0].len() > 1 {
            with_interaction(&search, start)?
        } else {
            (search.best(start)?, None)
        };
        let order = likelihood.form.order();
        let goodness = Goodness::new(&best.evaluation, likelihood.size(), order, summary, 1.0, best.status);
        Ok((WindFit::new(&search, &best)?, interaction, goodness.misfit))
    }

    fn measurement(&self, fitted: &WindFit, winds: Winds) -> Measurement {
        let moving = fitted.replacing(self.static_fit, &self.indices());
        let Some(resolution) = self.profiler.resolution().filter(|_| self.ceiling() == 0.0) else {
            return Measurement { winds: Some(winds), ..moving };
        };
        // Unlike sensors have located the turbulence, but one alone cannot say which wind is whose.
        let parts: Vec<(f64, Flow)> =
            moving.layers.iter().map(|layer| layer.fraction).zip(winds.flows.clone()).collect();
        let flow = Flow::merged(&parts);
        let count = self.static_fit.layers.len();
        let winds = Winds {
            flows: vec![flow; count],
            unplaced: parts,
            height_errors: vec![resolution.step / 2.0; count],
            wind_errors: vec![std::f64::consts::SQRT_2 * flow.spread; count],
            ..winds
        };
        Measurement { winds: Some(winds), ..self.static_fit.clone() }
    }
}

/// The best fit, and the gain of the interaction matrix if the data constrain it.
///
/// Fitting that gain costs r0 a few percent, so the layers are fitted without it unless it is plainly off.
fn with_interaction(search: &LayerSearch, start: WindModel) -> Result<(Trial, Option<Calibration>)> {
    let free = match search.best(WindModel { log_interaction: Some(0.0), ..start.clone() }) {
        // Gaps can leave a statistic that has no determinant.
        Err(Failure::Singular) => return Ok((search.best(start)?, None)),
        free => free?,
    };
    let gain =
        WindFit::new(search, &free)?.interaction().filter(|gain| gain.error < MAX_GAIN_ERROR * gain.value);
    let is_off = gain.is_some_and(|gain| (gain.value - 1.0).abs() > 2.0 * gain.error);
    let gain = gain.map(|gain| Calibration { is_applied: is_off, ..gain });
    Ok((
        if is_off { free } else { search.refitted(WindModel { log_interaction: None, ..free.model })? },
        gain,
    ))
}
