//! An axis as the caller describes it, and the scale that maps its values to pixels.

use crate::number::{exact, extent};

/// Larger magnitudes are not drawn, so that the difference of two values is always finite.
const MAX_COORDINATE: f64 = 1e300;
/// How many axis lengths away a position may lie; renderers mishandle huge coordinates.
const MAX_AXIS_LENGTHS: f64 = 1e3;

/// The label and scaling of one direction of a plot.
#[derive(Clone, Debug)]
pub struct Axis {
    pub(crate) label: String,
    pub(crate) spacing: Spacing,
    range: [f64; 2],
    pub(crate) integers: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Spacing {
    Linear,
    Log,
    Categories(Vec<String>),
}

impl Axis {
    /// A linear axis that fits the data. Give the unit in the label: `"Height (km)"`.
    pub fn new(label: impl Into<String>) -> Self {
        Self { label: label.into(), spacing: Spacing::Linear, range: [f64::NAN; 2], integers: false }
    }

    /// Makes the axis logarithmic. Values that are not positive are left out.
    pub fn log(self) -> Self {
        Self { spacing: Spacing::Log, ..self }
    }

    /// Fixes the ends. An end that is not finite still fits the data, so `range(0.0, f64::INFINITY)` starts at zero.
    pub fn range(self, low: f64, high: f64) -> Self {
        Self { range: if low > high { [high, low] } else { [low, high] }, ..self }
    }

    /// Puts ticks at whole numbers only.
    pub fn integers(self) -> Self {
        Self { integers: true, ..self }
    }

    /// Names the positions 0, 1, 2 and so on.
    pub fn categories(self, names: Vec<String>) -> Self {
        Self { spacing: Spacing::Categories(names), ..self }
    }

    /// The coordinate of `value` along the axis, which is its logarithm on a log axis. `None` if it cannot be shown.
    pub(crate) fn coordinate(&self, value: f64) -> Option<f64> {
        let coordinate = if self.spacing == Spacing::Log { value.log10() } else { value };
        (coordinate.abs() <= MAX_COORDINATE).then_some(coordinate)
    }

    /// The value at `coordinate`.
    pub(crate) fn value(&self, coordinate: f64) -> f64 {
        if self.spacing == Spacing::Log { 10f64.powf(coordinate) } else { coordinate }
    }

    /// The coordinates of the ends: those of `data` widened by the fraction `padding`, unless they are fixed.
    pub(crate) fn domain(&self, data: Option<[f64; 2]>, padding: [f64; 2]) -> [f64; 2] {
        let fixed = self.range.map(|end| self.coordinate(end));
        let [low, high] = match (&self.spacing, data) {
            (Spacing::Categories(names), _) => [-0.5, names.len().max(1) as f64 - 0.5],
            (_, None) => [0.0, 1.0],
            (_, Some(data)) => {
                let [low, high] =
                    self.spread(extent(fixed.into_iter().flatten().chain(data)).unwrap_or(data));
                [low - padding[0] * (high - low), high + padding[1] * (high - low)]
            }
        };
        self.spread([fixed[0].unwrap_or(low), fixed[1].unwrap_or(high)])
    }

    /// Gives some width to an interval that has none.
    fn spread(&self, [low, high]: [f64; 2]) -> [f64; 2] {
        let is_log = self.spacing == Spacing::Log;
        let magnitude = low.abs().max(if is_log { 1.0 } else { 1e-280 });
        if high - low > 1e-11 * magnitude {
            return [low, high];
        }
        let half = match (is_log, self.integers || magnitude <= 1e-280) {
            (true, _) => 0.5,
            (false, true) => (0.1 * magnitude).max(1.0),
            (false, false) => 0.1 * magnitude,
        };
        [low - half, low + half]
    }

    /// The name of the category at `value`, or else the number in full.
    pub(crate) fn describe(&self, value: f64) -> String {
        let is_index = value.fract() == 0.0 && value >= 0.0;
        match &self.spacing {
            Spacing::Categories(names) if is_index && value < names.len() as f64 => {
                names[value as usize].clone()
            }
            _ => exact(value),
        }
    }
}

/// An axis laid along a run of pixels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scale<'a> {
    pub axis: &'a Axis,
    pub domain: [f64; 2],
    pub pixels: [f64; 2],
}

impl Scale<'_> {
    pub fn length(&self) -> f64 {
        (self.pixels[1] - self.pixels[0]).abs()
    }

    pub fn span(&self) -> f64 {
        self.domain[1] - self.domain[0]
    }

    pub fn at_coordinate(&self, coordinate: f64) -> f64 {
        let fraction =
            ((coordinate - self.domain[0]) / self.span()).clamp(-MAX_AXIS_LENGTHS, MAX_AXIS_LENGTHS);
        self.pixels[0] + fraction * (self.pixels[1] - self.pixels[0])
    }

    pub fn pixel(&self, value: f64) -> Option<f64> {
        self.axis.coordinate(value).map(|coordinate| self.at_coordinate(coordinate))
    }

    /// The pixel of one end of a bar or cell, which runs off the low end of an axis that cannot show it.
    pub fn reach(&self, value: f64) -> f64 {
        self.pixel(value).unwrap_or(self.at_coordinate(if value > 0.0 { f64::MAX } else { f64::MIN }))
    }
}
