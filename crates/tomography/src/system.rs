//! A telescope, its stars and the atmosphere above it.

use altomo_geometry::{Age, Bounds, Kind, Lattice, Mask, Mirror, Modes, Point, Probe, Sensor};
use altomo_numerics::ViewMut;
use altomo_turbulence::{Layer, Profile, VonKarman};

use crate::Noise;
use crate::probes::count;

/// The fewest points across the pupil that resolve its rims.
const MIN_POINTS: usize = 40;

/// How a turbulent layer is represented.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layering {
    /// Values on a square lattice with bilinear interpolation between them, as in the paper.
    Grid,
    /// A continuous field, whose covariance is evaluated between the rays themselves.
    Continuous,
}

/// A telescope under an atmosphere. Its values must be valid: finite, and positive where they are sizes.
///
/// A reconstructor's model is a `System` too: the same telescope under the atmosphere, and with the
/// noise, that the reconstructor assumes.
#[derive(Clone, Debug, PartialEq)]
pub struct System {
    /// The guide stars with their sensors; at least one.
    pub guides: Vec<Probe>,
    /// The standard deviation of one value of each guide's sensor.
    pub noise: Vec<f64>,
    /// The science directions, all with the same wavefront points; at least one.
    pub targets: Vec<Probe>,
    /// Each direction's share in means over the field. They sum to one.
    pub weights: Vec<f64>,
    /// The science wavelength.
    pub wavelength: f64,
    /// The deformable mirrors, if any.
    pub mirrors: Vec<Mirror>,
    /// The total turbulence along the line of sight.
    pub turbulence: VonKarman,
    /// How the turbulence is shared among heights.
    pub profile: Profile,
}

impl System {
    /// The number of values in one frame of measurements.
    pub fn measurements(&self) -> usize {
        count(&self.guides)
    }

    /// The number of points in one science wavefront.
    pub fn science_points(&self) -> usize {
        self.targets[0].sensor.values()
    }

    /// The science directions, in radians.
    pub(crate) fn directions(&self) -> Vec<Point> {
        self.targets.iter().map(|target| target.source.direction).collect()
    }

    /// The first of the sensors with the most samples across.
    pub fn finest(&self) -> &Sensor {
        let sensors = self.guides.iter().map(|guide| &guide.sensor);
        sensors.rev().max_by_key(|sensor| sensor.mask().across()).expect("a system has a guide star")
    }

    /// The variance of the turbulence across one of a sensor's subapertures, in the unit of its measurements.
    #[doc(hidden)]
    pub fn signal_across_cell(&self, sensor: &Sensor) -> f64 {
        self.turbulence.structure(sensor.pitch()) * sensor.gain().powi(2)
    }

    /// Whether any sensor measures the wavefront at points, and so feels the very smallest scales.
    pub(crate) fn measures_points(&self) -> bool {
        self.guides.iter().any(|guide| guide.sensor.kind() == Kind::Wavefront)
    }

    /// The layers that hold any turbulence.
    pub fn occupied_layers(&self) -> Vec<Layer> {
        self.profile.layers().iter().copied().filter(|layer| layer.fraction > 0.0).collect()
    }

    /// The heights and the fractions of the layers that hold any turbulence.
    pub(crate) fn occupied(&self) -> (Vec<f64>, Vec<f64>) {
        self.occupied_layers().iter().map(|layer| (layer.height, layer.fraction)).unzip()
    }

    /// The part of the layer grid that covers `bounds`, with `refinement` nodes to each of its steps.
    ///
    /// The layer grid extends the finest sensor's lattice, before any rotation or shift.
    pub fn lattice(&self, bounds: Bounds, refinement: usize, margin: usize) -> Lattice {
        let finest = self.finest();
        Lattice::covering(bounds, -finest.pupil().diameter / 2.0, finest.pitch() / refinement as f64, margin)
    }

    /// The telescope with only these guides, in this order.
    pub fn with_guides(&self, stars: &[usize]) -> Self {
        Self {
            guides: stars.iter().map(|&star| self.guides[star].clone()).collect(),
            noise: stars.iter().map(|&star| self.noise[star]).collect(),
            ..self.clone()
        }
    }

    /// The telescope with all its guides repeated at each of these ages, so that past frames act as guide stars.
    pub fn at_ages(&self, ages: &[Age]) -> Self {
        let aged = |&age: &Age| {
            self.guides
                .iter()
                .map(move |guide| Probe { sensor: guide.sensor.clone().aged(age), source: guide.source })
        };
        Self {
            guides: ages.iter().flat_map(aged).collect(),
            noise: self.noise.repeat(ages.len()),
            ..self.clone()
        }
    }

