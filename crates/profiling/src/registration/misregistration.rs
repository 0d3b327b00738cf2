//! Whether a fitted profile's sensors are where the system says.

use altomo_geometry::Displacement;
use altomo_numerics::{Result, View, dense};

use super::step::{Adjustment, Freedom, Linearisation};
use crate::adaptation::Setup;
use crate::components::Parameters;
use crate::jackknife::jackknife_error;
use crate::moments::MIN_FRAMES_FOR_BLOCKS;
use crate::whittle::Whittle;

/// More frames would show displacements too small to matter.
const FRAMES: usize = 60;
/// A displacement is significant at this many error bars.
const ERROR_BARS: f64 = 3.5;

/// The most misregistered sensor. It comes from one step of a fit, so a large displacement is underestimated.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Misregistration {
    /// The star's index in the system.
    pub star: usize,
    /// The sensor's displacement from the others at the pupil's edge, in samples.
    pub samples: f64,
}

impl Misregistration {
    /// The largest that is significant in frames without static offsets, which `profile` was fitted to in this `form`.
    ///
    /// Unless the heights are finely sampled, a common error in them says nothing of the sensors.
    pub(crate) fn largest(
        setup: &Setup,
        form: &Whittle,
        profile: &Parameters,
        frames: View,
    ) -> Result<Option<Self>> {
        let selection = &setup.selection;
        let stars = selection.stars.len();
        if stars < 2 || frames.ncols() < MIN_FRAMES_FOR_BLOCKS {
            return Ok(None);
        }
        let linear = Linearisation { system: &selection.system, form };
        let statistics =
            linear.statistics(selection.prepare(dense::spread_columns(frames, FRAMES).as_ref()).as_ref());
        let freedom = Freedom { field_rotation: false, heights: setup.candidates.bin.is_some() };
        let steps = linear.steps(&statistics, profile, freedom)?;
        let significant = |index: usize| {
            let of = |step: &Adjustment, number: usize| {
                let own = |other: &Displacement| other.numbers()[number];
                (stars as f64 * own(&step.sensors[index]) - step.sensors.iter().map(own).sum::<f64>())
                    / (stars - 1) as f64
            };
            let error =
                |number| jackknife_error(&steps[1..].iter().map(|step| of(step, number)).collect::<Vec<_>>());
            let [found, error] =
                [Displacement::from_fn(|number| of(&steps[0], number)), Displacement::from_fn(error)]
                    .map(|own| own.at_rim(&selection.system.guides[index].sensor));
            let clear = found.into_iter().zip(error).filter(|(found, error)| *found > ERROR_BARS * error);
            clear.map(move |(samples, _)| Self { star: selection.stars[index], samples })
        };
        Ok((0..stars).flat_map(significant).max_by(|a, b| a.samples.total_cmp(&b.samples)))
    }
}
