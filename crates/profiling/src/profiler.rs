//! From a stream of frames to a measured profile.

use altomo_geometry::Probe;
use altomo_numerics::{Context, Failure, Result, View};
use altomo_tomography::{self as tomography, Planner, System};
use rayon::prelude::*;

use crate::components::{Component, Parameters};
use crate::dense::Dense;
use crate::heights::Candidates;
use crate::likelihood::{Detail, Likelihood};
use crate::measurement::Assessment;
use crate::moments::{Moments, Summary};
use crate::outer_scale::{self, with_outer_scale};
use crate::scoring::{Minimum, Scoring, dither, scoring_step};
use crate::whittle::{Field, Grid, Whittle};
use crate::{Goodness, Measurement, Misregistration, Resolution, Selection, slodar};

const MOST_STEPS: usize = 40;
/// The gain in one frame's likelihood below which the fit ends. No record holds enough independent
/// frames to notice it.
const TOLERANCE: f64 = 1e-4;
/// Steps that suffice to compare two readings of the data.
const SKETCH_STEPS: usize = 4;

/// A dense fit of so many values takes about a second.
const QUICK_DENSE: usize = 500;

/// How to fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Maximum likelihood.
    #[default]
    Likelihood,
    /// Two-step least squares on covariance maps. It needs like sensors, and fits no gains.
    Slodar,
}

/// What to fit.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The method.
    pub method: Method,
    /// Distinct heights to use as they are. `None` fits finely, and bins to what the stars resolve.
    pub heights: Option<Vec<f64>>,
    /// Uses only the largest group of like sensors, which is much quicker than a dense fit.
    pub like_sensors_only: bool,
    /// Also fits turbulence inside the dome.
    pub dome: bool,
    /// Also fits the outer scale, by likelihood.
    pub fit_outer_scale: bool,
}

/// A telescope's covariances, ready to fit any number of records.
///
/// The system's r0 and noise only set the units; its profile is not used.
pub struct Profiler {
    settings: Settings,
    selection: Selection,
    resolution: Option<Resolution>,
    candidates: Candidates,
    components: Vec<Component>,
    form: AnyForm,
}

enum AnyForm {
    Whittle(Whittle),
    Dense(Dense),
}

/// What some sensors resolve, the heights to fit, and the terms of their covariance.
fn terms(selection: &Selection, settings: &Settings) -> (Option<Resolution>, Candidates, Vec<Component>) {
    let resolution = Resolution::of(&selection.system);
    let candidates = Candidates::new(&selection.system, settings.heights.as_deref(), resolution);
    let components = Component::list(&candidates, settings.dome, selection.stars.len());
    (resolution, candidates, components)
}

/// Unlike sensors are all fitted, densely, if the planner allows. Else some are better than none.
/// Those that differ only in their places are fitted by their spectra, unless a dense fit is as quick.
fn select(system: &System, settings: &Settings, context: Context) -> Result<Selection> {
    let every = Selection::every(system)?;
    let Ok(alike) = Selection::spectral(system) else { return Ok(every) };
    let matrices = Dense::matrices(terms(&every, settings).2.len());
    let is_one_grid = |guide: &Probe| guide.sensor.mask().across() == alike.across();
    let is_only_turned = alike.stars == every.stars && every.system.guides.iter().all(is_one_grid);
    let is_spectral = every.is_alike() || (is_only_turned && every.system.measurements() > QUICK_DENSE);
    let is_dense =
        !is_spectral && Planner::new(&every.system, context).profiling(matrices) == tomography::Form::Dense;
    Ok(if is_dense { every } else { alike })
}

