//! From a stream of frames to a measured profile.

use altomo_geometry::Probe;
use altomo_numerics::{Context, Failure, Result, View, dense};
use altomo_tomography::{self as tomography, Planner, System, ranges};

use crate::adaptation::{Setup, minimum};
use crate::assessment::Assessment;
use crate::components::{Component, DOME_SCALES};
use crate::dense::Dense;
use crate::heights::Candidates;
use crate::jackknife::Replicates;
use crate::likelihood::{Detail, Likelihood};
use crate::nuisance::{FittedNuisances, Nuisance};
use crate::scoring;
use crate::whittle::{Grid, Whittle};
use crate::{Frames, Goodness, Measurement, Misregistration, Resolution, Selection, slodar};

/// Steps that suffice to compare two conventions for the data.
const SKETCH_STEPS: usize = 4;

/// A dense fit of this many values takes about a second.
const QUICK_DENSE: usize = 500;

/// The method by which a profile is fitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Maximum likelihood.
    #[default]
    Likelihood,
    /// Two-step least squares on covariance maps. It needs like sensors, and fits no gains.
    Slodar,
}

/// What a [`Profiler`] fits, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The method.
    pub method: Method,
    /// Distinct heights to use as they are. `None` fits finely, and bins to what the stars resolve.
    pub heights: Option<Vec<f64>>,
    /// Uses only the largest group of like sensors, which is much quicker than a dense fit.
    pub like_sensors_only: bool,
    /// Fits turbulence inside the dome, even if the data do not ask for it.
    pub dome: bool,
    /// Fits the outer scale wherever the data constrain it, even if they agree with the system's.
    pub fit_outer_scale: bool,
}

impl Settings {
    fn fitted(&self) -> FittedNuisances {
        let dome = (0..DOME_SCALES.len()).filter(|_| self.dome);
        dome.fold(FittedNuisances::default(), |fitted, scale| fitted.with(Nuisance::Dome(scale), Some(0.0)))
    }
}

/// A telescope's covariances, ready to fit any number of records.
///
/// The system's r0 and noise only set the units and the weights.
pub struct Profiler {
    method: Method,
    pub(crate) setup: Setup,
    form: AnyForm,
}

enum AnyForm {
    Whittle(Whittle),
    Dense(Dense),
}

/// Evaluates an expression that is generic over the form of the likelihood.
macro_rules! with_form {
    ($any:expr, |$form:ident| $body:expr) => {
        match &$any {
            AnyForm::Whittle($form) => $body,
            AnyForm::Dense($form) => $body,
        }
    };
}

/// The heights to fit, and the terms of the sensors' covariance.
fn terms(selection: &Selection, settings: &Settings) -> (Candidates, Vec<Component>) {
    let system = &selection.system;
    let candidates = Candidates::new(system, settings.heights.as_deref(), Resolution::of(system));
    let components = settings.fitted().components(&candidates, selection.stars.len());
    (candidates, components)
}

