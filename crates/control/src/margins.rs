//! Stability margins: how wrong the interaction matrix may be before the loop diverges.

use altomo_geometry::Point;
use altomo_numerics::{Context, Result, View, dense};
use altomo_tomography::System;

use crate::mirrors::shifted_guides;
use crate::poles::{Poles, are_within, bisect};
use crate::recursion::Feedback;
use crate::{Controller, Law, Mirrors};

/// The greatest factor on the sensors' gain that is tried.
const MAX_SENSOR_GAIN: f64 = 20.0;
/// The step and the bisections of the search in gain: where the poles are known, and where each trial is costly.
const GAIN_SEARCH: [(f64, usize); 2] = [(0.05, 12), (0.5, 5)];
/// The greatest shift that is tried, and the search's step, in the finest sensor's subapertures.
const MAX_SHIFT: f64 = 2.0;
const SHIFT_STEP: f64 = 0.25;
/// No real loop is calibrated better than this, in gain and in subapertures, so a smaller margin is unsafe.
const MIN_GAIN_MARGIN: f64 = 0.1;
const MIN_SHIFT_MARGIN: f64 = 0.05;
const AXES: [Point; 4] = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]];

/// The calibration errors, one at a time, up to which a loop is stable.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Margins {
    /// Whether the loop is stable if the interaction matrix is right.
    pub is_stable: bool,
    /// Whether the loop also tolerates a gain error of 10% and a shift of 0.05 subapertures.
    pub is_safe: bool,
    /// The lowest and the highest stable factor on the gain of all sensors. The search ends at 0 and at 20.
    pub sensor_gains: [f64; 2],
    /// The largest stable shift of all sensors along ±x or ±y, in metres. The search ends at two subapertures.
    pub shift: f64,
}

impl Margins {
    /// The margins of a `control` matrix from the `system`'s measurements to commands. In open loop, give no `mirrors`.
    pub fn new(
        law: &Law,
        control: View,
        system: &System,
        mirrors: Option<&Mirrors>,
        context: Context,
    ) -> Result<Self> {
        MatrixLoop { law, control, system, mirrors, context }.tried(|trials| trials.margins(system, context))
    }
}

impl Controller<'_> {
    /// The stability margins of the controller's loop.
    pub fn margins(&self, context: Context) -> Result<Margins> {
        if self.plant.has_filter() {
            return self.filter_margins(context);
        }
        self.matrix_loop(context)?.tried(|trials| trials.margins(self.plant.telescope(), context))
    }

    /// The stability margins of a matrix's loop, or `None` if it is safe. Confirming that takes a tenth of the time.
    pub fn margins_if_unsafe(&self, context: Context) -> Result<Option<Margins>> {
        let system = self.plant.telescope();
        self.matrix_loop(context)?.tried(|trials| match trials.is_safe(system)? {
            true => Ok(None),
            false => Ok(Some(trials.margins(system, context)?).filter(|margins| !margins.is_safe)),
        })
    }

    fn matrix_loop<'a>(&'a self, context: Context<'a>) -> Result<MatrixLoop<'a>> {
        let control = self.control(context)?;
        let system = self.plant.telescope();
        Ok(MatrixLoop { law: &self.law, control, system, mirrors: self.mirrors_in_loop(), context })
    }
}

/// A loop, to be tried with errors in its interaction matrix.
pub(crate) trait Trials {
    /// Whether each trial of a gain takes long.
    fn are_costly(&self) -> bool;

    /// Whether the loop is stable if all sensors' gain is `1 + error` times the assumed one.
    fn tolerates_gain(&self, error: f64) -> Result<bool>;

    /// Whether the loop is stable after a shift of all sensors, in metres.
    fn tolerates_shift(&self, shift: Point) -> Result<bool>;

