//! Other readings of the data, in case the system file has a convention wrong.
//!
//! No fixed threshold tells a wrong convention from an odd atmosphere, but their likelihoods can
//! be compared. Slopes must first agree with their own grid, which any turbulence shows. The grid
//! must then agree with the sky, which only turbulence above the ground shows.

use altomo_geometry::Sensor;
use altomo_io::Order;
use altomo_numerics::{Context, Failure, Matrix};
use altomo_profiling::{Profiler, Settings};
use altomo_tomography::ranges;
use rayon::prelude::*;

use crate::data::Survey;
use crate::{Result, System};

/// The fall in deviance, for each value, that counts as far better, and a further one for all values together.
const MARGIN: [f64; 2] = [0.01, 2.0];
/// Unlike sensors of more values are tried only if the fit is poor: each try is then a dense fit.
const MOST_DENSE: usize = 700;

/// A signed swap of the two axes: output axis `i` is `signs[i]` times input axis `i`, or the other one.
#[derive(Clone, Copy, PartialEq)]
struct Symmetry {
    swaps: bool,
    signs: [f64; 2],
}

const SAME: Symmetry = Symmetry { swaps: false, signs: [1.0; 2] };

impl Symmetry {
    fn all() -> impl Iterator<Item = Self> {
        [false, true].into_iter().flat_map(|swaps| {
            [[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]].map(|signs| Self { swaps, signs })
        })
    }

    fn source(self, axis: usize) -> usize {
        axis ^ usize::from(self.swaps)
    }
}

#[derive(Clone, Copy, PartialEq)]
struct Reading {
    /// Whether slopes said to be in blocks are interleaved, or the other way about.
    regroups: bool,
    /// What is done to the slopes alone.
    slopes: Symmetry,
    /// The map from each star's stated position to its true one.
    sky: Symmetry,
}

const STATED: Reading = Reading { regroups: false, slopes: SAME, sky: SAME };

impl Reading {
    /// Which of a sensor's values, and with what sign, this reading puts at one place.
    fn source(self, sensor: &Sensor, order: Order, value: usize) -> Option<(usize, f64)> {
        let (cells, last) = (sensor.mask().cells(), sensor.mask().across() - 1);
        let (axis, cell) = (value / cells.len(), cells[value % cells.len()]);
        let moved = [0, 1].map(|axis| {
            if self.sky.signs[axis] > 0.0 {
                cell[self.sky.source(axis)]
            } else {
                last - cell[self.sky.source(axis)]
            }
        });
        let place = sensor.mask().position(moved)?;
        if sensor.channels() == 1 {
            return Some((place, 1.0));
        }
        let turned = self.sky.source(axis);
        let (axis, sign) = (self.slopes.source(turned), self.sky.signs[turned] * self.slopes.signs[turned]);
        let value = match (self.regroups, order) {
            (false, _) => axis * cells.len() + place,
            (true, Order::Xy) => 2 * place + axis,
            (true, Order::Yx) => (2 * place + axis + cells.len()) % (2 * cells.len()),
            (true, Order::Interleaved) => {
                (axis * cells.len() + place) % 2 * cells.len() + (axis * cells.len() + place) / 2
            }
        };
        Some((value, sign))
    }

    /// Frames of the live system, read this way. Values that it finds dead or unlit are zero.
    fn applied(self, system: &System, survey: &Survey, frames: &Matrix) -> Matrix {
        let ranges = ranges(&system.optics.guides);
        let source = |&value: &usize| {
            let star = ranges.partition_point(|range| range.end <= value);
            let (own, sign) = self.source(
                &system.optics.guides[star].sensor,
                system.file.stars[star].order,
                value - ranges[star].start,
            )?;
            Some((survey.values.binary_search(&(ranges[star].start + own)).ok()?, sign))
        };
        let sources: Vec<Option<(usize, f64)>> = survey.values.iter().map(source).collect();
        Matrix::from_fn(frames.nrows(), frames.ncols(), |value, frame| {
            sources[value].map_or(0.0, |(source, sign)| sign * frames[(source, frame)])
        })
    }

