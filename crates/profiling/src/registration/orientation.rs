//! Sensors that are mirrored, or rotated too far for the registration fit to converge.
//!
//! Two sensors' spectra are coherent only if their grids lie the same way on the pupil. The size of
//! that coherence does not depend on the profile, the shifts or the slopes' axes, so it can be scanned.

use std::f64::consts::{PI, TAU};

use altomo_geometry::{Point, rotate};
use altomo_numerics::{ComplexLanes, Context, Lanes, Matrix, Result, View, dense};
use altomo_tomography::{System, angle_between};
use rayon::prelude::*;

use crate::Selection;
use crate::whittle::{Grid, Sampler, Whittle};

/// Cells across the pupil. Half a step of the scan then moves the rim by a third of a cell.
const CELLS: usize = 8;
const ANGLES: usize = 36;
/// Rotations within this many steps count as the same.
const NEAR: f64 = 1.5;
/// Another orientation must be this many times as coherent as the stated one.
const CLEARLY: f64 = 1.4;
/// The scan takes frames that hold about this many of one sensor's values.
const VALUES: usize = 1 << 18;
const FRAMES: [usize; 2] = [24, 200];

/// How a sensor's grid must be moved about its centre, along the pupil's axes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Orientation {
    /// Whether x is reversed first.
    pub is_mirrored: bool,
    /// The rotation after that, in radians.
    pub rotation: f64,
}

const STATED: Orientation = Orientation { is_mirrored: false, rotation: 0.0 };

impl Orientation {
    fn is_near(self, other: Self) -> bool {
        self.is_mirrored == other.is_mirrored
            && angle_between(self.rotation, other.rotation).abs() < NEAR * TAU / ANGLES as f64
    }

    fn of(self, [x, y]: Point) -> Point {
        rotate([if self.is_mirrored { -x } else { x }, y], self.rotation)
    }

    fn inverse(self) -> Self {
        Self { rotation: if self.is_mirrored { self.rotation } else { -self.rotation }, ..self }
    }
}

/// The ways to align the sensors, from frames without static offsets: each is a list of stars with their
/// orientations.
///
/// If all the others agree against the first, there are two: to move that one, or them. Only the sky can choose.
pub fn orientations(
    system: &System,
    frames: View,
    context: Context,
) -> Result<Vec<Vec<(usize, Orientation)>>> {
    let selection = Selection::to_register(system)?;
    let sensors = &selection.system;
    let count = (VALUES / sensors.guides[0].sensor.values()).clamp(FRAMES[0], FRAMES[1]);
    let scan = Scan {
        form: Whittle::new(sensors, &[], Grid::Rotated(CELLS.min(selection.across())), context)?,
        frames: selection.prepare(dense::spread_columns(frames, count).as_ref()),
        system: sensors,
    };
    let reference = scan.spectra(0, STATED);
    let mut found = vec![];
    for (index, &star) in selection.stars.iter().enumerate().skip(1) {
        context.report("trying rotations and mirror images", index - 1, selection.stars.len() - 1)?;
        found.extend(scan.best(index, &reference).map(|best| (star, best)));
    }
    let is_first_odd =
        found.len() + 1 == selection.stars.len() && found.iter().all(|(_, own)| own.is_near(found[0].1));
    Ok(if is_first_odd { vec![vec![(selection.stars[0], found[0].1.inverse())], found] } else { vec![found] })
}

struct Scan<'a> {
    system: &'a System,
    form: Whittle,
    frames: Matrix,
}

/// For each frame, each channel's spectrum in turn.
type Spectra = Vec<Vec<ComplexLanes>>;

impl Scan<'_> {
    /// The sensor's most coherent orientation, if that is clearly better than any near the stated one.
    fn best(&self, sensor: usize, reference: &Spectra) -> Option<Orientation> {
        let trial = |index: usize| {
            let rotation = (index % ANGLES + 1) as f64 * TAU / ANGLES as f64 - PI;
            let orientation = Orientation { is_mirrored: index >= ANGLES, rotation };
            (orientation, self.coherence(&self.spectra(sensor, orientation), reference))
        };
        let trials: Vec<(Orientation, f64)> = (0..2 * ANGLES).into_par_iter().map(trial).collect();
        let best_among = |is_near: bool| {
            let among = trials.iter().filter(|(own, _)| !is_near || own.is_near(STATED));
            among.max_by(|a, b| a.1.total_cmp(&b.1)).copied()
        };
        let (best, coherence) = best_among(false)?;
        (coherence > CLEARLY * best_among(true)?.1).then_some(best)
    }

    fn spectra(&self, sensor: usize, orientation: Orientation) -> Spectra {
        let grid = self.form.pupil_grid.as_ref().expect("the scan's grid is on the pupil");
        let centre = self.system.guides[sensor].sensor.shift();
        let moved = |point: &Point| orientation.of([0, 1].map(|axis| point[axis] - centre[axis]));
        let points = grid.samplers[sensor].points.iter().map(moved).collect();
        let sampler = Sampler::new(points, 0.0, grid.cell, self.form.plan.frequencies().period[0]);
        let of_frame = |frame: usize| {
            let mut spectra = self.form.plan.spectrum().repeat(self.form.images[sensor].channels);
            sampler.transform(&mut spectra, &self.form.images_of(sensor, self.frames.col_as_slice(frame)));
            spectra
        };
        (0..self.frames.ncols()).map(of_frame).collect()
    }

    /// The squared coherence, summed over the frequencies.
    fn coherence(&self, first: &Spectra, second: &Spectra) -> f64 {
        let chunks = self.form.plan.frequencies().chunks();
        let at = |chunk: usize| {
            let channels = || (chunk..first[0].len()).step_by(chunks);
            let product = |left: &Spectra, a: usize, right: &Spectra, b: usize| {
                left.iter()
                    .zip(right)
                    .fold(ComplexLanes::ZERO, |sum, (left, right)| sum + left[a].mul_conj(right[b]))
            };
            let power =
                |own: &Spectra| channels().fold(Lanes::ZERO, |sum, a| sum + product(own, a, own, a).re);
            let crosses = channels().flat_map(|a| channels().map(move |b| product(first, a, second, b)));
            let shared = crosses.fold(Lanes::ZERO, |sum, cross| sum + cross.dot(cross));
            let total =
                (power(first) * power(second)).map(|total| if total > 0.0 { total.recip() } else { 0.0 });
            (shared * total * self.form.weights(chunk)).sum()
        };
        (0..chunks).map(at).sum()
    }
}
