//! A filter's design: what it chooses for itself, its tables, and the test of its stability.

use std::ops::Range;
use std::sync::Arc;

use altomo_geometry::{Modes, Point, Probe};
use altomo_numerics::{Context, Failure, Result};
use altomo_tomography::{System, ranges};
use rayon::prelude::*;

use crate::anisoplanatism::{differences, field_centre};
use crate::components::{self, Layer};
use crate::filter::{Guide, Tables};
use crate::gain::{Design, Star, aliased_variance};
use crate::grid::{Band, Grid, Ramp};
use crate::guard::Guard;
use crate::lanes::Pair;
use crate::low_order::{LowOrder, Measurement, Value};
use crate::null_modes::{NullMode, null_modes};
use crate::roles::{self, is_high_order};
use crate::sampling::{Lattice, Sampler};
use crate::sensor::{Innovation, weights};
use crate::{Exposures, Filter, Settings, growth};

/// The first noise floor, as a share of the turbulence's variance in one value. A lower one gains nothing, since the
/// pupil's edge then limits the filter.
pub(crate) const FIRST_FLOOR: f64 = 0.01;
/// An unstable filter's floor is raised by this factor, up to this limit.
const FLOOR_STEP: f64 = 3.0;
const MAX_FLOOR: f64 = 1e3;
/// A growing mode shows only once the others have died away. So a disturbance is followed for as many frames as this much
/// work allows, which is under a second's, within these limits.
const TEST_WORK: usize = 20_000_000;
const TEST_FRAMES: [usize; 2] = [600, 6000];
/// The test is of a filter that assumes only this share of the noise's variance. An instability that would take minutes
/// to show in the real one is then plain.
const KEENER: f64 = 1.0 / 3.0;
/// So many low-order stars hold the plate scale.
const ENOUGH_STARS: usize = 3;

/// The passes in a frame, and the most layers whose aliases are states.
///
/// Both lessen the error by a few percent at a small pupil, which is all edge, and where a frame is quick anyway.
fn effort(grid: Grid) -> [usize; 2] {
    match 2 * grid.half {
        ..=48 => [4, 8],
        49..=64 => [2, 4],
        65..=80 => [2, 0],
        _ => [1, 0],
    }
}

impl Filter {
    /// Designs a stable filter for the valid `values` of a `model`, in a loop at this `rate` in Hz, whose stars have
    /// these `exposures` and whose commands act after this `delay` in frames.
    pub fn new(
        model: &System,
        values: &[usize],
        exposures: &[Exposures],
        [rate, delay]: [f64; 2],
        context: Context,
    ) -> Result<Self> {
        roles::check(model, exposures)?;
        let mut is_valid = vec![false; model.measurements()];
        values.iter().for_each(|&value| is_valid[value] = true);
        let mut floor = FIRST_FLOOR;
        loop {
            context.report("designing the Kalman filter", 0, 0)?;
            let mut keen = Self::with_noise(model, &is_valid, rate, [floor, KEENER], context)?;
            let frame = vec![0.0; model.measurements()];
            let flat = vec![0.0; model.measurements()];
            keen.randomise(1);
            // A channel's transforms take about four times as long as a component's arithmetic.
            let work =
                keen.settings.passes * (keen.state.len() + 4 * keen.grid.chunks() * keen.spectra.len());
            let frames = (TEST_WORK / work).clamp(TEST_FRAMES[0], TEST_FRAMES[1]);
            let step = || {
                keen.step(&frame, &flat);
                keen.energy()
            };
            if growth(frames, step, context)? < 1.0 {
                drop(keen);
                let mut filter = Self::with_noise(model, &is_valid, rate, [floor, 1.0], context)?;
                filter.add_low_orders(model, &is_valid, exposures, delay, context)?;
                return Ok(filter);
            }
            floor *= FLOOR_STEP;
            if floor > MAX_FLOOR {
                return Err(Failure::Invalid("no stable Kalman filter was found for this system".into()));
            }
        }
    }