impl Profiler {
    /// Chooses the sensors, the heights and the form of the likelihood, and computes the covariances.
    pub fn new(system: &System, settings: &Settings, context: Context) -> Result<Self> {
        let is_slodar = settings.method == Method::Slodar;
        if is_slodar && settings.fit_outer_scale {
            return Err(Failure::Invalid("the outer scale is fitted by likelihood, not by slodar".into()));
        }
        let selection = match (is_slodar, settings.like_sensors_only) {
            (true, _) => Selection::alike(system)?,
            (false, true) => Selection::spectral(system)?,
            (false, false) => select(system, settings, context)?,
        };
        let (resolution, candidates, components) = terms(&selection, settings);
        let grid = if is_slodar { Grid::Padded } else { selection.grid };
        let form = match selection.is_spectral {
            true => AnyForm::Whittle(Whittle::new(&selection.system, &components, grid, context)?),
            false => AnyForm::Dense(Dense::new(&selection.system, &components, context)?),
        };
        Ok(Self { settings: settings.clone(), selection, resolution, candidates, components, form })
    }

    /// The sensors that take part.
    pub fn selection(&self) -> &Selection {
        &self.selection
    }

    pub(crate) fn has_dome(&self) -> bool {
        self.settings.dome
    }

    /// What the stars resolve, if they are in more than one direction.
    pub fn resolution(&self) -> Option<Resolution> {
        self.resolution
    }

    /// Fits a record of so many `frames`.
    ///
    /// `read` must hand every frame, in order, to the function that it is given: finite values of
    /// the whole system, in metres and radians, one frame a column.
    pub fn measure<Error: From<Failure>>(
        &self,
        frames: usize,
        read: impl FnOnce(&mut dyn FnMut(View)) -> Result<(), Error>,
        context: Context,
    ) -> Result<Measurement, Error> {
        let measurement =
            self.measure_weighted(frames, |add| read(&mut |frames| add(frames, None)), context)?;
        let cause = "the data look like noise alone: no turbulence was found at any height";
        if measurement.has_turbulence { Ok(measurement) } else { Err(Failure::Invalid(cause.into()).into()) }
    }

    /// [`measure`](Self::measure) for frames with gaps, which also gives an answer for noise alone.
    ///
    /// With any frames may come their weights: what each value's deviation from its mean has been
    /// multiplied by, which is zero where it is missing. Gaps then bias nothing but the noise, even
    /// if they come in patches.
    pub fn measure_weighted<Error: From<Failure>>(
        &self,
        frames: usize,
        read: impl FnOnce(&mut dyn FnMut(View, Option<View>)) -> Result<(), Error>,
        context: Context,
    ) -> Result<Measurement, Error> {
        context.record("profile", if self.selection.is_spectral { "spectral" } else { "dense" }, false);
        Ok(match &self.form {
            AnyForm::Whittle(form) if self.settings.method == Method::Slodar => {
                self.by_least_squares(form, &self.gather(form, frames, read)?, context)?
            }
            AnyForm::Whittle(form) => self.by_likelihood(form, &self.gather(form, frames, read)?, context)?,
            AnyForm::Dense(form) => self.by_likelihood(form, &self.gather(form, frames, read)?, context)?,
        })
    }

    /// How badly the best profile fits some frames with no offsets: lower is better.
    ///
    /// It is the negative log-likelihood, doubled, for each value. Only differences mean anything, as
    /// between two readings of the same file. Also gives the number of values that it rests on.
    pub fn deviance(&self, frames: View, context: Context) -> Result<(f64, f64)> {
        self.deviance_at(frames, Detail::Sketch, context)
    }

    /// [`deviance`](Self::deviance) over every spatial frequency, and not just some. It is slower, but a
    /// reading that only moves power from one frequency to another then gains nothing by chance.
    pub fn whole_deviance(&self, frames: View, context: Context) -> Result<(f64, f64)> {
        self.deviance_at(frames, Detail::Full, context)
    }

