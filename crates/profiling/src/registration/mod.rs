//! Each sensor's turn, magnification, anamorphosis and shift against the others, fitted jointly with the profile.
//!
//! Steps in the profile and in the sensors' places alternate. They start on a coarse grid, where a
//! large displacement is a small part of a cell, and end on the sensors' own.

mod ground;
mod notice;
mod orientation;
mod stage;
mod step;

use altomo_geometry::{Anchored, Displacement};
use altomo_numerics::{Context, Failure, Result, View, dense};
use altomo_tomography::System;

use self::ground::Search;
pub use self::notice::Misregistration;
pub use self::orientation::{Orientation, orientations};
use self::stage::{Estimate, Settled, Stage};
use crate::Selection;
use crate::errors::jackknife_error;
use crate::moments::MIN_FRAMES_FOR_BLOCKS;

/// Cells across the pupil in the coarse stages, and the frames that they take.
const COARSE_CELLS: [usize; 2] = [8, 16];
const COARSE_FRAMES: usize = 120;
/// The last stage has no more cells. They place a larger sensor to a hundredth of a sample.
const MAX_CELLS: usize = 40;
/// How well the lowest turbulence is known to be at its stated height, in metres.
const GROUND_ERROR: f64 = 30.0;
/// No turbulence is lower than this, in metres, so shifts that would put it there are real.
const BELOW_GROUND: f64 = -100.0;
/// The field's turn is evident beyond so many error bars.
const ERROR_BARS: f64 = 3.0;
/// The field's turn shows as a shift of layers about so many metres up, which the model gives only to so many samples.
const HIGH_LAYER: f64 = 10_000.0;
const MODEL_SAMPLES: f64 = 0.012;
/// A fit that stretches a sensor further has lost its way.
const MAX_STRETCH: f64 = 0.25;

/// Where the sensors are, against where the system has them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Registration {
    /// The places in the system of the stars that took part.
    pub stars: Vec<usize>,
    /// How their sensors must be moved.
    pub sensors: Anchored,
    /// How far the stars must be turned about the axis, and its error bar, if that is evident.
    pub field_rotation: Option<[f64; 2]>,
    /// How far the shifts lower every height, to put the lowest turbulence where the system has it. It is `None` if
    /// most of the sensors agree without that, or there is no turbulence near.
    pub lowering: Option<f64>,
    /// Whether the steps came to rest.
    pub is_converged: bool,
}

impl Registration {
    /// Fits the largest group of like sensors to frames with no offsets, in order, from all through a record.
    pub fn new(system: &System, frames: View, context: Context) -> Result<Self> {
        if frames.ncols() < MIN_FRAMES_FOR_BLOCKS {
            return Err(Failure::Invalid(format!(
                "sensors are registered from at least {MIN_FRAMES_FOR_BLOCKS} sound frames, and there are {}",
                frames.ncols()
            )));
        }
        let selection = Selection::to_register(system)?;
        let frames = selection.prepare(frames);
        let few = dense::spread_columns(frames.as_ref(), COARSE_FRAMES);
        let finest = selection.across().min(MAX_CELLS);
        let mut estimate = Estimate::as_stated(selection.stars.len());
        for cells in COARSE_CELLS.into_iter().filter(|&cells| cells < finest) {
            Stage::new(&selection, &estimate, cells, Search::None, context)?.settle(
                &mut estimate,
                few.as_ref(),
                true,
            )?;
        }
        let sought = Stage::new(&selection, &estimate, finest, Search::Wide, context)?.settle(
            &mut estimate,
            few.as_ref(),
            true,
        )?;
        let search = if sought.has_ground { Search::Thin } else { Search::None };
        let mut stage = Stage::new(&selection, &estimate, finest, search, context)?;
        let mut settled = stage.settle(&mut estimate, frames.as_ref(), true)?;
        let levers = (0..selection.stars.len())
            .map(|place| stage.lift(place, HIGH_LAYER).at_rim(&selection.system.guides[place].sensor)[2]);
        let field_error =
            jackknife_error(&settled.replicates.iter().map(|own| own.field_rotation).collect::<Vec<_>>())
                .max(MODEL_SAMPLES / levers.fold(f64::MIN_POSITIVE, f64::max));
        let common_rotation = anchored(&selection, &stage, &estimate, &settled).0.common_rotation;
        let field_rotation = estimate.field_rotation - common_rotation;
        let is_turned = field_rotation.abs() > ERROR_BARS * field_error;
        if !is_turned {
            estimate.field_rotation = common_rotation;
            stage = Stage::new(&selection, &estimate, finest, search, context)?;
            settled = stage.settle(&mut estimate, frames.as_ref(), false)?;
        }
        let (sensors, lowering) = anchored(&selection, &stage, &estimate, &settled);
        Ok(Self {
            field_rotation: is_turned.then_some([field_rotation, field_error]),
            is_converged: settled.is_converged
                && estimate.sensors.iter().all(|own| own.stretch.abs() < MAX_STRETCH),
            stars: selection.stars.clone(),
            sensors,
            lowering,
        })
    }
}

/// An `estimate` in which most of the sensors stay, and how far it lowers every height if the ground must fix that.
///
/// The estimate has the lowest turbulence at its stated height. It may truly be at another, if more sensors then stay.
fn anchored(
    selection: &Selection,
    stage: &Stage,
    estimate: &Estimate,
    settled: &Settled,
) -> (Anchored, Option<f64>) {
    let sensors = Vec::from_iter(selection.system.guides.iter().map(|guide| &guide.sensor));
    let all = Vec::from_iter(0..sensors.len());
    let errors =
        Vec::from_iter(all.iter().map(|&place| error_bars(settled, place, stage.lift(place, GROUND_ERROR))));
    let raised = |height: f64| {
        let found = all.iter().map(|&place| estimate.sensors[place].plus(-height, stage.lift(place, 1.0)));
        Anchored::new(&sensors, &Vec::from_iter(found), &errors, None)
    };
    let pairs = all.iter().flat_map(|&second| (0..second).map(move |first| vec![first, second]));
    let heights = pairs.chain([all.clone()]).map(|some| stage.lowering(estimate, &some));
    let is_possible = |height: &f64| !settled.has_ground || stage.ground_level() + height > BELOW_GROUND;
    // Any two sensors agree along their baseline at some height, so it takes a third to show anything.
    let is_telling = |own: &Anchored| own.unshifted >= Some(sensors.len().min(3));
    let others = heights.filter(is_possible).map(raised).filter(is_telling);
    let pinned = raised(0.0);
    match others.max_by_key(|own| own.unshifted) {
        Some(other) if other.unshifted >= pinned.unshifted => (other, None),
        _ => {
            let is_fixed_by_ground = settled.has_ground && pinned.unshifted.is_none();
            (pinned, is_fixed_by_ground.then(|| stage.lowering(estimate, &all)))
        }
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
    let anamorphosis = own.anamorphosis.max(2.0 * usual);
    Displacement { turn: own.turn.max(usual), stretch: own.stretch.max(usual), anamorphosis, ..own }
}
