//! The joint fit of places and profile on one grid.

use altomo_geometry::{Displacement, Point, Probe, rotate};
use altomo_numerics::dense::dot;
use altomo_numerics::{Context, Result, View};
use altomo_tomography::System;

use super::ground::{Ground, Search};
use super::step::{Freedom, Scene, Step};
use crate::components::{Component, Parameters};
use crate::heights::Candidates;
use crate::likelihood::{Detail, Likelihood};
use crate::scoring::{Scoring, scoring_step};
use crate::whittle::{Field, Grid, Whittle};
use crate::{Resolution, Selection};

const MAX_STEPS: usize = 16;
const PROFILE_STEPS: usize = 12;
const PROFILE_TOLERANCE: f64 = 1e-3;
/// The longest step, and one short enough to end with, in cells at the rim.
const LONGEST_STEP: f64 = 0.5;
const AT_REST: f64 = 0.003;
/// The same while the ground is sought, which only prepares for another stage.
const NEARLY_AT_REST: f64 = 0.04;
/// The field's turn shows only in turbulence this many bins above the ground, and in such a share of it.
const ALOFT: f64 = 1.5;
const MIN_ALOFT: f64 = 0.05;
/// Expectations are kept until the field has turned by so many radians, or a rim has moved by so many samples,
/// which puts the aliases out of step.
const STALE_FIELD: f64 = 1e-4;
const STALE_SAMPLES: f64 = 0.02;

/// All that has been moved so far. The first sensor never is.
#[derive(Clone)]
pub(super) struct Estimate {
    pub sensors: Vec<Displacement>,
    pub field_rotation: f64,
}

impl Estimate {
    pub fn as_stated(sensors: usize) -> Self {
        Self { sensors: vec![Displacement::default(); sensors], field_rotation: 0.0 }
    }

    fn applied(&self, stated: &System) -> System {
        let mut system = stated.clone();
        for (guide, displacement) in system.guides.iter_mut().zip(&self.sensors) {
            guide.sensor = displacement.applied(&guide.sensor);
            guide.source.direction = rotate(guide.source.direction, self.field_rotation);
        }
        system
    }

    fn moved(&self, length: f64, step: &Step) -> Self {
        let moved = |(own, change): (&Displacement, &Displacement)| {
            own.plus(length, change.plus(-1.0, step.sensors[0]))
        };
        Self {
            sensors: self.sensors.iter().zip(&step.sensors).map(moved).collect(),
            field_rotation: self.field_rotation + length * step.field_rotation,
        }
    }
}

/// Where a stage came to rest.
pub(super) struct Settled {
    /// The estimate with each block of the record left out.
    pub replicates: Vec<Estimate>,
    pub has_ground: bool,
    pub is_converged: bool,
}

pub(super) struct Stage<'a> {
    stated: &'a System,
    /// The estimate for which the form's expectations were made.
    expected: Estimate,
    candidates: Candidates,
    components: Vec<Component>,
    form: Whittle,
    /// `None` if the stars tell no heights.
    ground: Option<Ground>,
    at_rest: f64,
    context: Context<'a>,
}

