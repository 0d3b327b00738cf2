//! A sensor looking at a source, and where its rays cross a layer.

use crate::{Bounds, Kind, Modes, Point, Sensor, rotate};

/// A guide star or a science direction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Source {
    /// How far the central ray moves for each metre of height: the angle off axis times the airmass.
    pub direction: Point,
    /// Vertical height above the site; infinite for a natural star.
    pub altitude: f64,
}

impl Source {
    /// A star at infinity.
    pub fn natural(direction: Point) -> Self {
        Self { direction, altitude: f64::INFINITY }
    }

    /// The image of the pupil at a height. A layer at or above the source is not crossed.
    pub fn footprint(&self, height: f64) -> Option<Footprint> {
        let centre = self.direction.map(|slope| slope * height);
        (height < self.altitude).then(|| Footprint { scale: 1.0 - height / self.altitude, centre })
    }
}

/// The map from the pupil to a layer, `r ↦ scale · r + centre`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Footprint {
    /// The cone's magnification: one for a natural star, and less for a laser guide star.
    pub scale: f64,
    /// Where the pupil's centre falls.
    pub centre: Point,
}

impl Footprint {
    /// Where the ray through a point of the pupil crosses the layer.
    #[inline]
    pub fn to_layer(&self, point: Point) -> Point {
        [0, 1].map(|axis| self.scale * point[axis] + self.centre[axis])
    }

    /// The footprint on a layer that has been blown along by `displacement`.
    pub fn blown(self, displacement: Point) -> Self {
        Self { centre: [0, 1].map(|axis| self.centre[axis] - displacement[axis]), ..self }
    }
}

/// How a sample responds to the wavefront along one axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Response {
    /// The value at its mark.
    Value,
    /// The value at the next mark less that at its own.
    Difference,
    /// The mean between its mark and the next.
    Mean,
}

/// Evenly spaced marks along one axis of a layer: a sensor's points, or its subapertures' edges.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ruler {
    /// The first mark.
    pub first: f64,
    /// The distance between marks.
    pub pitch: f64,
    /// Samples along the axis. Subapertures have one mark more.
    pub samples: usize,
}

impl Ruler {
    /// The position of a mark.
    #[inline]
    pub fn mark(&self, index: usize) -> f64 {
        self.first + self.pitch * index as f64
    }
}

/// A sensor and the source that it looks at.
#[derive(Clone, Debug, PartialEq)]
pub struct Probe {
    /// What is measured in the pupil.
    pub sensor: Sensor,
    /// Where the light comes from.
    pub source: Source,
}

impl Probe {
    /// A copy of the probe that is blind to tip and tilt, and also to focus for a laser guide star.
    ///
    /// Telescope vibration looks like tilt, and a drift of the sodium altitude like focus. Neither can then bias a fit.
    pub fn without_disturbances(&self) -> Self {
        let modes = if self.source.altitude.is_finite() { Modes::Focus } else { Modes::Tilt };
        Self { sensor: self.sensor.clone().blind_to(modes.max(self.sensor.blind())), source: self.source }
    }

    /// Whether the probe measures enough modes beyond tip, tilt and focus to constrain the turbulence.
    pub fn sees_turbulence(&self) -> bool {
        let steady = self.without_disturbances().sensor;
        steady.kind() != Kind::TipTilt && steady.values() > steady.blind_basis().len() + 1
    }
}

impl Sensor {
    /// Each channel's responses along x and y. A tip-tilt sensor is round, and has none.
    ///
    /// A value is their product applied to the wavefront, times the channel's [gain](Self::gains).
    pub fn responses(&self) -> Option<&'static [[Response; 2]]> {
        use Response::{Difference, Mean, Value};
        match self.kind() {
            Kind::Wavefront => Some(&[[Value, Value]]),
            Kind::Slopes => Some(&[[Difference, Mean], [Mean, Difference]]),
            Kind::TipTilt => None,
        }
    }

    /// For each channel, what turns a difference across a subaperture into a slope; one for wavefronts.
    pub fn gains(&self) -> [f64; 2] {
        if self.kind() == Kind::Wavefront { [1.0; 2] } else { self.pitches().map(f64::recip) }
    }

    /// The geometric mean of the channels' [`gains`](Self::gains).
    pub fn gain(&self) -> f64 {
        if self.kind() == Kind::Wavefront { 1.0 } else { 1.0 / self.pitch() }
    }

    /// The sensor's marks on a layer, along the sensor's own two axes.
    pub fn rulers(&self, footprint: Footprint) -> [Ruler; 2] {
        let corner = footprint.to_layer(self.to_pupil(self.anamorphic([-self.pupil().diameter / 2.0; 2])));
        let firsts = rotate(corner, -self.rotation());
        let pitches = self.pitches();
        let samples = self.mask().across();
        [0, 1].map(|axis| Ruler { first: firsts[axis], pitch: footprint.scale * pitches[axis], samples })
    }

    /// A box around everything that the sensor sees of a layer.
    pub fn bounds(&self, footprint: Footprint) -> Bounds {
        let radius = self.pupil().diameter / 2.0;
        let corners = [[-radius, -radius], [radius, -radius], [-radius, radius], [radius, radius]];
        Bounds::around(corners.map(|corner| footprint.to_layer(self.to_pupil(self.anamorphic(corner)))))
    }
}