    fn margins(&self, system: &System, context: Context) -> Result<Margins> {
        if !self.tolerates_gain(0.0)? {
            return Ok(Margins { is_stable: false, is_safe: false, sensor_gains: [1.0; 2], shift: 0.0 });
        }
        let search = GAIN_SEARCH[usize::from(self.are_costly())];
        let lower = first_failure(search, 1.0, |error| self.tolerates_gain(-error))?;
        let higher = first_failure(search, MAX_SENSOR_GAIN - 1.0, |error| self.tolerates_gain(error))?;
        let pitch = system.finest().pitch();
        let mut shift = MAX_SHIFT;
        for (done, axis) in AXES.into_iter().enumerate() {
            context.report("margins of stability", done, 4)?;
            let is_stable = |shift: f64| self.tolerates_shift(axis.map(|sign| sign * shift * pitch));
            // Only a direction that is worse than those before needs a search.
            if done == 0 || !is_stable(shift)? {
                shift = first_failure((SHIFT_STEP, 5), shift, is_stable)?;
            }
        }
        Ok(Margins {
            is_stable: true,
            is_safe: lower.min(higher) >= MIN_GAIN_MARGIN && shift >= MIN_SHIFT_MARGIN,
            sensor_gains: [1.0 - lower, 1.0 + higher],
            shift: shift * pitch,
        })
    }

    /// Whether the loop is stable at each of the minimum margins.
    fn is_safe(&self, system: &System) -> Result<bool> {
        let mut is_safe = true;
        for error in [0.0, -MIN_GAIN_MARGIN, MIN_GAIN_MARGIN] {
            is_safe = is_safe && self.tolerates_gain(error)?;
        }
        for axis in AXES {
            is_safe = is_safe
                && self
                    .tolerates_shift(axis.map(|sign| sign * MIN_SHIFT_MARGIN * system.finest().pitch()))?;
        }
        Ok(is_safe)
    }
}

/// A control matrix in its loop.
struct MatrixLoop<'a> {
    law: &'a Law,
    control: View<'a>,
    system: &'a System,
    mirrors: Option<&'a Mirrors>,
    context: Context<'a>,
}

struct MatrixTrials<'a> {
    tried: &'a MatrixLoop<'a>,
    nominal: Option<&'a Feedback>,
    poles: Poles<'a>,
}

impl MatrixLoop<'_> {
    fn tried<T>(&self, work: impl FnOnce(&MatrixTrials) -> Result<T>) -> Result<T> {
        let nominal = self.feedback([0.0; 2])?;
        let poles = Poles::new(self.law, nominal.as_slice(), self.context)?;
        work(&MatrixTrials { tried: self, nominal: nominal.as_ref(), poles })
    }

    /// `control · interaction` after a shift of all sensors, in metres. An open loop has no feedback.
    fn feedback(&self, shift: Point) -> Result<Option<Feedback>> {
        let Some(mirrors) = self.mirrors else { return Ok(None) };
        let interaction = mirrors.seen_by(&shifted_guides(self.system, shift), self.context)?;
        Feedback::new(self.law, self.control, interaction.as_ref(), self.law.delay(), self.context).map(Some)
    }
}

impl Trials for MatrixTrials<'_> {
    fn are_costly(&self) -> bool {
        !self.poles.are_known()
    }

    fn tolerates_gain(&self, error: f64) -> Result<bool> {
        if error == 0.0 {
            Ok(are_within(1.0, self.tried.law, 1.0, &[]))
        } else {
            self.poles.are_stable(error)
        }
    }

    fn tolerates_shift(&self, shift: Point) -> Result<bool> {
        let (Some(mut error), Some(nominal)) = (self.tried.feedback(shift)?, self.nominal) else {
            return Ok(true);
        };
        for (own, nominal) in error.by_group.iter_mut().zip(&nominal.by_group) {
            dense::add_matrix(own.as_mut(), -1.0, nominal.as_ref());
        }
        Poles::new(self.tried.law, &[error], self.tried.context)?.are_stable(1.0)
    }
}

/// The smallest error, up to `max`, at which a loop is unstable. The search steps outwards and then bisects.
fn first_failure(
    (step, halvings): (f64, usize),
    max: f64,
    is_stable: impl Fn(f64) -> Result<bool>,
) -> Result<f64> {
    let mut good = 0.0;
    while good < max {
        let next = max.min(good + step);
        if !is_stable(next)? {
            return bisect([good, next], halvings, is_stable);
        }
        good = next;
    }
    Ok(max)
}
