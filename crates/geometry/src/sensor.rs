//! What a sensor measures of the wavefront in the pupil.

use std::sync::{Arc, OnceLock};

use altomo_numerics::dense::{add_scaled, dot};
use altomo_numerics::vectorised;

use crate::{Age, Mask, NoiseShape, Point, Pupil, UnevenNoise, WeightedPoints, rotate};

/// What a sensor's values are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The wavefront at points that run from one edge of the pupil to the other.
    Wavefront,
    /// The wavefront's mean gradient over rectangular subapertures: all x, then all y.
    Slopes,
    /// The wavefront's mean gradient over the whole annulus: x, then y.
    TipTilt,
}

/// The lowest modes of a wavefront, each with those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Modes {
    /// No mode.
    None,
    /// Piston.
    Piston,
    /// Piston, tip and tilt.
    Tilt,
    /// Piston, tip, tilt and focus.
    Focus,
}

/// A wavefront sensor, or the points at which a science wavefront is wanted.
#[derive(Clone, Debug, PartialEq)]
pub struct Sensor {
    pupil: Pupil,
    kind: Kind,
    mask: Mask,
    anamorphosis: f64,
    rotation: f64,
    shift: Point,
    age: Age,
    blind: Modes,
    /// An orthonormal basis of the values that the blind modes would give, shared among clones.
    blind_basis: Arc<[Vec<f64>]>,
    noise: Option<Arc<UnevenNoise>>,
    /// The rms of a false curvature of the wavefront, in 1/m.
    false_curvature: f64,
    pub(crate) outline: Outline,
}

/// A cache of a sensor's quadrature. It follows from the other fields, so comparisons ignore it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Outline(pub Arc<OnceLock<WeightedPoints>>);

impl PartialEq for Outline {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Sensor {
    /// Measures the wavefront at those of `across × across` points that are in the pupil.
    pub fn wavefront(pupil: Pupil, across: usize) -> Self {
        Self::within(pupil, Kind::Wavefront, across)
    }

    /// A Shack-Hartmann sensor, of the subapertures whose centres are in the pupil.
    ///
    /// With one subaperture it is a tip-tilt sensor.
    pub fn slopes(pupil: Pupil, across: usize) -> Self {
        Self::within(pupil, if across == 1 { Kind::TipTilt } else { Kind::Slopes }, across)
    }

    fn within(pupil: Pupil, kind: Kind, across: usize) -> Self {
        let mask = Mask::from_fn(across, |_, _| true);
        let full = Self {
            pupil,
            kind,
            mask,
            anamorphosis: 1.0,
            rotation: 0.0,
            shift: [0.0; 2],
            age: Age::NOW,
            blind: Modes::None,
            blind_basis: Arc::default(),
            noise: None,
            false_curvature: 0.0,
            outline: Outline::default(),
        };
        let is_valid = |column, row| kind == Kind::TipTilt || pupil.contains(full.centre([column, row]));
        Self { mask: Mask::from_fn(across, is_valid), ..full }
    }

    /// Replaces the mask of valid subapertures or points.
    pub fn with_mask(self, mask: Mask) -> Self {
        let blind = self.blind;
        Self { mask, outline: Outline::default(), ..self }.blind_to(blind)
    }

    /// Sets the registration: a `rotation` of the grid and its axes from x towards y, and then a `shift`.
    pub fn misaligned(self, rotation: f64, shift: Point) -> Self {
        Self { rotation, shift, ..self }
    }

    /// Sets the age of the sensor's values. To tomography, an earlier frame is one more guide star.
    pub fn aged(self, age: Age) -> Self {
        Self { age, ..self }
    }

    /// How long ago the sensor's values were taken.
    pub fn age(&self) -> Age {
        self.age
    }

