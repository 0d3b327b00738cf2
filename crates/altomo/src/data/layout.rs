//! Where each value stands in a stored frame.

use std::ops::Range;

use altomo_geometry::Sensor;
use altomo_io::Order;
use altomo_tomography::ranges;

use crate::System;

/// The flat frame of a data file: each sensor's lit values in its `order`, in units of its `scale`.
pub(crate) struct Storage {
    /// For each of the system's values, its place in the stored frame.
    pub places: Vec<usize>,
    /// For each of the system's values, one stored unit in metres or radians.
    pub units: Vec<f64>,
}

impl Storage {
    pub fn new(system: &System) -> Self {
        let stars = 0..system.file.stars.len();
        let unit = |star: usize| {
            vec![
                system.file.stars[star].scale * system.unit(star);
                system.optics.guides[star].sensor.values()
            ]
        };
        let places = Layout::flat(system, stars.clone(), Cells::Lit, false).places;
        Self { places, units: stars.flat_map(unit).collect() }
    }

    /// A frame as a data file holds it.
    pub fn store(&self, frame: &[f64]) -> Vec<f64> {
        self.arrange(frame.iter().zip(&self.units).map(|(value, unit)| value / unit))
    }

    /// A matrix's row, changed to act on stored frames.
    pub fn row_for_stored(&self, row: &[f64], factor: f64) -> Vec<f64> {
        self.arrange(row.iter().zip(&self.units).map(|(value, unit)| value * unit * factor))
    }

    fn arrange(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut stored = vec![0.0; self.places.len()];
        self.places.iter().zip(values).for_each(|(&place, value)| stored[place] = value);
        stored
    }
}

/// How an array holds some sensors' frames.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Layout {
    pub frames: usize,
    /// Stored values in a frame, unlit cells included.
    pub width: usize,
    /// For each of those sensors' values, its place in the stored frame.
    pub places: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Cells {
    Lit,
    /// The whole square grid.
    All,
}

impl Cells {
    fn count(self, sensor: &Sensor) -> usize {
        if self == Self::Lit { sensor.mask().cells().len() } else { sensor.mask().across().pow(2) }
    }
}

impl Layout {
    /// Reads a shape as frames of the sensors of these `stars`, if it can be one.
    pub fn of(shape: &[usize], system: &System, stars: Range<usize>, is_aot: bool) -> Option<Self> {
        let frame = |axes: &[usize]| {
            let axes: Vec<usize> = axes.iter().copied().filter(|&length| length != 1).collect();
            [Cells::Lit, Cells::All]
                .into_iter()
                .find_map(|cells| Self::frame(&axes, system, stars.clone(), cells, is_aot))
        };
        let many = shape.split_first().and_then(|(&frames, axes)| Some(Self { frames, ..frame(axes)? }));
        many.or_else(|| frame(shape)).filter(|layout| layout.frames > 0)
    }

    fn frame(
        axes: &[usize],
        system: &System,
        stars: Range<usize>,
        cells: Cells,
        is_aot: bool,
    ) -> Option<Self> {
        let flat = Self::flat(system, stars.clone(), cells, is_aot);
        if axes.iter().try_fold(1usize, |size, &length| size.checked_mul(length)) != Some(flat.width) {
            return None;
        }
        if axes.len() <= 1 {
            return Some(flat);
        }
        let sensors: Vec<&Sensor> =
            system.optics.guides[stars.clone()].iter().map(|guide| &guide.sensor).collect();
        let (count, across) = (cells.count(sensors[0]), sensors[0].mask().across());
        if sensors.iter().any(|sensor| (cells.count(sensor), sensor.kind()) != (count, sensors[0].kind())) {
            return None;
        }
        let is_image = |axes: &[usize]| axes == [count] || (cells == Cells::All && axes == [across, across]);
        let own = if sensors.len() > 1 { axes.strip_prefix(&[sensors.len()]) } else { Some(axes) };
        let has_pairs = sensors[0].channels() == 2;
        // An axis of length two says where x and y are, whatever `order` says of flat frames.
        let interleaved = match own {
            Some([_]) => return Some(flat),
            Some(image) if !has_pairs && is_image(image) => return Some(flat),
            Some([2, image @ ..]) if has_pairs && is_image(image) => false,
            Some([image @ .., 2]) if has_pairs && is_image(image) => true,
            _ if has_pairs && axes[0] == 2 * sensors.len() && is_image(&axes[1..]) => false,
            _ => return None,
        };
        Some(Self::arranged(system, stars, cells, |order| (interleaved, order == Order::Yx)))
    }

    fn flat(system: &System, stars: Range<usize>, cells: Cells, is_aot: bool) -> Self {
        Self::arranged(system, stars, cells, |order| {
            (!is_aot && order == Order::Interleaved, !is_aot && order == Order::Yx)
        })
    }

    /// `pairing` says, of a star's `order`, whether x and y alternate and whether y comes first.
    fn arranged(
        system: &System,
        stars: Range<usize>,
        cells: Cells,
        pairing: impl Fn(Order) -> (bool, bool),
    ) -> Self {
        let (mut places, mut width) = (vec![], 0);
        for star in stars {
            let (sensor, (interleaved, y_first)) =
                (&system.optics.guides[star].sensor, pairing(system.file.stars[star].order));
            let (count, channels) = (cells.count(sensor), sensor.channels());
            for channel in (0..channels).map(|channel| if y_first { channels - 1 - channel } else { channel })
            {
                for (lit, [column, row]) in sensor.mask().cells().iter().enumerate() {
                    let cell = if cells == Cells::Lit { lit } else { row * sensor.mask().across() + column };
                    places.push(
                        width + if interleaved { cell * channels + channel } else { channel * count + cell },
                    );
                }
            }
            width += count * channels;
        }
        Self { frames: 1, width, places }
    }
}

/// Why a shape cannot hold the system's frames, and what would.
pub(super) fn mismatch(shape: &[usize], system: &System) -> String {
    let counts: Vec<String> =
        ranges(&system.optics.guides).iter().map(|range| range.len().to_string()).collect();
    let size = system.measurements();
    let mend = match shape {
        [0, ..] => "the array holds no frame",
        [first, _] if *first == size => "frames must be rows: transpose the array",
        _ => "check each sensor's kind, samples and mask, or give one file for each sensor",
    };
    format!(
        "the shape is {shape:?}, but a frame of this system has {size} values ({}), as in [frames, {size}]; {mend}",
        counts.join(" + ")
    )
}

/// Why a shape cannot hold one star's frames.
pub(super) fn sensor_mismatch(shape: &[usize], system: &System, star: usize) -> String {
    let size = system.optics.guides[star].sensor.values();
    format!(
        "the shape is {shape:?}, but star {} has {size} values, as in [frames, {size}]; check its kind, samples and mask, and the files' order",
        star + 1
    )
}

/// A value of the system's frame, in words.
pub(super) fn describe(system: &System, value: usize) -> String {
    let (star, range) = ranges(&system.optics.guides)
        .into_iter()
        .enumerate()
        .find(|(_, range)| range.contains(&value))
        .unwrap_or_default();
    let sensor = &system.optics.guides[star].sensor;
    let (cells, offset) = (sensor.mask().cells(), value - range.start);
    let what = if sensor.channels() == 1 {
        "the point"
    } else {
        ["the x slope", "the y slope"][offset / cells.len()]
    };
    let [column, row] = cells[offset % cells.len()];
    format!("{what} of star {} in row {row}, column {column}", star + 1)
}
