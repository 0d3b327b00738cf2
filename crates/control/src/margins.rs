//! How wrong the interaction matrix may be before the loop diverges.

use altomo_geometry::{Point, Probe};
use altomo_numerics::{Context, Result, View, dense};
use altomo_tomography::System;

use crate::mirrors::shifted;
use crate::poles::{Poles, are_within, edge};
use crate::recursion::Feedback;
use crate::{Law, Mirrors};

/// The greatest factor on the sensors' gain that is tried, and the step between those tried
/// with the halvings that follow: where the poles are known, and where each try is costly.
const MAX_SENSOR_GAIN: f64 = 20.0;
const GAIN_SEARCH: [(f64, usize); 2] = [(0.05, 12), (0.5, 5)];
/// The same for a shift, in the finest sensor's samples.
const MAX_SHIFT: f64 = 2.0;
const SHIFT_STEP: f64 = 0.25;
/// No real loop is known better than this, in gain and in samples, so a smaller margin is none.
const MIN_GAIN_MARGIN: f64 = 0.1;
const MIN_SHIFT_MARGIN: f64 = 0.05;
const AXES: [Point; 4] = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]];

/// The errors, one at a time, up to which a loop is stable.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Margins {
    /// Whether it is stable if the interaction matrix is right.
    pub is_stable: bool,
    /// Whether it also bears a tenth in gain and a twentieth of a sample in shift.
    pub is_safe: bool,
    /// The least and the greatest factor on the gain of all sensors. The search ends at 0 and at 20.
    pub sensor_gains: [f64; 2],
    /// The shift of all sensors against the mirrors, either way along x or y, in metres. The search ends at two samples.
    pub shift: f64,
}

impl Margins {
    /// For `control` from the `system`'s measurements to commands. `mirrors` is `None` if the sensors do not see them.
    pub fn new(
        law: &Law,
        control: View,
        system: &System,
        mirrors: Option<&Mirrors>,
        context: Context,
    ) -> Result<Self> {
        let pitch = system.finest().pitch();
        if !are_within(1.0, law, 1.0, &[]) {
            return Ok(Self { is_stable: false, is_safe: false, sensor_gains: [1.0; 2], shift: 0.0 });
        }
        let Some(mirrors) = mirrors else {
            return Ok(Self {
                is_stable: true,
                is_safe: true,
                sensor_gains: [0.0, MAX_SENSOR_GAIN],
                shift: MAX_SHIFT * pitch,
            });
        };
        let trials = Trials::new(law, control, system, mirrors, context)?;
        let poles = trials.poles()?;
        let (step, halvings) = GAIN_SEARCH[usize::from(!poles.are_known())];
        let lower = first_failure(step, 1.0, halvings, |error| poles.are_stable(-error))?;
        let higher = first_failure(step, MAX_SENSOR_GAIN - 1.0, halvings, |error| poles.are_stable(error))?;
        let mut samples = MAX_SHIFT;
        for (done, axis) in AXES.into_iter().enumerate() {
            context.report("margins of stability", done, 4)?;
            let bears = |samples: f64| trials.bears_shift(axis, samples);
            // Only a direction that is worse than those before needs a search.
            if done == 0 || !bears(samples)? {
                samples = first_failure(SHIFT_STEP, samples, 5, bears)?;
            }
        }
        Ok(Self {
            is_stable: true,
            is_safe: lower.min(higher) >= MIN_GAIN_MARGIN && samples >= MIN_SHIFT_MARGIN,
            sensor_gains: [1.0 - lower, 1.0 + higher],
            shift: samples * pitch,
        })
    }

    /// The same, but only of a loop that is not safe. To see that one is takes a tenth of the time.
    pub fn if_unsafe(
        law: &Law,
        control: View,
        system: &System,
        mirrors: Option<&Mirrors>,
        context: Context,
    ) -> Result<Option<Self>> {
        if let Some(mirrors) = mirrors.filter(|_| are_within(1.0, law, 1.0, &[]))
            && Trials::new(law, control, system, mirrors, context)?.bears_least()?
        {
            return Ok(None);
        }
        Ok(Some(Self::new(law, control, system, mirrors, context)?).filter(|margins| !margins.is_safe))
    }
}

/// A loop, to be tried with errors in its interaction matrix.
struct Trials<'a> {
    law: &'a Law,
    control: View<'a>,
    system: &'a System,
    mirrors: &'a Mirrors,
    /// `control · interaction`, for each age.
    nominal: Vec<Feedback>,
    context: Context<'a>,
}

impl<'a> Trials<'a> {
    fn new(
        law: &'a Law,
        control: View<'a>,
        system: &'a System,
        mirrors: &'a Mirrors,
        context: Context<'a>,
    ) -> Result<Self> {
        let trials = Self { law, control, system, mirrors, nominal: vec![], context };
        Ok(Self { nominal: vec![trials.through_loop([0.0; 2])?], ..trials })
    }

    fn through_loop(&self, shift: Point) -> Result<Feedback> {
        let guides: Vec<Probe> = self.system.guides.iter().map(|guide| shifted(guide, shift)).collect();
        let interaction = self.mirrors.seen_by(&guides, self.context)?;
        Feedback::new(self.law, self.control, interaction.as_ref(), self.law.delay(), self.context)
    }

    /// Those for an error in the sensors' gain.
    fn poles(&self) -> Result<Poles<'_>> {
        Poles::new(self.law, &self.nominal, self.context)
    }

    fn bears_shift(&self, axis: Point, samples: f64) -> Result<bool> {
        let mut feedback =
            self.through_loop(axis.map(|share| share * samples * self.system.finest().pitch()))?;
        for (own, nominal) in feedback.by_group.iter_mut().zip(&self.nominal[0].by_group) {
            dense::add_matrix(own.as_mut(), -1.0, nominal.as_ref());
        }
        Poles::new(self.law, &[feedback], self.context)?.are_stable(1.0)
    }

    /// Whether it bears each of the least margins.
    fn bears_least(&self) -> Result<bool> {
        let poles = self.poles()?;
        let bears_gains = poles.are_stable(-MIN_GAIN_MARGIN)? && poles.are_stable(MIN_GAIN_MARGIN)?;
        AXES.into_iter()
            .try_fold(bears_gains, |bears, axis| Ok(bears && self.bears_shift(axis, MIN_SHIFT_MARGIN)?))
    }
}

/// The least error, up to `most`, that a loop no longer `bears`.
fn first_failure(
    step: f64,
    most: f64,
    halvings: usize,
    mut bears: impl FnMut(f64) -> Result<bool>,
) -> Result<f64> {
    let mut good = 0.0;
    while good < most {
        let next = most.min(good + step);
        if !bears(next)? {
            return edge([good, next], halvings, bears);
        }
        good = next;
    }
    Ok(most)
}