    /// Makes the sensor blind to `modes`. A tip-tilt sensor always sees tilt.
    pub fn blind_to(self, modes: Modes) -> Self {
        let blind_basis = if self.kind == Kind::TipTilt { vec![] } else { self.basis_of(modes) };
        let shape = self.noise.as_ref().map(|noise| noise.shape.clone());
        Self { blind: modes, blind_basis: blind_basis.into(), ..self }.with_noise_shape(shape)
    }

    /// Sets the noise covariance of each cell. `None` makes it the same in all.
    pub fn with_noise_shape(self, shape: Option<NoiseShape>) -> Self {
        let on_mask = |shape: NoiseShape| {
            let mut noise = UnevenNoise::new(shape, &self.mask);
            let mut modes = self.blind_basis.to_vec();
            modes.iter_mut().for_each(|mode| noise.whiten(mode));
            noise.blind_basis = orthonormalise(modes.into_iter());
            Arc::new(noise)
        };
        Self { noise: shape.map(on_mask), ..self }
    }

    /// Sets the rms, in 1/m, of a false curvature (focus error) in the wavefront that the sensor sees.
    ///
    /// Changes of the sodium's altitude give a laser's sensor one. They are slow, so no filter lessens them.
    pub fn with_false_curvature(self, false_curvature: f64) -> Self {
        Self { false_curvature, ..self }
    }

    /// The rms of the sensor's false curvature, in 1/m.
    pub fn false_curvature(&self) -> f64 {
        self.false_curvature
    }

    /// The sensor's values for one rms of its false curvature, with the blind modes removed.
    pub fn false_focus(&self) -> Vec<f64> {
        let centres = || self.mask.cells().iter().map(|&cell| self.to_pupil(self.centre(cell)));
        let slopes = |axis: usize| centres().map(move |centre| rotate(centre, -self.rotation)[axis]);
        let mut values: Vec<f64> = match self.kind {
            Kind::Wavefront => centres().map(|[x, y]| (x * x + y * y) / 2.0).collect(),
            _ => (0..2).flat_map(slopes).collect(),
        };
        values.iter_mut().for_each(|value| *value *= self.false_curvature);
        self.remove_blind_modes(&mut values);
        values
    }

    /// The sensor's noise, if it differs from one value to the next.
    pub fn uneven_noise(&self) -> Option<&UnevenNoise> {
        self.noise.as_deref()
    }

    /// Magnifies the sensor's grid by `factor`, and with it the [`pupil`](Self::pupil) that it spans.
    pub fn magnified(self, factor: f64) -> Self {
        let pupil = Pupil { diameter: factor * self.pupil.diameter, ..self.pupil };
        Self { pupil, outline: Outline::default(), ..self }
    }

    /// Sets the ratio of the sensor's pitch along its own y to that along its x. The x pitch is unchanged.
    ///
    /// A tip-tilt sensor has no grid, and is left as it is.
    pub fn with_anamorphosis(self, anamorphosis: f64) -> Self {
        if self.kind == Kind::TipTilt || anamorphosis == self.anamorphosis {
            return self;
        }
        let blind = self.blind;
        Self { anamorphosis, outline: Outline::default(), ..self }.blind_to(blind)
    }

    /// The ratio of the sensor's pitch along its own y to that along its x.
    pub fn anamorphosis(&self) -> f64 {
        self.anamorphosis
    }

    /// An orthonormal basis of the values that `modes` give. Higher modes come later.
    fn basis_of(&self, modes: Modes) -> Vec<Vec<f64>> {
        type Shape = (Modes, fn(Point) -> f64, fn(Point) -> Point);
        let shapes: [Shape; 4] = [
            (Modes::Piston, |_| 1.0, |_| [0.0, 0.0]),
            (Modes::Tilt, |[x, _]| x, |_| [1.0, 0.0]),
            (Modes::Tilt, |[_, y]| y, |_| [0.0, 1.0]),
            (Modes::Focus, |[x, y]| x * x + y * y, |point| point),
        ];
        let centres = || self.mask.cells().iter().map(|&cell| self.centre(cell));
        let values = |&(_, shape, gradient): &Shape| match self.kind {
            Kind::Wavefront => centres().map(shape).collect(),
            _ => (0..2).flat_map(|axis| centres().map(move |centre| gradient(centre)[axis])).collect(),
        };
        orthonormalise(shapes.iter().filter(|shape| shape.0 <= modes).map(values))
    }

