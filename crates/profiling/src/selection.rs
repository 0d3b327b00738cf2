//! Which sensors a profile uses, and in which form.

use altomo_geometry::Probe;
use altomo_numerics::{Failure, Matrix, Result, View, dense};
use altomo_tomography::{Likeness, System, angle_between, ranges};
use rayon::prelude::*;

use crate::whittle::{Grid, Images};

/// Coarser grids have too few frequencies for the Whittle form.
pub const MIN_ACROSS: usize = 5;

/// The sensors that take part.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Selection {
    /// The indices of the sensors' stars in the system.
    pub stars: Vec<usize>,
    /// Whether the Whittle form is used.
    pub is_spectral: bool,
    /// How far the rotations that the fit ignores move a sample at the pupil's edge, in samples.
    pub misalignment: f64,
    /// The selected sensors as the fit sees them.
    pub(crate) system: System,
    /// The frequencies of the Whittle form.
    pub(crate) grid: Grid,
    /// Where each selected sensor's values are in the whole frame.
    pub(crate) ranges: Vec<std::ops::Range<usize>>,
    /// In the Whittle form, each sensor's images, which know its weights.
    images: Vec<Images>,
}

impl Selection {
    /// All sensors that see more than the disturbances, for a dense fit.
    pub(crate) fn every(system: &System) -> Result<Self> {
        let stars: Vec<usize> =
            (0..system.guides.len()).filter(|&star| system.guides[star].sees_turbulence()).collect();
        if stars.is_empty() {
            return Err(Failure::Invalid(
                "no sensor sees more than tilt and focus, which a profile leaves out".into(),
            ));
        }
        Ok(Self::of(system, stars, None))
    }

    /// Whether a fit of these sensors' spectra would lose next to nothing.
    pub(crate) fn is_alike(&self) -> bool {
        let guides = &self.system.guides;
        guides[0].sensor.mask().across() >= MIN_ACROSS
            && Likeness::Close.group(&guides[0], guides).len() == guides.len()
    }

    /// The largest group of those sensors that are nearly alike, taken to be aligned.
    pub(crate) fn alike(system: &System) -> Result<Self> {
        Ok(Self::of(system, Self::largest_group(system, Likeness::Near)?, Some(Grid::Aligned)))
    }

    /// The largest group with like cones, each with its own grid, rotation and magnification.
    pub(crate) fn rotated(system: &System) -> Result<Self> {
        let stars = Self::largest_group(system, Likeness::Rotated)?;
        let across = coarsest(stars.iter().map(|&star| &system.guides[star]));
        Ok(Self::of(system, stars, Some(Grid::Rotated(across))))
    }

    /// The [rotated](Self::rotated) group, if it has two sensors to compare.
    pub(crate) fn to_register(system: &System) -> Result<Self> {
        Self::rotated(system).ok().filter(|group| group.stars.len() > 1).ok_or_else(|| {
            Failure::Invalid(format!(
                "telemetry registers sensors only against each other, so it needs two of one kind and star altitude, at least {MIN_ACROSS} samples across"
            ))
        })
    }

    /// Samples across the coarsest sensor.
    pub(crate) fn across(&self) -> usize {
        coarsest(self.system.guides.iter())
    }

    /// The [rotated](Self::rotated) group for a fit of its spectra, in the quicker form if its sensors are aligned.
    pub(crate) fn spectral(system: &System) -> Result<Self> {
        let rotated = Self::rotated(system)?;
        Ok(if rotated.is_alike() { Self::of(system, rotated.stars, Some(Grid::Aligned)) } else { rotated })
    }

    fn largest_group(system: &System, likeness: Likeness) -> Result<Vec<usize>> {
        let every = Self::every(system)?;
        let guides = &every.system.guides;
        let leaders = guides.iter().filter(|leader| leader.sensor.mask().across() >= MIN_ACROSS);
        // Only the frequencies of the coarsest are fitted.
        let size = |group: &Vec<usize>| {
            let of_each = |&index: &usize| {
                guides[index].sensor.mask().across().pow(2) * guides[index].sensor.channels()
            };
            group.len() * group.iter().map(of_each).min().unwrap_or(0)
        };
        let groups = leaders.map(|leader| likeness.group(leader, guides));
        let Some(group) = groups.filter(|group| group.len() > 1 || guides.len() == 1).max_by_key(size) else {
            return Err(Failure::Invalid(format!(
                "covariance maps need two like sensors, at least {MIN_ACROSS} samples across"
            )));
        };
        Ok(group.iter().map(|&index| every.stars[index]).collect())
    }

