//! Whether a fitted profile's sensors are where the system says.

use altomo_geometry::Displacement;
use altomo_numerics::{Result, View, dense};

use super::step::{Freedom, Scene, Step};
use crate::Selection;
use crate::components::{Component, Parameters};
use crate::errors::jackknife_error;
use crate::moments::MIN_FRAMES_FOR_BLOCKS;
use crate::whittle::Whittle;

/// More frames would show displacements too small to matter.
const FRAMES: usize = 60;
/// A displacement is evident at so many error bars.
const ERROR_BARS: f64 = 3.5;

/// The sensor that is furthest out of place. One step of a fit gives it, so a large distance is understated.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Misregistration {
    /// Its star's place in the system.
    pub star: usize,
    /// How far it is from the others at the rim, in samples.
    pub samples: f64,
}

impl Misregistration {
    /// The largest that is evident in frames with no offsets, which `profile` was fitted to in this `form`.
    ///
    /// Unless its heights `are_fine`, heights that are all off by as much say nothing of the sensors.
    pub(crate) fn largest(
        selection: &Selection,
        (form, components): (&Whittle, &[Component]),
        profile: &Parameters,
        are_fine: bool,
        frames: View,
    ) -> Result<Option<Self>> {
        let stars = selection.stars.len();
        if stars < 2 || frames.ncols() < MIN_FRAMES_FOR_BLOCKS {
            return Ok(None);
        }
        let scene = Scene { system: &selection.system, form, components };
        let statistics =
            scene.statistics(selection.prepare(dense::spread_columns(frames, FRAMES).as_ref()).as_ref());
        let steps =
            scene.steps(&statistics, profile, Freedom { field_rotation: false, heights: are_fine })?;
        let evident = |place: usize| {
            let of = |step: &Step, number: usize| {
                let own = |other: &Displacement| other.numbers()[number];
                (stars as f64 * own(&step.sensors[place]) - step.sensors.iter().map(own).sum::<f64>())
                    / (stars - 1) as f64
            };
            let error =
                |number| jackknife_error(&steps[1..].iter().map(|step| of(step, number)).collect::<Vec<_>>());
            let [found, error] =
                [Displacement::from_fn(|number| of(&steps[0], number)), Displacement::from_fn(error)]
                    .map(|own| own.at_rim(&selection.system.guides[place].sensor));
            let clear = found.into_iter().zip(error).filter(|(found, error)| *found > ERROR_BARS * error);
            clear.map(move |(samples, _)| Self { star: selection.stars[place], samples })
        };
        Ok((0..stars).flat_map(evident).max_by(|a, b| a.samples.total_cmp(&b.samples)))
    }
}