    /// The sensor that is most evidently out of place, in frames with no offsets that gave this `measurement`.
    pub fn misregistration(
        &self,
        system: &System,
        measurement: &Measurement,
        frames: View,
        context: Context,
    ) -> Result<Option<Misregistration>> {
        let largest = |own: &Self, form: &Whittle, profile: &Parameters| {
            let are_fine = own.candidates.bin.is_some();
            Misregistration::largest(&own.selection, (form, &own.components), profile, are_fine, frames)
        };
        if let (AnyForm::Whittle(form), Method::Likelihood) = (&self.form, self.settings.method) {
            return largest(self, form, &measurement.parameters);
        }
        if Selection::to_register(system).is_err() {
            return Ok(None);
        }
        let own =
            Self::new(system, &Settings { like_sensors_only: true, ..Settings::default() }, context.quiet())?;
        let AnyForm::Whittle(form) = &own.form else { return Ok(None) };
        largest(&own, form, &own.fit(form, &own.statistic(form, frames), None, context.quiet())?.parameters)
    }

    /// That of some frames with no offsets.
    fn statistic<Form: Likelihood>(&self, form: &Form, frames: View) -> Form::Statistic {
        let mut statistic = form.zero();
        form.add_frames(&mut statistic, 1.0 / frames.ncols() as f64, self.selection.prepare(frames).as_ref());
        dither(form, &mut statistic, self.selection.stars.len());
        statistic
    }

    fn deviance_at(&self, frames: View, detail: Detail, context: Context) -> Result<(f64, f64)> {
        match &self.form {
            AnyForm::Whittle(form) => self.quick_fit(form, frames, detail, context),
            AnyForm::Dense(form) => self.quick_fit(form, frames, detail, context),
        }
    }

    fn quick_fit<Form: Likelihood>(
        &self,
        form: &Form,
        frames: View,
        detail: Detail,
        context: Context,
    ) -> Result<(f64, f64)> {
        let statistic = self.statistic(form, frames);
        let scoring = self.scoring(form, &statistic, detail);
        let size = form.size(detail);
        let steps = if detail == Detail::Sketch { SKETCH_STEPS } else { 3 * SKETCH_STEPS };
        let minimum = scoring.minimise(scoring.first_guess()?, steps, 1e-3 * size, context.quiet())?;
        Ok((minimum.value / size, size))
    }