    /// The [spectral](Self::spectral) group, or else the one sensor with the most values.
    pub(crate) fn alike_or_one(system: &System) -> Result<Self> {
        let sensor = |star: usize| &system.guides[star].sensor;
        let fine =
            Self::every(system)?.stars.into_iter().filter(|&star| sensor(star).mask().across() >= MIN_ACROSS);
        let Some(largest) = fine.max_by_key(|&star| sensor(star).values()) else {
            return Err(Failure::Invalid(format!(
                "winds need a sensor at least {MIN_ACROSS} samples across"
            )));
        };
        Ok(Self::spectral(system).unwrap_or_else(|_| Self::of(system, vec![largest], Some(Grid::Aligned))))
    }

    /// With no `grid`, for a dense fit.
    fn of(whole: &System, stars: Vec<usize>, grid: Option<Grid>) -> Self {
        let mut system = whole.with_guides(&stars);
        let chosen = &mut system.guides;
        chosen.iter_mut().for_each(|guide| *guide = guide.without_disturbances());
        if grid.is_some() {
            let altitude = mean(chosen, |guide| guide.source.altitude);
            chosen.iter_mut().for_each(|guide| guide.source.altitude = altitude);
        }
        let misalignment = if grid == Some(Grid::Aligned) { line_up(chosen) } else { 0.0 };
        let all = ranges(&whole.guides);
        let ranges = stars.iter().map(|&star| all[star].clone()).collect();
        let images =
            (0..stars.len()).filter(|_| grid.is_some()).map(|star| Images::new(&system, star)).collect();
        let is_spectral = grid.is_some();
        Self { stars, is_spectral, misalignment, system, grid: grid.unwrap_or(Grid::Aligned), ranges, images }
    }

    /// The whole system's frames as the fit sees them: these sensors alone, in units of their stated noise.
    pub(crate) fn prepare(&self, frames: View) -> Matrix {
        let noise = self.system.noise_operator();
        // Spectra need a covariance that is the same across the pupil.
        let noise = if self.is_spectral { noise.even() } else { noise };
        let ranges = ranges(&self.system.guides);
        self.picked(frames, |frame| {
            noise.whiten(frame);
            for (images, own) in self.images.iter().zip(&ranges) {
                images.weigh_slopes(&mut frame[own.clone()]);
            }
        })
    }

    /// These sensors' values of the whole system's frames, each frame then changed by `finish`.
    pub(crate) fn picked(&self, frames: View, finish: impl Fn(&mut [f64]) + Sync) -> Matrix {
        let mut picked = Matrix::zeros(self.system.measurements(), frames.ncols());
        dense::columns_mut(picked.as_mut()).into_par_iter().enumerate().for_each(|(index, out)| {
            for (from, to) in self.ranges.iter().zip(ranges(&self.system.guides)) {
                out[to].copy_from_slice(&dense::column(frames, index)[from.clone()]);
            }
            finish(out);
        });
        picked
    }
}

fn coarsest<'a>(guides: impl Iterator<Item = &'a Probe>) -> usize {
    guides.map(|guide| guide.sensor.mask().across()).fold(usize::MAX, usize::min)
}

fn mean(guides: &[Probe], value: impl Fn(&Probe) -> f64) -> f64 {
    guides.iter().map(value).sum::<f64>() / guides.len() as f64
}

/// Gives the sensors their mean rotation, size and anamorphosis, and returns the largest move at the rim, in
/// samples.
fn line_up(guides: &mut [Probe]) -> f64 {
    let first = guides[0].sensor.clone();
    let rotation =
        first.rotation() + mean(guides, |guide| angle_between(first.rotation(), guide.sensor.rotation()));
    let pitches = [0, 1].map(|axis| {
        first.pitches()[axis] + mean(guides, |guide| guide.sensor.pitches()[axis] - first.pitches()[axis])
    });
    let line_up = |Probe { sensor, .. }: &mut Probe| {
        let [along_x, along_y] = [0, 1].map(|axis| pitches[axis] / sensor.pitches()[axis]);
        let moved = angle_between(rotation, sensor.rotation())
            .hypot((along_x - 1.0).abs().max((along_y - 1.0).abs()));
        let aligned = sensor.clone().misaligned(rotation, sensor.shift()).magnified(along_x);
        *sensor = aligned.with_anamorphosis(pitches[1] / pitches[0]);
        moved * sensor.mask().across() as f64 / 2.0
    };
    guides.iter_mut().map(line_up).fold(0.0, f64::max)
}
