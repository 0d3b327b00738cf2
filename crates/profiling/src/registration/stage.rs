//! The joint fit of registration and profile on one grid.

use altomo_geometry::{Displacement, Point, Probe, rotate};
use altomo_numerics::dense::dot;
use altomo_numerics::{Context, Result, View};
use altomo_tomography::System;

use super::ground::{Ground, GroundSearch};
use super::step::{Adjustment, Freedom, Linearisation, Statistics};
use crate::components::Parameters;
use crate::heights::Candidates;
use crate::likelihood::{Detail, Likelihood};
use crate::nuisance::FittedNuisances;
use crate::scoring::{self, scoring_step};
use crate::whittle::{Grid, Periodogram, Whittle};
use crate::{Resolution, Selection};

const MAX_STEPS: usize = 16;
const PROFILE_STEPS: usize = 12;
const TOLERANCE: f64 = 1e-3;
/// The longest step, and one short enough to end with, in cells at the rim.
const LONGEST_STEP: f64 = 0.5;
const CONVERGED: f64 = 0.003;
/// A step short enough to end with while the ground is sought, which only prepares for another stage.
const NEARLY_CONVERGED: f64 = 0.04;
/// The field's rotation shows only in turbulence this many bins above the ground, and in such a share of it.
const ALOFT: f64 = 1.5;
const MIN_ALOFT: f64 = 0.05;
/// Expectations are kept until the field has rotated by this many radians, or a rim has moved by `STALE_SAMPLES`,
/// which puts the aliases out of step.
const STALE_FIELD: f64 = 1e-4;
const STALE_SAMPLES: f64 = 0.02;

impl Adjustment {
    fn applied(&self, stated: &System) -> System {
        let mut system = stated.clone();
        for (guide, displacement) in system.guides.iter_mut().zip(&self.sensors) {
            guide.sensor = displacement.applied(&guide.sensor);
            guide.source.direction = rotate(guide.source.direction, self.field_rotation);
        }
        system
    }

    fn moved(&self, length: f64, step: &Adjustment) -> Self {
        let moved = |(own, change): (&Displacement, &Displacement)| {
            own.plus(length, change.plus(-1.0, step.sensors[0]))
        };
        Self {
            sensors: self.sensors.iter().zip(&step.sensors).map(moved).collect(),
            field_rotation: self.field_rotation + length * step.field_rotation,
        }
    }
}

/// Where a stage converged.
pub(super) struct Settled {
    /// The estimate with each block of the record left out.
    pub replicates: Vec<Adjustment>,
    pub has_ground: bool,
    pub is_converged: bool,
}

pub(super) struct Stage<'a> {
    stated: &'a System,
    /// The estimate for which the form's expectations were made.
    expected: Adjustment,
    candidates: Candidates,
    form: Whittle,
    /// `None` if the stars tell no heights.
    ground: Option<Ground>,
    tolerance: f64,
    context: Context<'a>,
}

impl<'a> Stage<'a> {
    pub fn new(
        selection: &'a Selection,
        estimate: &Adjustment,
        cells: usize,
        search: GroundSearch,
        context: Context<'a>,
    ) -> Result<Self> {
        let system = estimate.applied(&selection.system);
        let coarser = selection.across() as f64 / cells as f64;
        let resolution = Resolution::of(&system).map(|own| Resolution { step: own.step * coarser, ..own });
        let mut candidates = Candidates::new(&system, None, resolution);
        let ground = candidates.heights.get(1).map(|&spacing| Ground::new(search, &system.profile, spacing));
        if let Some((ground, &top)) = ground.as_ref().zip(candidates.heights.last()) {
            candidates.heights = ground.heights(top);
        }
        let components = FittedNuisances::default().components(&candidates, system.guides.len());
        Ok(Self {
            form: Whittle::new(&system, &components, Grid::Rotated(cells), context.quiet())?,
            ground,
            tolerance: if search == GroundSearch::Wide { NEARLY_CONVERGED } else { CONVERGED },
            expected: estimate.clone(),
            stated: &selection.system,
            candidates,
            context,
        })
    }

    /// The shift of one sensor against the first that lowers every layer by `height`.
    pub fn lift(&self, sensor: usize, height: f64) -> Displacement {
        let [own, first] = [sensor, 0]
            .map(|star| rotate(self.stated.guides[star].source.direction, self.expected.field_rotation));
        Displacement {
            shift: [0, 1].map(|axis| height * (own[axis] - first[axis])),
            ..Displacement::default()
        }
    }

    /// The stated height of the lowest turbulence.
    pub fn ground_level(&self) -> f64 {
        self.ground.as_ref().map_or(0.0, |ground| ground.level)
    }

    /// The height by which an estimate's shifts of some `sensors` lower every layer.
    pub fn lowering(&self, estimate: &Adjustment, sensors: &[usize]) -> f64 {
        let centred = |shift: &dyn Fn(usize) -> Point| {
            let mean = [0, 1]
                .map(|axis| sensors.iter().map(|&own| shift(own)[axis]).sum::<f64>() / sensors.len() as f64);
            Vec::from_iter(sensors.iter().flat_map(|&own| [0, 1].map(|axis| shift(own)[axis] - mean[axis])))
        };
        let lifts = centred(&|sensor| self.lift(sensor, 1.0).shift);
        dot(&lifts, &centred(&|sensor| estimate.sensors[sensor].shift))
            / dot(&lifts, &lifts).max(f64::MIN_POSITIVE)
    }

