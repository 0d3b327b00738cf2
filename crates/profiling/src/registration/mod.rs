//! Each sensor's rotation, magnification, anamorphosis and shift relative to the others, fitted with the profile.
//!
//! Steps in the profile and in the sensors' registration alternate. They start on a coarse grid, where a
//! large displacement is a small part of a cell, and end on the sensors' own.

mod ground;
mod misregistration;
mod orientation;
mod stage;
mod step;

use altomo_geometry::{Anchored, Displacement};
use altomo_numerics::{Context, Failure, Matrix, Result, View, dense};
use altomo_tomography::System;

use self::ground::GroundSearch;
pub use self::misregistration::Misregistration;
pub use self::orientation::{Orientation, orientations};
use self::stage::{Settled, Stage};
use self::step::Adjustment;
use crate::Selection;
use crate::jackknife::jackknife_error;
use crate::moments::MIN_FRAMES_FOR_BLOCKS;

/// Cells across the pupil in the coarse stages, and the frames that they take.
const COARSE_CELLS: [usize; 2] = [8, 16];
const COARSE_FRAMES: usize = 120;
/// The last stage has no more cells. They register a larger sensor to a hundredth of a sample.
const MAX_CELLS: usize = 40;
/// How well the lowest turbulence is known to be at its stated height, in metres.
const GROUND_ERROR: f64 = 30.0;
/// No turbulence is lower than this, in metres, so shifts that would put it there are real.
const BELOW_GROUND: f64 = -100.0;
/// The field's rotation is significant beyond this many error bars.
const ERROR_BARS: f64 = 3.0;
/// The field's rotation shows as a shift of layers at about this height, which the model gives to `MODEL_SAMPLES`.
const HIGH_LAYER: f64 = 10_000.0;
const MODEL_SAMPLES: f64 = 0.012;
/// A fit that gives a sensor a larger log magnification has diverged.
const MAX_MAGNIFICATION: f64 = 0.25;

/// The sensors' fitted registration on the pupil, relative to the system's.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Registration {
    /// The indices in the system of the stars that took part.
    pub stars: Vec<usize>,
    /// The displacement that must be applied to each of their sensors.
    pub sensors: Anchored,
    /// The rotation of the asterism about the axis and its error bar, in radians, if it is significant.
    pub field_rotation: Option<[f64; 2]>,
    /// How far the shifts lower every height, to put the lowest turbulence where the system has it. It is `None` if
    /// most of the sensors agree without that, or there is no turbulence near.
    pub lowering: Option<f64>,
    /// Whether the steps converged.
    pub is_converged: bool,
}

impl Registration {
    /// Fits the largest group of like sensors to frames without static offsets, in order, from all through a record.
    pub fn new(system: &System, frames: View, context: Context) -> Result<Self> {
        if frames.ncols() < MIN_FRAMES_FOR_BLOCKS {
            return Err(Failure::Invalid(format!(
                "sensors are registered from at least {MIN_FRAMES_FOR_BLOCKS} usable frames, and there are {}",
                frames.ncols()
            )));
        }
        let selection = Selection::to_register(system)?;
        let frames = selection.prepare(frames);
        let few = dense::spread_columns(frames.as_ref(), COARSE_FRAMES);
        let finest = selection.across().min(MAX_CELLS);
        let sensors = vec![Displacement::default(); selection.stars.len()];
        // The sum of all the steps so far, in which the first sensor stays where it is.
        let mut estimate = Adjustment { sensors, field_rotation: 0.0 };
        let settle = |estimate: &mut Adjustment, cells, search, frames: &Matrix, fits_field| {
            let mut stage = Stage::new(&selection, estimate, cells, search, context)?;
            let settled = stage.settle(estimate, frames.as_ref(), fits_field)?;
            Result::Ok((stage, settled))
        };
        for cells in COARSE_CELLS.into_iter().filter(|&cells| cells < finest) {
            settle(&mut estimate, cells, GroundSearch::None, &few, true)?;
        }
        let has_ground = settle(&mut estimate, finest, GroundSearch::Wide, &few, true)?.1.has_ground;
        let search = if has_ground { GroundSearch::Thin } else { GroundSearch::None };
        let (mut stage, mut settled) = settle(&mut estimate, finest, search, &frames, true)?;
        let levers = (0..selection.stars.len())
            .map(|index| stage.lift(index, HIGH_LAYER).at_rim(&selection.system.guides[index].sensor)[2]);
        let field_error =
            jackknife_error(&settled.replicates.iter().map(|own| own.field_rotation).collect::<Vec<_>>())
                .max(MODEL_SAMPLES / levers.fold(f64::MIN_POSITIVE, f64::max));
        let common_rotation = anchored(&selection, &stage, &estimate, &settled).0.common_rotation;
        let field_rotation = estimate.field_rotation - common_rotation;
        let is_rotated = field_rotation.abs() > ERROR_BARS * field_error;
        if !is_rotated {
            estimate.field_rotation = common_rotation;
            drop(stage);
            (stage, settled) = settle(&mut estimate, finest, search, &frames, false)?;
        }
        let (sensors, lowering) = anchored(&selection, &stage, &estimate, &settled);
        Ok(Self {
            field_rotation: is_rotated.then_some([field_rotation, field_error]),
            is_converged: settled.is_converged
                && estimate.sensors.iter().all(|own| own.log_magnification.abs() < MAX_MAGNIFICATION),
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
    estimate: &Adjustment,
    settled: &Settled,
) -> (Anchored, Option<f64>) {
    let sensors = Vec::from_iter(selection.system.guides.iter().map(|guide| &guide.sensor));
    let all = Vec::from_iter(0..sensors.len());
    let errors =
        Vec::from_iter(all.iter().map(|&index| error_bars(settled, index, stage.lift(index, GROUND_ERROR))));
    let raised = |height: f64| {
        let found = all.iter().map(|&index| estimate.sensors[index].plus(-height, stage.lift(index, 1.0)));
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

/// One sensor's error bars, given the displacement that the error in the ground's height would cause.
fn error_bars(settled: &Settled, sensor: usize, of_ground: Displacement) -> Displacement {
    let own = Displacement::from_fn(|number| {
        let values: Vec<f64> =
            settled.replicates.iter().map(|own| own.sensors[sensor].numbers()[number]).collect();
        jackknife_error(&values).hypot(of_ground.numbers()[number] * f64::from(settled.has_ground))
    });
    // Five blocks can agree by chance. Rotation and magnification move the rim alike, so each bar checks the other.
    let usual = own.rotation.hypot(own.log_magnification) / std::f64::consts::SQRT_2;
    let anamorphosis = own.anamorphosis.max(2.0 * usual);
    Displacement {
        rotation: own.rotation.max(usual),
        log_magnification: own.log_magnification.max(usual),
        anamorphosis,
        ..own
    }
}