/// All the sensors for a dense fit, if they are unlike and the planner allows it; else the largest like group.
///
/// Sensors that differ only in registration are fitted by their spectra, unless a dense fit is as quick.
fn select(system: &System, settings: &Settings, context: Context) -> Result<Selection> {
    let every = Selection::every(system)?;
    let Ok(alike) = Selection::spectral(system) else { return Ok(every) };
    let matrices = Dense::matrices(terms(&every, settings).1.len());
    let is_one_grid = |guide: &Probe| guide.sensor.mask().across() == alike.across();
    let is_only_rotated = alike.stars == every.stars && every.system.guides.iter().all(is_one_grid);
    let is_spectral = every.is_alike() || (is_only_rotated && every.system.measurements() > QUICK_DENSE);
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
        let (candidates, components) = terms(&selection, settings);
        let grid = if is_slodar { Grid::Padded } else { selection.grid };
        let form = match selection.is_spectral {
            true => AnyForm::Whittle(Whittle::new(&selection.system, &components, grid, context)?),
            false => AnyForm::Dense(Dense::new(&selection.system, &components, context)?),
        };
        let wants_outer_scale = settings.fit_outer_scale;
        let setup = Setup { selection, candidates, fitted: settings.fitted(), wants_outer_scale };
        Ok(Self { method: settings.method, setup, form })
    }

    /// The sensors that take part.
    pub fn selection(&self) -> &Selection {
        &self.setup.selection
    }

    /// The height resolution of the stars, if they are in more than one direction.
    pub fn resolution(&self) -> Option<Resolution> {
        Resolution::of(&self.selection().system)
    }

    /// Fits a record of this many `frames`.
    ///
    /// `read` must hand every frame, in order, to the function that it is given: finite values of
    /// the whole system, in metres and radians, one frame a column.
    pub fn measure<Error: From<Failure>>(
        &self,
        frames: usize,
        read: impl FnOnce(&mut dyn FnMut(View)) -> Result<(), Error>,
        context: Context,
    ) -> Result<Measurement, Error> {
        let read = |add: &mut dyn FnMut(Frames)| {
            read(&mut |values| add(Frames::new(values, &vec![0; values.ncols()])))
        };
        let (measurement, _) = self.fit(frames, read, context)?;
        let cause = "the data look like noise alone: no turbulence was found at any height";
        if measurement.has_turbulence { Ok(measurement) } else { Err(Failure::Invalid(cause.into()).into()) }
    }

    /// Fits a record like [`measure`](Self::measure), but accepts frames with gaps, and frames of noise alone.
    ///
    /// If the data require another outer scale, dome or field rotation, the profiler for those is returned too.
    pub fn fit<Error: From<Failure>>(
        &self,
        frames: usize,
        read: impl FnOnce(&mut dyn FnMut(Frames)) -> Result<(), Error>,
        context: Context,
    ) -> Result<(Measurement, Option<Self>), Error> {
        let setup = &self.setup;
        context.record("profile", if setup.selection.is_spectral { "spectral" } else { "dense" }, false);
        let (assessment, form) = match &self.form {
            AnyForm::Whittle(form) if self.method == Method::Slodar => {
                let summary = setup.gather(form, frames, read)?;
                let ground = self.resolution().map_or(f64::INFINITY, |resolution| resolution.step / 2.0);
                let mut fits = slodar::fit(form, ground, &summary.statistics, context)?;
                let fits = Replicates::new(fits.remove(0), fits);
                // Whether the system describes the data is a matter for the best fit, not for this one.
                (Assessment { fits, ..setup.plain(form, &summary, context)? }, None)
            }
            AnyForm::Whittle(form) => {
                let (assessment, form) = setup.adapted(form, &setup.gather(form, frames, read)?, context)?;
                (assessment, form.map(AnyForm::Whittle))
            }
            AnyForm::Dense(form) => {
                let (assessment, form) = setup.adapted(form, &setup.gather(form, frames, read)?, context)?;
                (assessment, form.map(AnyForm::Dense))
            }
        };
        let fitted = assessment.fitted;
        let adapted =
            form.map(|form| Self { method: self.method, setup: Setup { fitted, ..setup.clone() }, form });
        Ok((Measurement::new(&setup.candidates, &setup.selection.system, assessment), adapted))
    }

    /// How well the best profile fits some frames, with the nuisances as they are.
    pub fn goodness(&self, frames: View, context: Context) -> Result<Goodness> {
        let read = |add: &mut dyn FnMut(Frames)| {
            add(Frames::new(frames, &vec![0; frames.ncols()]));
            Ok::<(), Failure>(())
        };
        with_form!(self.form, |form| {
            let summary = self.setup.gather(form, frames.ncols(), read)?;
            Ok(self.setup.plain(form, &summary, context)?.goodness)
        })
    }

    /// For each frame without static offsets, how badly the sensors predict each other under this `measurement`.
    pub fn disagreements(&self, measurement: &Measurement, frames: View) -> Result<Vec<f64>> {
        let parameters = &measurement.parameters;
        let mut prepared = self.selection().prepare(frames);
        for (own, gain) in ranges(&self.selection().system.guides).into_iter().zip(&parameters.log_gains) {
            dense::scale(prepared.subrows_mut(own.start, own.len()), (-gain).exp());
        }
        with_form!(self.form, |form| form.disagreements(parameters, prepared.as_ref()))
    }

    /// For each of some `samples` of frames without static offsets, how far its statistic is from the best profile near
    /// this `measurement`. Its field rotation may be undone, and one of the selected sensors may be `shifted`.
    ///
    /// It is in the unit of one frame's likelihood. Unlike that, it can compare frames that were put together in different ways.
    pub fn distances(
        &self,
        measurement: &Measurement,
        samples: &[View],
        shifted: Option<usize>,
        context: Context,
    ) -> Result<Vec<f64>> {
        with_form!(self.form, |form| self.setup.distances(
            form,
            &measurement.parameters,
            samples,
            shifted,
            context
        ))
    }

    /// The deviance of the best profile on frames without static offsets, and the number of values that it counts.
    ///
    /// It is twice the negative log-likelihood per value, so lower is better. Only differences mean anything, as
    /// between two conventions for the same file.
    pub fn deviance(&self, frames: View, context: Context) -> Result<(f64, f64)> {
        self.deviance_at(frames, Detail::Sketch, context)
    }

    /// The [`deviance`](Self::deviance) over every spatial frequency, and not just a sample. It is slower, but a
    /// convention that only moves power between frequencies then gains nothing by chance.
    pub fn full_deviance(&self, frames: View, context: Context) -> Result<(f64, f64)> {
        self.deviance_at(frames, Detail::Full, context)
    }

    /// The most significantly misregistered sensor, in the offset-free frames that gave this `measurement`.
    pub fn misregistration(
        &self,
        system: &System,
        measurement: &Measurement,
        frames: View,
        context: Context,
    ) -> Result<Option<Misregistration>> {
        if let (AnyForm::Whittle(form), Method::Likelihood) = (&self.form, self.method) {
            return Misregistration::largest(&self.setup, form, &measurement.parameters, frames);
        }
        if Selection::to_register(system).is_err() {
            return Ok(None);
        }
        let own =
            Self::new(system, &Settings { like_sensors_only: true, ..Settings::default() }, context.quiet())?;
        let AnyForm::Whittle(form) = &own.form else { return Ok(None) };
        let best = minimum(form, &own.setup.statistic(form, frames), None, context.quiet())?;
        Misregistration::largest(&own.setup, form, &best.model, frames)
    }

    fn deviance_at(&self, frames: View, detail: Detail, context: Context) -> Result<(f64, f64)> {
        let steps = if detail == Detail::Sketch { SKETCH_STEPS } else { 3 * SKETCH_STEPS };
        with_form!(self.form, |form| {
            let statistic = self.setup.statistic(form, frames);
            let size = form.size(detail);
            let best = scoring::fit(form, &statistic, detail, None, steps, 1e-3 * size, context.quiet())?;
            Ok((best.value() / size, size))
        })
    }
}
