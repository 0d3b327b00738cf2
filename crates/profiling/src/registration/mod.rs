//! Each sensor's turn, magnification and shift against the first's, fitted jointly with the profile.
//!
//! Steps in the profile and in the sensors' places alternate. They start on a coarse grid, where a
//! large displacement is a small part of a cell, and end on the sensors' own.

mod displacement;
mod ground;
mod notice;
mod orientation;
mod stage;
mod step;

use altomo_numerics::{Context, Failure, Result, View, dense};
use altomo_tomography::System;

pub use self::displacement::Displacement;
use self::ground::Ground;
pub use self::notice::Misregistration;
pub use self::orientation::{Orientation, orientations};
use self::stage::{Estimate, Settled, Stage};
use crate::Selection;
use crate::measurement::jackknife_error;
use crate::moments::LEAST_FRAMES_FOR_BLOCKS;

/// Cells across the pupil in the coarse stages, and the frames that they take.
const COARSE_CELLS: [usize; 2] = [8, 16];
const COARSE_FRAMES: usize = 120;
/// The last stage has no more cells. They place a larger sensor to a hundredth of a sample.
const MOST_CELLS: usize = 40;
/// The field is taken to be turned if that is so many error bars.
const FIELD_ERROR_BARS: f64 = 3.0;
/// How well the lowest turbulence is known to be at the ground, in metres.
const GROUND_ERROR: f64 = 30.0;

/// Where the sensors are, against where the system has them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Registration {
    /// The places in the system of the stars that took part. The first one's sensor is the reference.
    pub stars: Vec<usize>,
    /// How each must be moved.
    pub displacements: Vec<Displacement>,
    /// The error bar of each of those numbers.
    pub errors: Vec<Displacement>,
    /// How far the stars must be turned about the axis, and its error bar, if that is evident.
    pub field_turn: Option<[f64; 2]>,
    /// Whether shifts that move every height were fixed by turbulence at the ground.
    pub has_ground: bool,
    /// Whether the steps came to rest.
    pub is_converged: bool,
}

impl Registration {
    /// Fits the largest group of like sensors to frames with no offsets, in order, from all through a record.
    pub fn new(system: &System, frames: View, context: Context) -> Result<Self> {
        if frames.ncols() < LEAST_FRAMES_FOR_BLOCKS {
            return Err(Failure::Invalid(format!(
                "sensors are registered from at least {LEAST_FRAMES_FOR_BLOCKS} sound frames, and there are {}",
                frames.ncols()
            )));
        }
        let selection = Selection::to_register(system)?;
        let frames = selection.prepare(frames);
        let few = dense::spread_columns(frames.as_ref(), COARSE_FRAMES);
        let finest = selection.across().min(MOST_CELLS);
        let mut estimate = Estimate::as_stated(selection.stars.len());
        for cells in COARSE_CELLS.into_iter().filter(|&cells| cells < finest) {
            Stage::new(&selection, &estimate, cells, Ground::Ignored, context)?.settle(
                &mut estimate,
                few.as_ref(),
                true,
            )?;
        }
        let sought = Stage::new(&selection, &estimate, finest, Ground::Sought, context)?.settle(
            &mut estimate,
            few.as_ref(),
            true,
        )?;
        let ground = if sought.has_ground { Ground::Thin } else { Ground::Ignored };
        let mut stage = Stage::new(&selection, &estimate, finest, ground, context)?;
        let mut settled = stage.settle(&mut estimate, frames.as_ref(), true)?;
        let field_error =
            jackknife_error(&settled.replicates.iter().map(|own| own.field_turn).collect::<Vec<_>>());
        let is_turned = estimate.field_turn.abs() > FIELD_ERROR_BARS * field_error && field_error > 0.0;
        if !is_turned {
            estimate.field_turn = 0.0;
            stage = Stage::new(&selection, &estimate, finest, ground, context)?;
            settled = stage.settle(&mut estimate, frames.as_ref(), false)?;
        }
        let error = |place: usize| error_bars(&settled, place, stage.lift(place, GROUND_ERROR));
        Ok(Self {
            errors: (0..selection.stars.len()).map(error).collect(),
            field_turn: is_turned.then_some([estimate.field_turn, field_error]),
            has_ground: settled.has_ground,
            is_converged: settled.is_converged,
            displacements: estimate.sensors,
            stars: selection.stars.clone(),
        })
    }
}

/// One sensor's, given what the ground's error would do to it.
fn error_bars(settled: &Settled, sensor: usize, of_ground: Displacement) -> Displacement {
    let own = Displacement::from_fn(|number| {
        let values: Vec<f64> =
            settled.replicates.iter().map(|own| own.sensors[sensor].numbers()[number]).collect();
        jackknife_error(&values).hypot(of_ground.numbers()[number] * f64::from(settled.has_ground))
    });
    // Five blocks can agree by chance. A turn and a stretch move the rim alike, so each bar is a check on the other.
    let usual = own.turn.hypot(own.stretch) / std::f64::consts::SQRT_2;
    Displacement { turn: own.turn.max(usual), stretch: own.stretch.max(usual), ..own }
}