    /// The aperture that the sensor's grid spans along its own x.
    pub fn pupil(&self) -> Pupil {
        self.pupil
    }

    /// What the values are.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The valid samples.
    pub fn mask(&self) -> &Mask {
        &self.mask
    }

    /// The grid's rotation from x towards y, in radians.
    pub fn rotation(&self) -> f64 {
        self.rotation
    }

    /// The grid's shift on the pupil, in metres.
    pub fn shift(&self) -> Point {
        self.shift
    }

    /// The modes that the sensor cannot see.
    pub fn blind(&self) -> Modes {
        self.blind
    }

    /// An orthonormal basis of the values that the sensor cannot give.
    pub fn blind_basis(&self) -> &[Vec<f64>] {
        &self.blind_basis
    }

    /// Values for each valid sample: one, or two slopes.
    pub fn channels(&self) -> usize {
        if self.kind == Kind::Wavefront { 1 } else { 2 }
    }

    /// Values in one frame.
    pub fn values(&self) -> usize {
        self.channels() * self.mask.cells().len()
    }

    /// The distance between neighbouring samples: the geometric mean of its two [`pitches`](Self::pitches).
    pub fn pitch(&self) -> f64 {
        self.pitches()[0] * self.anamorphosis.sqrt()
    }

    /// The distances between neighbouring samples along its own x and y.
    pub fn pitches(&self) -> Point {
        let steps = self.mask.across() - usize::from(self.kind == Kind::Wavefront);
        self.anamorphic([self.pupil.diameter / steps as f64; 2])
    }

    /// Where the anamorphosis takes a point of a square grid.
    pub(crate) fn anamorphic(&self, [x, y]: Point) -> Point {
        [x, y * self.anamorphosis]
    }

    /// A point, or a subaperture's centre, before any rotation or shift.
    pub fn centre(&self, cell: [usize; 2]) -> Point {
        let inset = if self.kind == Kind::Wavefront { 0.0 } else { 0.5 };
        let [pitch, _] = self.pitches();
        self.anamorphic(cell.map(|index| (index as f64 + inset) * pitch - self.pupil.diameter / 2.0))
    }

    /// Where a point of the sensor's own frame is in the telescope's pupil.
    pub fn to_pupil(&self, point: Point) -> Point {
        let [x, y] = rotate(point, self.rotation);
        [x + self.shift[0], y + self.shift[1]]
    }

    /// Takes the blind modes out of one frame.
    pub fn remove_blind_modes(&self, values: &mut [f64]) {
        remove_components(values, &self.blind_basis);
    }
}

/// Subtracts from `values` their component along each vector of an orthonormal `basis`.
pub fn remove_components(values: &mut [f64], basis: &[Vec<f64>]) {
    vectorised(
        #[inline(always)]
        || {
            for mode in basis {
                add_scaled(values, -dot(mode, values), mode);
            }
        },
    );
}

/// Gram-Schmidt, dropping what depends on earlier vectors, as piston does among slopes.
pub fn orthonormalise(vectors: impl Iterator<Item = Vec<f64>>) -> Vec<Vec<f64>> {
    let mut basis: Vec<Vec<f64>> = vec![];
    for mut vector in vectors {
        let before = dot(&vector, &vector).sqrt();
        remove_components(&mut vector, &basis);
        let after = dot(&vector, &vector).sqrt();
        if after > 1e-9 * before {
            basis.push(vector.iter().map(|value| value / after).collect());
        }
    }
    basis
}