impl<'a> Stage<'a> {
    pub fn new(
        selection: &'a Selection,
        estimate: &Estimate,
        cells: usize,
        search: Search,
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
        let components = Component::list(&candidates, None, &[], system.guides.len());
        Ok(Self {
            form: Whittle::new(&system, &components, Grid::Turned(cells), context.quiet())?,
            ground,
            at_rest: if search == Search::Wide { NEARLY_AT_REST } else { AT_REST },
            expected: estimate.clone(),
            stated: &selection.system,
            candidates,
            components,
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
    pub fn lowering(&self, estimate: &Estimate, sensors: &[usize]) -> f64 {
        let centred = |shift: &dyn Fn(usize) -> Point| {
            let mean = [0, 1]
                .map(|axis| sensors.iter().map(|&own| shift(own)[axis]).sum::<f64>() / sensors.len() as f64);
            Vec::from_iter(sensors.iter().flat_map(|&own| [0, 1].map(|axis| shift(own)[axis] - mean[axis])))
        };
        let lifts = centred(&|sensor| self.lift(sensor, 1.0).shift);
        dot(&lifts, &centred(&|sensor| estimate.sensors[sensor].shift))
            / dot(&lifts, &lifts).max(f64::MIN_POSITIVE)
    }

    /// Moves the `estimate` until it is at rest.
    pub fn settle(&mut self, estimate: &mut Estimate, frames: View, turns_field: bool) -> Result<Settled> {
        let mut profile = None;
        let mut taken = 0;
        loop {
            self.context.report("registering the sensors", taken, 0)?;
            let system = estimate.applied(self.stated);
            self.follow(estimate, &system)?;
            let scene = Scene { system: &system, form: &self.form, components: &self.components };
            let mut statistics = scene.statistics(frames);
            let fit = &*profile.insert(self.fitted(&statistics.plain[0], profile.clone())?);
            scene.debias(&mut statistics, fit);
            let freedom = Freedom { field_rotation: turns_field && self.shows_field(fit), heights: false };
            let mut steps = scene.steps(&statistics, fit, freedom)?;
            let has_ground = self.pin(&mut steps, &statistics.plain, fit)?;
            let length = self.length(&steps[0]);
            taken += 1;
            let replicates = steps[1..].iter().map(|step| estimate.moved(1.0, step)).collect();
            *estimate = estimate.moved((LONGEST_STEP / length).min(1.0), &steps[0]);
            if length < self.at_rest || taken == MAX_STEPS {
                return Ok(Settled { replicates, has_ground, is_converged: length < 10.0 * AT_REST });
            }
        }
    }

    /// Moves the form to an `estimate`, which gives this `system`.
    fn follow(&mut self, estimate: &Estimate, system: &System) -> Result<()> {
        let is_near = |((now, then), guide): ((&Displacement, &Displacement), &Probe)| {
            now.plus(-1.0, *then).at_rim(&guide.sensor).iter().sum::<f64>() < STALE_SAMPLES
        };
        if (estimate.field_rotation - self.expected.field_rotation).abs() < STALE_FIELD
            && estimate.sensors.iter().zip(&self.expected.sensors).zip(&system.guides).all(is_near)
        {
            self.form.reseat(system);
            return Ok(());
        }
        self.form = self.form.rebuilt(system, &self.components, self.context.quiet())?;
        self.expected = estimate.clone();

        Ok(())
    }

    fn fitted(&self, statistic: &Field, start: Option<Parameters>) -> Result<Parameters> {
        let scoring =
            Scoring { form: &self.form, statistic, sensors: self.stated.guides.len(), detail: Detail::Full };
        let start = start.map_or_else(|| scoring.first_guess(), Ok)?;
        Ok(scoring.minimise(start, PROFILE_STEPS, PROFILE_TOLERANCE, self.context.quiet())?.parameters)
    }

    fn total(&self, profile: &Parameters) -> f64 {
        profile.strengths[..self.candidates.count()].iter().sum()
    }

    fn shows_field(&self, profile: &Parameters) -> bool {
        let least = self.candidates.bin.map_or(f64::INFINITY, |bin| ALOFT * bin);
        let aloft =
            self.candidates.heights.iter().zip(&profile.strengths).filter(|(height, _)| **height >= least);
        aloft.map(|(_, strength)| strength).sum::<f64>() > MIN_ALOFT * self.total(profile)
    }

    /// Adds to each step the shifts that bring its lowest turbulence to the ground, and says whether there is any.
    fn pin(&self, steps: &mut [Step], statistics: &[Field], profile: &Parameters) -> Result<bool> {
        let height_by = |own: &Parameters| {
            self.ground.as_ref()?.excess(&self.candidates.heights, &own.strengths, self.total(own))
        };
        let Some(lowest) = height_by(profile) else { return Ok(false) };
        let evaluation = self.form.evaluate(profile, &statistics.iter().collect::<Vec<_>>(), Detail::Full)?;
        for (index, step) in steps.iter_mut().enumerate() {
            let own = profile.moved(1.0, &scoring_step(profile, &evaluation, index, 0.0, self.context)?.0);
            let height = height_by(&own).unwrap_or(lowest);
            for (sensor, displacement) in step.sensors.iter_mut().enumerate() {
                *displacement = displacement.plus(1.0, self.lift(sensor, height));
            }
        }
        Ok(true)
    }

    /// The most that a step moves any rim against the first's, or any ray at the highest layer, in cells.
    fn length(&self, step: &Step) -> f64 {
        let top = self.candidates.heights[self.candidates.heights.len() - 1];
        let cell = self.stated.guides[0].sensor.pupil().diameter / self.form.cells() as f64;
        let of_sensor = |(place, (own, guide)): (usize, (&Displacement, &Probe))| {
            let rim: f64 = own.plus(-1.0, step.sensors[0]).at_rim(&guide.sensor).iter().sum();
            let [x, y] = self.lift(place, top * step.field_rotation / 2.0).shift;
            (rim * guide.sensor.pitch()).max(x.hypot(y)) / cell
        };
        step.sensors.iter().zip(&self.stated.guides).enumerate().map(of_sensor).fold(0.0, f64::max)
    }
}