    /// The telescope with no servo lag: each star's newest frame has no age, and its older ones keep their spacing.
    pub(crate) fn without_latency(&self) -> Self {
        let timely = |Probe { sensor, source }: &Probe| {
            let is_same = |other: &&Probe| other.source == *source && other.sensor.mask() == sensor.mask();
            let ages = self.guides.iter().filter(is_same).map(|guide| guide.sensor.age().mean());
            let latency = ages.fold(f64::INFINITY, f64::min);
            let age = if sensor.age().mean() == latency { Age::NOW } else { sensor.age().older(-latency) };
            Probe { sensor: sensor.clone().aged(age), source: *source }
        };
        Self { guides: self.guides.iter().map(timely).collect(), ..self.clone() }
    }

    /// The telescope with only these values of its frame, in ascending order, and the stars that keep any.
    ///
    /// The list holds both slopes of a subaperture, or neither.
    pub fn with_values(&self, values: &[usize]) -> (Self, Vec<usize>) {
        let ranges = crate::ranges(&self.guides);
        let has = |value: usize| values.binary_search(&value).is_ok();
        let stars = Vec::from_iter((0..ranges.len()).filter(|&star| ranges[star].clone().any(has)));
        let mut live = self.with_guides(&stars);
        for (Probe { sensor, .. }, &star) in live.guides.iter_mut().zip(&stars) {
            if !ranges[star].clone().all(has) {
                let index = |x, y| sensor.mask().position([x, y]);
                let is_valid = |x, y| index(x, y).is_some_and(|index| has(ranges[star].start + index));
                *sensor = sensor.clone().with_mask(Mask::from_fn(sensor.mask().across(), is_valid));
            }
        }
        (live, stars)
    }

    /// The telescope with other science points in each of its directions.
    pub fn with_points(&self, points: &Sensor) -> Self {
        let targets =
            self.targets.iter().map(|target| Probe { sensor: points.clone(), source: target.source });
        Self { targets: targets.collect(), ..self.clone() }
    }

    /// The focus error that one rms change of the sodium altitude adds to a frame, if any sensor measures it.
    pub fn sodium_focus(&self) -> Option<Vec<f64>> {
        let sensors = || self.guides.iter().map(|guide| &guide.sensor);
        let is_felt = |sensor: &Sensor| sensor.false_curvature() > 0.0 && sensor.blind() < Modes::Focus;
        sensors().any(is_felt).then(|| sensors().flat_map(Sensor::false_focus).collect())
    }

    /// The telescope with science points that stand for the continuous pupil, in place of its own.
    ///
    /// There are just over two to each subaperture and actuator. So they fall evenly on every part of
    /// one, and not only where a sensor knows most, or where a mirror is pinned.
    pub fn over_whole_pupil(&self) -> Self {
        let science = &self.targets[0].sensor;
        let illuminated = |mirror: &Mirror| {
            mirror.mask.across().min((science.pupil().diameter / mirror.mean_pitch()) as usize)
        };
        let cells = self.mirrors.iter().map(illuminated).fold(self.finest().mask().across(), usize::max);
        let sensor = Sensor::wavefront(science.pupil(), MIN_POINTS.max(2 * cells + 2));
        // A very thin annulus slips between the points.
        let sensor =
            if sensor.values() < MIN_POINTS { science.clone() } else { sensor.blind_to(science.blind()) };
        self.with_points(&sensor)
    }

    /// Whether every guide is seen at the instant of the science wavefronts.
    pub(crate) fn has_no_latency(&self) -> bool {
        self.guides.iter().all(|guide| guide.sensor.age() == Age::NOW)
    }

    /// The telescope with each sensor's noise uniform over its subapertures, and independent between them.
    pub fn with_even_noise(mut self) -> Self {
        for Probe { sensor, .. } in &mut self.guides {
            *sensor = sensor.clone().with_noise_shape(None).with_false_curvature(0.0);
        }
        self
    }

    /// The guides' noise.
    pub fn noise_operator(&self) -> Noise<'_> {
        Noise::new(&self.guides, &self.noise)
    }

    /// Puts each column of measurements in units of the noise, without its blind modes: [`Noise::whiten`].
    pub fn whiten(&self, frames: ViewMut) {
        self.noise_operator().whiten_columns(frames);
    }
}
