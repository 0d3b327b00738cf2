//! Which sensors a profile uses, and in which form.

use std::f64::consts::TAU;

use altomo_geometry::Probe;
use altomo_numerics::{Failure, Matrix, View, dense};
use altomo_tomography::{System, ranges};
use rayon::prelude::*;

/// Measurements up to which unlike sensors are fitted exactly, with dense matrices.
const MOST_DENSE: usize = 2600;
/// Coarser grids have too few frequencies for the Whittle form.
const LEAST_ACROSS: usize = 5;

/// Turns that move the pupil's edge by less than this many samples cost less than a dense fit is worth.
const HARMLESS_TURN: f64 = 0.05;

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

/// The shorter way round from one angle to another.
fn turn_between(from: f64, to: f64) -> f64 {
    to - from - TAU * ((to - from) / TAU).round()
}

fn is_alike(first: &Probe, second: &Probe, most_turn: f64, most_cone: f64) -> bool {
    let a = &first.sensor;
    let b = &second.sensor;
    (a.kind(), a.mask().across()) == (b.kind(), b.mask().across())
        && a.mask().across() >= LEAST_ACROSS
        && turn_between(a.rotation(), b.rotation()).abs() <= most_turn
        && (1e4 / first.source.altitude - 1e4 / second.source.altitude).abs() <= most_cone
}

impl Selection {
    /// All sensors that see more than the disturbances, if they are alike or few. Otherwise, or
    /// `if_alike`, the largest group that is nearly alike.
    pub(crate) fn new(system: &System, if_alike: bool) -> Result<Self, Failure> {
        let guides: Vec<Probe> = system.guides.iter().map(Probe::without_disturbances).collect();
        let useful: Vec<usize> = (0..guides.len()).filter(|&star| guides[star].sees_air()).collect();
        let size = |stars: &[usize]| stars.iter().map(|&star| guides[star].sensor.values()).sum::<usize>();
        let Some(&first) = useful.first() else {
            return Err(Failure::Invalid(
                "no sensor sees more than tilt and focus, which a profile leaves out".into(),
            ));
        };
        let most_turn = 2.0 * HARMLESS_TURN / guides[first].sensor.mask().across() as f64;
        let all_alike = useful.iter().all(|&star| is_alike(&guides[first], &guides[star], most_turn, 0.0));
        if !all_alike && !if_alike && size(&useful) <= MOST_DENSE {
            return Ok(Self::of(system, &guides, useful, false));
        }
        let group = |&leader: &usize| -> Vec<usize> {
            useful
                .iter()
                .copied()
                .filter(|&star| is_alike(&guides[leader], &guides[star], 0.1, 0.02))
                .collect()
        };
        match useful.iter().map(group).max_by_key(|stars| (stars.len() > 1, size(stars))) {
            Some(stars) if stars.len() > 1 || (all_alike && useful.len() == 1) => {
                Ok(Self::of(system, &guides, stars, true))
            }
            _ if if_alike => Err(Failure::Invalid(format!(
                "covariance maps need two like sensors, at least {LEAST_ACROSS} samples across"
            ))),
            _ => Ok(Self::of(system, &guides, useful, false)),
        }
    }

    fn of(system: &System, guides: &[Probe], stars: Vec<usize>, is_spectral: bool) -> Self {
        let mut chosen: Vec<Probe> = stars.iter().map(|&star| guides[star].clone()).collect();
        let mut misalignment = 0.0;
        if is_spectral {
            let first = chosen[0].sensor.rotation();
            let mean =
                |value: &dyn Fn(&Probe) -> f64| chosen.iter().map(value).sum::<f64>() / chosen.len() as f64;
            let rotation = first + mean(&|guide| turn_between(first, guide.sensor.rotation()));
            let altitude = mean(&|guide| guide.source.altitude);
            for Probe { sensor, source } in &mut chosen {
                misalignment = f64::max(
                    misalignment,
                    turn_between(rotation, sensor.rotation()).abs() * sensor.mask().across() as f64 / 2.0,
                );
                (*sensor, source.altitude) = (sensor.clone().misaligned(rotation, sensor.shift()), altitude);
            }
        }
        let all = ranges(guides);
        let noise = stars.iter().map(|&star| system.noise[star]).collect();
        let ranges = stars.iter().map(|&star| all[star].clone()).collect();
        Self {
            stars,
            is_spectral,
            misalignment,
            system: System { guides: chosen, noise, ..system.clone() },
            ranges,
        }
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