    /// Moves the `estimate` until it converges.
    pub fn settle(&mut self, estimate: &mut Adjustment, frames: View, fits_field: bool) -> Result<Settled> {
        let mut profile = None;
        let mut taken = 0;
        loop {
            self.context.report("registering the sensors", taken, 0)?;
            let system = estimate.applied(self.stated);
            self.follow(estimate, &system)?;
            let linear = Linearisation { system: &system, form: &self.form };
            let mut statistics = linear.statistics(frames);
            let fit = &*profile.insert(self.fitted(&statistics.plain[0], profile.clone())?);
            linear.debias(&mut statistics, fit);
            let freedom = Freedom { field_rotation: fits_field && self.shows_field(fit), heights: false };
            let mut steps = linear.steps(&statistics, fit, freedom)?;
            let has_ground = self.pin(&mut steps, &statistics, fit)?;
            let length = self.length(&steps[0]);
            taken += 1;
            let replicates = steps[1..].iter().map(|step| estimate.moved(1.0, step)).collect();
            *estimate = estimate.moved((LONGEST_STEP / length).min(1.0), &steps[0]);
            if length < self.tolerance || taken == MAX_STEPS {
                return Ok(Settled { replicates, has_ground, is_converged: length < 10.0 * CONVERGED });
            }
        }
    }

    /// Moves the form to an `estimate`, which gives this `system`.
    fn follow(&mut self, estimate: &Adjustment, system: &System) -> Result<()> {
        let is_near = |((now, then), guide): ((&Displacement, &Displacement), &Probe)| {
            now.plus(-1.0, *then).at_rim(&guide.sensor).iter().sum::<f64>() < STALE_SAMPLES
        };
        if (estimate.field_rotation - self.expected.field_rotation).abs() < STALE_FIELD
            && estimate.sensors.iter().zip(&self.expected.sensors).zip(&system.guides).all(is_near)
        {
            // The expectations hardly depend on so small a move, and are kept.
            let Whittle { pupil_grid, images, plan, .. } = &mut self.form;
            let period = plan.frequencies().period[0];
            pupil_grid.iter_mut().for_each(|grid| grid.register(system, images, period));
            return Ok(());
        }
        self.form = self.form.rebuilt(system, &self.form.components, self.context.quiet())?;
        self.expected = estimate.clone();
        Ok(())
    }

    fn fitted(&self, statistic: &Periodogram, start: Option<Parameters>) -> Result<Parameters> {
        let context = self.context.quiet();
        let best =
            scoring::fit(&self.form, statistic, Detail::Full, start, PROFILE_STEPS, TOLERANCE, context)?;
        Ok(best.model)
    }

    fn shows_field(&self, profile: &Parameters) -> bool {
        let lowest = self.candidates.bin.map_or(f64::INFINITY, |bin| ALOFT * bin);
        let aloft =
            self.candidates.heights.iter().zip(&profile.strengths).filter(|(height, _)| **height >= lowest);
        aloft.map(|(_, strength)| strength).sum::<f64>()
            > MIN_ALOFT * self.candidates.total(&profile.strengths)
    }

    /// Adds to each step the shifts that bring its lowest turbulence to the ground, and says whether there is any.
    fn pin(&self, steps: &mut [Adjustment], statistics: &Statistics, fit: &Parameters) -> Result<bool> {
        let height_by = |own: &Parameters| {
            let total = self.candidates.total(&own.strengths);
            self.ground.as_ref()?.excess(&self.candidates.heights, &own.strengths, total)
        };
        let Some(lowest) = height_by(fit) else { return Ok(false) };
        let evaluation = self.form.evaluate(fit, &Vec::from_iter(&statistics.plain), Detail::Full)?;
        for (index, step) in steps.iter_mut().enumerate() {
            let own = fit.moved(1.0, &scoring_step(fit, &evaluation, index, 0.0, self.context)?.0);
            let height = height_by(&own).unwrap_or(lowest);
            for (sensor, displacement) in step.sensors.iter_mut().enumerate() {
                *displacement = displacement.plus(1.0, self.lift(sensor, height));
            }
        }
        Ok(true)
    }

    /// The most that a step moves any rim against the first's, or any ray at the highest layer, in cells.
    fn length(&self, step: &Adjustment) -> f64 {
        let top = self.candidates.heights[self.candidates.heights.len() - 1];
        let cell = self.stated.guides[0].sensor.pupil().diameter / self.form.cells() as f64;
        let of_sensor = |(index, (own, guide)): (usize, (&Displacement, &Probe))| {
            let rim: f64 = own.plus(-1.0, step.sensors[0]).at_rim(&guide.sensor).iter().sum();
            let [x, y] = self.lift(index, top * step.field_rotation / 2.0).shift;
            (rim * guide.sensor.pitch()).max(x.hypot(y)) / cell
        };
        step.sensors.iter().zip(&self.stated.guides).enumerate().map(of_sensor).fold(0.0, f64::max)
    }
}
