//! Which sensors a profile uses, and in which form.

use altomo_geometry::Probe;
use altomo_numerics::{Failure, Matrix, Result, View, dense};
use altomo_tomography::{Likeness, System, ranges, turn_between};
use rayon::prelude::*;

/// Coarser grids have too few frequencies for the Whittle form.
const LEAST_ACROSS: usize = 5;

/// The sensors that take part.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Selection {
    /// Their stars' places in the system.
    pub stars: Vec<usize>,
    /// Whether the Whittle form is used.
    pub is_spectral: bool,
    /// How far the turns that it ignores move a sample at the pupil's edge, in samples.
    pub misalignment: f64,
    /// Those sensors as the fit sees them.
    pub(crate) system: System,
    ranges: Vec<std::ops::Range<usize>>,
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
        Ok(Self::of(system, stars, false))
    }

    /// Whether a fit of these sensors' spectra would lose next to nothing.
    pub(crate) fn is_alike(&self) -> bool {
        let guides = &self.system.guides;
        guides[0].sensor.mask().across() >= LEAST_ACROSS
            && Likeness::Close.group(&guides[0], guides).len() == guides.len()
    }

    /// The largest group of those sensors that are nearly alike, for a fit of their spectra.
    pub(crate) fn alike(system: &System) -> Result<Self> {
        let every = Self::every(system)?;
        let guides = &every.system.guides;
        let leaders = guides.iter().filter(|leader| leader.sensor.mask().across() >= LEAST_ACROSS);
        let size =
            |group: &Vec<usize>| group.iter().map(|&place| guides[place].sensor.values()).sum::<usize>();
        let groups = leaders.map(|leader| Likeness::Near.group(leader, guides));
        let Some(group) = groups.filter(|group| group.len() > 1 || guides.len() == 1).max_by_key(size) else {
            return Err(Failure::Invalid(format!(
                "covariance maps need two like sensors, at least {LEAST_ACROSS} samples across"
            )));
        };
        Ok(Self::of(system, group.iter().map(|&place| every.stars[place]).collect(), true))
    }

    /// That group, or else the one sensor with the most values.
    pub(crate) fn alike_or_one(system: &System) -> Result<Self> {
        let sensor = |star: usize| &system.guides[star].sensor;
        let fine = Self::every(system)?
            .stars
            .into_iter()
            .filter(|&star| sensor(star).mask().across() >= LEAST_ACROSS);
        let Some(largest) = fine.max_by_key(|&star| sensor(star).values()) else {
            return Err(Failure::Invalid(format!(
                "winds need a sensor at least {LEAST_ACROSS} samples across"
            )));
        };
        Ok(Self::alike(system).unwrap_or_else(|_| Self::of(system, vec![largest], true)))
    }

    fn of(whole: &System, stars: Vec<usize>, is_spectral: bool) -> Self {
        let mut system = whole.with_guides(&stars);
        let chosen = &mut system.guides;
        chosen.iter_mut().for_each(|guide| *guide = guide.without_disturbances());
        let mut misalignment = 0.0;
        if is_spectral {
            let first = chosen[0].sensor.rotation();
            let mean =
                |value: &dyn Fn(&Probe) -> f64| chosen.iter().map(value).sum::<f64>() / chosen.len() as f64;
            let rotation = first + mean(&|guide| turn_between(first, guide.sensor.rotation()));
            let altitude = mean(&|guide| guide.source.altitude);
            for Probe { sensor, source } in chosen {
                misalignment = f64::max(
                    misalignment,
                    turn_between(rotation, sensor.rotation()).abs() * sensor.mask().across() as f64 / 2.0,
                );
                *sensor = sensor.clone().misaligned(rotation, sensor.shift());
                source.altitude = altitude;
            }
        }
        let all = ranges(&whole.guides);
        let ranges = stars.iter().map(|&star| all[star].clone()).collect();
        Self { stars, is_spectral, misalignment, system, ranges }
    }

    /// The whole system's frames as the fit sees them: these sensors alone, in units of their stated noise.
    pub(crate) fn prepare(&self, frames: View) -> Matrix {
        self.picked(frames, |frame| self.system.whiten_frame(frame))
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