    fn scoring<'a, Form: Likelihood>(
        &self,
        form: &'a Form,
        statistic: &'a Form::Statistic,
        detail: Detail,
    ) -> Scoring<'a, Form> {
        Scoring { form, statistic, sensors: self.selection.stars.len(), detail }
    }

    fn gather<Form: Likelihood, Error>(
        &self,
        form: &Form,
        frames: usize,
        read: impl FnOnce(&mut dyn FnMut(View, Option<View>)) -> Result<(), Error>,
    ) -> Result<Summary<Form::Statistic>, Error> {
        let mut moments = Moments::new(form, self.selection.system.measurements(), frames.max(1));
        read(&mut |frames, weights| {
            moments.add(self.selection.prepare(frames).as_ref());
            weights
                .iter()
                .for_each(|&weights| moments.add_weights(self.selection.picked(weights, |_| ()).as_ref()));
        })?;
        let mut summary = moments.summary();
        summary
            .statistics
            .iter_mut()
            .for_each(|statistic| dither(form, statistic, self.selection.stars.len()));
        Ok(summary)
    }

    fn by_least_squares(
        &self,
        form: &Whittle,
        summary: &Summary<Field>,
        context: Context,
    ) -> Result<Measurement> {
        // Whether the system describes the data is a matter for the best fit, not for this one.
        let best = self.fit(form, &summary.statistics[0], None, context)?;
        let assessment = self.assess(form, summary, best, context)?;
        let ground = self.resolution.map_or(f64::INFINITY, |resolution| resolution.step / 2.0);
        let fits = slodar::fit(form, &self.components, ground, &summary.statistics, context)?;
        Ok(Measurement::new(&self.candidates, Assessment { fits, ..assessment }))
    }

    fn by_likelihood<Form: Likelihood>(
        &self,
        form: &Form,
        summary: &Summary<Form::Statistic>,
        context: Context,
    ) -> Result<Measurement> {
        let statistics = &summary.statistics;
        let system = &self.selection.system;
        let mut best = self.fit(form, &statistics[0], None, context)?;
        let estimate = || {
            outer_scale::estimate(
                form,
                (system, &self.components),
                statistics,
                best.parameters.clone(),
                10.0 * TOLERANCE,
                context,
            )
        };
        let outer_scale = self.settings.fit_outer_scale.then(estimate).transpose()?.flatten();
        let rebuilt = outer_scale
            .map(|scale| form.rebuilt(&with_outer_scale(system, scale.value), &self.components, context))
            .transpose()?;
        if let Some(form) = &rebuilt {
            best = self.fit(form, &statistics[0], Some(best.parameters), context)?;
        }
        let assessment = self.assess(rebuilt.as_ref().unwrap_or(form), summary, best, context)?;
        Ok(Measurement { outer_scale, ..Measurement::new(&self.candidates, assessment) })
    }

    fn fit<Form: Likelihood>(
        &self,
        form: &Form,
        statistic: &Form::Statistic,
        start: Option<Parameters>,
        context: Context,
    ) -> Result<Minimum> {
        let scoring = self.scoring(form, statistic, Detail::Full);
        let sketch = self.scoring(form, statistic, Detail::Sketch);
        let mut start = start.map_or_else(|| scoring.first_guess(), Ok)?;
        // The early steps need not see every frequency.
        if form.size(Detail::Sketch) < 0.2 * form.size(Detail::Full) {
            start = sketch.minimise(start, MOST_STEPS, 1e-4 * form.size(Detail::Sketch), context)?.parameters;
        }
        scoring.minimise(start, MOST_STEPS, TOLERANCE.max(1e-7 * form.size(Detail::Full)), context)
    }

    fn assess<Form: Likelihood>(
        &self,
        form: &Form,
        summary: &Summary<Form::Statistic>,
        Minimum { parameters: best, status, .. }: Minimum,
        context: Context,
    ) -> Result<Assessment> {
        let evaluation =
            form.evaluate(&best, &summary.statistics.iter().collect::<Vec<_>>(), Detail::Full)?;
        let mut fits = vec![best.clone()];
        for replicate in 1..summary.statistics.len() {
            fits.push(best.moved(1.0, &scoring_step(&best, &evaluation, replicate, 0.0, context)?.0));
        }
        // Fisher's error for independent frames and known neighbours: no true error is smaller.
        let information = |index: usize| evaluation.fisher()[(index, index)] * summary.frames as f64 / 2.0;
        let floors = (0..self.components.len()).map(|index| information(index).sqrt().recip()).collect();
        let size = form.size(Detail::Full);
        let order = if let AnyForm::Whittle(form) = &self.form { form.order() as f64 } else { size };
        let smooth_power = form.smooth_power(&form.expected(&best));
        let goodness = Goodness::new(&evaluation, size, order, summary, smooth_power, status);
        Ok(Assessment { fits, floors, goodness, turbulence_shares: self.turbulence_shares(form, &best) })
    }

    /// Each sensor is taken to have its share of the turbulence's power by its values and its stated noise.
    fn turbulence_shares<Form: Likelihood>(&self, form: &Form, fit: &Parameters) -> Vec<f64> {
        let powers: Vec<f64> = form
            .components()
            .par_iter()
            .zip(&fit.strengths)
            .map(|(own, strength)| strength * form.power(own))
            .collect();
        let (turbulence, noises) = powers.split_at(fit.first_noise());
        let system = &self.selection.system;
        let weight = |(star, guide): (usize, &Probe)| {
            guide.sensor.values() as f64 / system.noise_operator().level(star).powi(2)
        };
        let weights: Vec<f64> = system.guides.iter().enumerate().map(weight).collect();
        let unit = turbulence.iter().sum::<f64>() / weights.iter().sum::<f64>();
        weights
            .iter()
            .zip(noises)
            .map(|(weight, noise)| unit * weight / (unit * weight + noise).max(f64::MIN_POSITIVE))
            .collect()
    }
}