    /// The filter on the layers alone. It adds a `floor` to the noise's variance, and then takes a `share` of that.
    fn with_noise(
        model: &System,
        is_valid: &[bool],
        rate: f64,
        [floor, share]: [f64; 2],
        context: Context,
    ) -> Result<Self> {
        let grid = roles::grid(model);
        let layers = components::layers(model);
        let used = high_order_stars(model, is_valid);
        if layers.is_empty() || used.is_empty() {
            return Err(Failure::Invalid(
                "the Kalman filter needs a high-order star with valid values, and a layer below nine tenths of its altitude".into(),
            ));
        }
        let mut lattices: Vec<Lattice> = vec![];
        for lattice in used.iter().map(|&(star, _)| Lattice::of(&model.guides[star].sensor)) {
            lattices.extend((!lattices.contains(&lattice)).then_some(lattice));
        }
        let [passes, aliased] = effort(grid);
        let can_alias = lattices.iter().all(|lattice| lattice.is_on(grid));
        let aliased = if can_alias { aliased } else { 0 };
        let components = components::components(&layers, aliased);
        let bands = Vec::from_iter(components.chunk_by(|a, b| a.band == b.band).scan(0, |end, run| {
            *end += run.len();
            Some(*end - run.len()..*end)
        }));
        let mut stars = vec![];
        let mut guides = vec![];
        let mut scales = vec![];
        for (star, values) in used {
            let guide = &model.guides[star];
            let lattice = Lattice::of(&guide.sensor);
            let floor = floor * model.signal_across_cell(&guide.sensor);
            let aliasing = aliased_variance(lattice, model.turbulence);
            let (mut weights, noise) = weights(&guide.sensor, model.noise[star].powi(2), floor, aliasing);
            weights
                .iter_mut()
                .zip(&is_valid[values.clone()])
                .filter(|own| !own.1)
                .for_each(|own| *own.0 = [0.0; 3]);
            stars.push(Star { guide, noise: share * noise });
            guides.push(Guide {
                innovation: Innovation::new(&guide.sensor, values.start, &weights),
                lattice: lattices
                    .iter()
                    .position(|&other| other == lattice)
                    .expect("all lattices are listed"),
                channels: scales.len()..scales.len() + lattice.channels(),
                ramps: components
                    .iter()
                    .map(|own| Ramp::new(grid, own.band, own.layer.shift(guide)))
                    .collect(),
                signal: model.signal_across_cell(&guide.sensor) + model.noise[star].powi(2),
                tilts: None,
            });
            scales.extend(vec![
                (2.0 * (grid.half as f64).powi(2) / lattice.area(grid)) as f32;
                lattice.channels()
            ]);
        }
        let diameter = roles::reference(model).sensor.pupil().diameter;
        let of_chunk = |chunk: usize| {
            let change = |layer: Layer| move |frequency| layer.change(frequency, 1.0 / rate, diameter);
            components.iter().map(move |own| grid.pair(own.band, chunk, change(own.layer)))
        };
        let changes: Vec<Pair> = (0..grid.chunks()).into_par_iter().flat_map_iter(of_chunk).collect();
        let design = Design {
            grid,
            turbulence: model.turbulence,
            components: &components,
            stars: &stars,
            changes: &changes,
        };
        let [gain, cautious_gain] = design.gains(context)?;
        let responses = lattices.iter().map(|&lattice| responses(grid, lattice, bands.len())).collect();
        let sampler = |&lattice: &Lattice| {
            let sensors =
                stars.iter().map(|star| &star.guide.sensor).filter(|own| Lattice::of(own) == lattice);
            let mut cells = Vec::from_iter(sensors.flat_map(|sensor| sensor.mask().cells()).copied());
            cells.sort_unstable();
            cells.dedup();
            (Sampler::new(grid, lattice, &cells), [(); 2].map(|()| lattice.samples.image()))
        };
        let state = vec![Pair::ZERO; changes.len()];
        Ok(Self {
            settings: Settings {
                grid: 2 * grid.half,
                layers: layers.len(),
                aliased_layers: aliased.min(layers.len()),
                passes,
                noise_floor: floor,
            },
            seconds: rate.recip(),
            radius: diameter / 2.0,
            open: vec![0.0; model.measurements()],
            guard: Guard::new(guides.len()),
            field: components::field_radius(model),
            samplers: lattices.iter().map(sampler).collect(),
            predicted: state.clone(),
            spectra: vec![grid.plane(); scales.len()],
            scratch: [scales.len(), components.len()].map(|count| vec![Pair::ZERO; count]),
            tables: Arc::new(Tables { changes, responses, gain, cautious_gain, scales }),
            low_order: LowOrder::new(vec![], vec![]),
            grid,
            components,
            bands,
            guides,
            state,
        })
    }