    fn describe(self, order: Order) -> String {
        let is_interleaved = (order == Order::Interleaved) != self.regroups;
        let is_y_first = (order == Order::Yx && !self.regroups) != self.slopes.swaps;
        let grouping = match (is_interleaved, is_y_first) {
            (true, false) => "x and y slopes alternate (order = \"interleaved\")",
            (true, true) => {
                "slopes alternate with x and y swapped (swap each pair, and set order = \"interleaved\")"
            }
            (false, true) => "x and y slopes are swapped, with all y first (order = \"yx\")",
            (false, false) if self.regroups => "all x slopes come before all y slopes (order = \"xy\")",
            (false, false) => "x and y slopes are swapped, with all x first (order = \"xy\")",
        };
        let coordinate = |axis: usize| {
            format!(
                "{}{}",
                if self.sky.signs[axis] < 0.0 { "-" } else { "" },
                ["x", "y"][self.sky.source(axis)]
            )
        };
        let sky = match (self.sky.swaps, self.sky.signs) {
            (true, _) => "x and y are swapped",
            (_, [-1.0, -1.0]) => "both axes are flipped",
            (_, [-1.0, _]) => "the x axis is flipped",
            _ => "the y axis is flipped",
        };
        let parts = [
            (self.regroups || self.slopes.swaps).then(|| grouping.to_owned()),
            (self.slopes.signs != SAME.signs).then(|| {
                "one axis of the slopes is flipped (negate all x slopes, or all y slopes)".to_owned()
            }),
            (self.sky != SAME).then(|| {
                format!(
                    "{sky} between the sensors and the sky (move each star from (x, y) to ({}, {}))",
                    coordinate(0),
                    coordinate(1)
                )
            }),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", and ")
    }
}

/// A reading under which a sample of frames fits far better than under the stated one, in words.
pub(super) fn better(
    system: &System,
    survey: &Survey,
    (profiler, settings): (&Profiler, &Settings),
    frames: &Matrix,
    is_poor: bool,
    context: Context,
) -> Result<Option<String>> {
    context.report("trying other conventions", 0, 0)?;
    let mut quick = settings.clone();
    quick.like_sensors_only = true;
    let own = (!profiler.selection().is_spectral)
        .then(|| Profiler::new(&survey.live, &quick, context.quiet()).ok())
        .flatten();
    let profiler = own.as_ref().unwrap_or(profiler);
    if !(profiler.selection().is_spectral || is_poor || survey.values.len() <= MOST_DENSE) {
        return Ok(None);
    }
    let deviance = |reading: Reading| match profiler
        .deviance(reading.applied(system, survey, frames).as_ref(), context)
    {
        Err(Failure::Cancelled) => Err(Failure::Cancelled),
        outcome => Ok(outcome.map_or(f64::INFINITY, |(deviance, _)| deviance)),
    };
    let Ok((stated, values)) = profiler.deviance(frames.as_ref(), context) else { return Ok(None) };
    let margin = MARGIN[0] + MARGIN[1] / values.sqrt() / (frames.ncols().min(10) as f64).sqrt();
    // Among readings that fit alike, as a mirror image along a baseline does, the simplest comes first.
    let best = |current: (Reading, f64), rivals: Vec<Reading>| -> Result<(Reading, f64)> {
        let deviances = rivals
            .par_iter()
            .map(|&reading| deviance(reading))
            .collect::<std::result::Result<Vec<_>, _>>()?;
        let least = deviances.iter().copied().fold(f64::INFINITY, f64::min);
        let winner =
            rivals.into_iter().zip(deviances).find(|(_, deviance)| *deviance < least + MARGIN[0] / 4.0);
        Ok(winner.filter(|_| least < current.1 - margin).unwrap_or(current))
    };

    let sensor = survey.stars[profiler.selection().stars[0]];
    let of_slopes = |slopes| [false, true].map(|regroups| Reading { regroups, slopes, sky: SAME });
    let has_slopes = survey.live.guides.iter().any(|guide| guide.sensor.channels() == 2);
    let rivals = Symmetry::all()
        .filter(|slopes| has_slopes && slopes.signs[1] > 0.0)
        .flat_map(of_slopes)
        .filter(|&reading| reading != STATED);
    let within = best((STATED, stated), rivals.collect())?;
    let (reading, _) =
        best(within, Symmetry::all().skip(1).map(|sky| Reading { sky, ..within.0 }).collect())?;
    Ok((reading != STATED).then(|| reading.describe(system.file.stars[sensor].order)))
}