    /// Adds the filter on the null modes, with every star that sees them.
    fn add_low_orders(
        &mut self,
        model: &System,
        is_valid: &[bool],
        exposures: &[Exposures],
        delay: f64,
        context: Context,
    ) -> Result<()> {
        let layers = Vec::from_iter(self.components[self.bands[0].clone()].iter().map(|own| own.layer));
        let slowest = exposures.iter().map(|own| own.period + own.readout).max().unwrap_or(1);
        let modes = null_modes(model, &layers, delay + slowest as f64 + 1.0, self.seconds.recip());
        for ((star, values), own) in high_order_stars(model, is_valid).into_iter().zip(&mut self.guides) {
            let guide @ Probe { sensor, .. } = &model.guides[star];
            if sensor.blind() >= Modes::Tilt {
                continue;
            }
            let tilt = |mode: &NullMode| {
                let seen = mode.seen_by(guide);
                // A unit of a mode is far more than any sensor measures.
                let size = 1e6 * seen.iter().fold(f64::MIN_POSITIVE, |size, value| value.abs().max(size));
                let mut frame = vec![0.0; is_valid.len()];
                frame[values.clone()]
                    .iter_mut()
                    .zip(seen)
                    .for_each(|(out, value)| *out = (value / size) as f32);
                own.innovation.load(&frame);
                let mut images = [(); 2].map(|()| Lattice::of(sensor).samples.image());
                own.innovation
                    .subtract(&mut images)
                    .map_or([0.0; 2], |found| found.tilt.map(|tilt| size * tilt))
            };
            let tilts: Vec<Point> = modes.iter().map(tilt).collect();
            let lever = if sensor.channels() == 2 { 1.0 } else { sensor.pupil().diameter / 4.0 };
            let noise = (model.noise[star] / lever).powi(2) / sensor.mask().cells().len() as f64;
            own.tilts = Some([0, 1].map(|axis| Measurement::new(&modes, |mode| tilts[mode][axis], noise)));
        }
        let values = self.low_order_values(model, is_valid, exposures, &modes, context)?;
        self.low_order = LowOrder::new(modes, values);
        Ok(())
    }

    /// The valid values of the low-order stars.
    fn low_order_values(
        &mut self,
        model: &System,
        is_valid: &[bool],
        exposures: &[Exposures],
        modes: &[NullMode],
        context: Context,
    ) -> Result<Vec<Value>> {
        let ranges = ranges(&model.guides);
        let is_used = |&star: &usize| {
            !is_high_order(&model.guides[star]) && is_valid[ranges[star].clone()].contains(&true)
        };
        let stars = Vec::from_iter((0..ranges.len()).filter(is_used));
        let centre = field_centre(model);
        let is_adrift = stars.len() < ENOUGH_STARS
            && self.guides.iter().all(|guide| guide.tilts.is_none())
            && stars.iter().any(|&star| model.guides[star].source != centre);
        let mut values = vec![];
        for &star in &stars {
            let guide = (&model.guides[star], ranges[star].start);
            let source = if is_adrift { centre } else { guide.0.source };
            let layers = (self.grid, &self.components[..]);
            values.extend(Value::of_star(
                guide,
                source,
                model.noise[star].powi(2),
                exposures[star],
                layers,
                modes,
            ));
        }
        if is_adrift {
            let high = high_order_stars(model, is_valid).into_iter().flat_map(|(_, values)| values);
            let high = Vec::from_iter(high.filter(|&value| is_valid[value]));
            // The layers' view of a frame is no better than the noise floor.
            let floored = |(guide, noise): (&Probe, &f64)| {
                noise.hypot((FIRST_FLOOR * model.signal_across_cell(&guide.sensor)).sqrt())
            };
            let noisy = System {
                noise: model.guides.iter().zip(&model.noise).map(floored).collect(),
                ..model.clone()
            };
            let rows = differences(&noisy, &high, &model.with_guides(&stars).guides, context)?;
            for (value, weights) in values.iter_mut().zip(rows.col_iter()) {
                // The weights go in as a frame, so they must be as small as one.
                let size = 1e3 * weights.norm_max().max(f64::MIN_POSITIVE);
                let mut row = vec![0.0; is_valid.len()];
                high.iter()
                    .zip(weights.iter())
                    .for_each(|(&index, weight)| row[index] = (weight / size) as f32);
                value.add_weights(&self.weights_of(&row), size as f32);
            }
        }
        values.retain(|value| is_valid[value.index()]);
        Ok(values)
    }
}

/// The high-order stars that have any valid value, each with the indices of all its values.
fn high_order_stars(model: &System, is_valid: &[bool]) -> Vec<(usize, Range<usize>)> {
    let is_used = |(star, values): &(usize, Range<usize>)| {
        is_high_order(&model.guides[*star]) && is_valid[values.clone()].contains(&true)
    };
    ranges(&model.guides).into_iter().enumerate().filter(is_used).collect()
}

/// For each chunk, each of so many bands and each channel, a lattice's response.
fn responses(grid: Grid, lattice: Lattice, bands: usize) -> Vec<Pair> {
    let mut responses = vec![];
    for (chunk, band) in
        (0..grid.chunks()).flat_map(|chunk| Band::ALL[..bands].iter().map(move |band| (chunk, band)))
    {
        let [x, y] = band.offset();
        responses.extend((0..lattice.channels()).map(|channel| {
            let order = |frequency: Point| [x, if frequency[1] > 0.0 { y } else { -y }];
            grid.pair(Band::Base, chunk, |frequency| lattice.response(frequency, order(frequency))[channel])
        }));
    }
    responses
}
