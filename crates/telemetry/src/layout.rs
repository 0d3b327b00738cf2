//! Where each value stands in a stored frame.

use std::ops::Range;

use altomo_numerics::{Matrix, View, dense};

use altomo_geometry::Sensor;
use altomo_io::{Flip, Order};

use crate::Instrument;
use crate::loader::Loader;
use crate::stored::checked_size;

/// The flat frame of a data file: each sensor's valid values in its `order`, in units of its `scale`.
pub struct Storage {
    width: usize,
    /// For each of the system's values, its index in the stored frame.
    pub(crate) indices: Vec<usize>,
    /// For each of the system's values, one stored unit in metres or radians, with the sign of its axis.
    pub(crate) units: Vec<f64>,
}

impl Storage {
    /// The frame that a system file describes.
    pub fn new(instrument: &Instrument) -> Self {
        let mut units = vec![];
        for (index, star) in instrument.stars.iter().enumerate() {
            let sensor = instrument.sensor(index);
            for axis in 0..sensor.channels() {
                let is_reversed = sensor.channels() == 2 && star.flip == Some([Flip::X, Flip::Y][axis]);
                let sign = star.axes.signs[axis ^ usize::from(star.axes.is_swapped)]
                    * if is_reversed { -1.0 } else { 1.0 };
                units.extend(vec![sign * star.scale * star.unit(); sensor.mask().cells().len()]);
            }
        }
        let stated = |star| SensorOrder::stated(instrument, star);
        let Layout { width, indices, .. } = Layout::arranged(instrument, 0..instrument.stars.len(), stated);
        Self { width, indices, units }
    }

    /// The stored frame of sensors with these optical `gains`. A sensor beyond the end of the list has a gain of 1.
    pub fn with_gains(instrument: &Instrument, gains: &[f64]) -> Self {
        let mut storage = Self::new(instrument);
        for (values, gain) in instrument.ranges().into_iter().zip(gains) {
            storage.units[values].iter_mut().for_each(|unit| *unit /= gain);
        }
        storage
    }

    /// Restricts the system to these `values`. The stored frame keeps its width, with zeros for the other values.
    pub fn of_values(&self, values: &[usize]) -> Self {
        Self {
            width: self.width,
            indices: values.iter().map(|&value| self.indices[value]).collect(),
            units: values.iter().map(|&value| self.units[value]).collect(),
        }
    }

    /// The storage of `count` frames stacked into one vector.
    pub fn repeated(&self, count: usize) -> Self {
        let indices =
            (0..count).flat_map(|frame| self.indices.iter().map(move |index| frame * self.width + index));
        Self { width: count * self.width, indices: indices.collect(), units: self.units.repeat(count) }
    }

    /// The index in the stored frame of one of the system's values.
    pub fn index(&self, value: usize) -> usize {
        self.indices[value]
    }

    /// One stored unit of one of the system's values, in metres or radians, with the sign of its axis.
    pub fn unit(&self, value: usize) -> f64 {
        self.units[value]
    }

    /// Converts a frame in metres and radians to the order and units of a data file.
    pub fn store(&self, frame: &[f64]) -> Vec<f64> {
        self.arrange(frame.iter().zip(&self.units).map(|(value, unit)| value / unit))
    }

    /// The inverse of [`store`](Self::store), prepared for frame after frame.
    pub fn loader(&self) -> Loader {
        Loader::new(&self.indices, &self.units)
    }

    /// For each value that this storage loads, the value that `other` stored in its place and the factor on that.
    pub fn wiring_from(&self, other: &Self) -> Vec<(usize, f64)> {
        let mut stored_at = vec![0; other.width];
        other.indices.iter().enumerate().for_each(|(value, &index)| stored_at[index] = value);
        let wire = |(&index, unit): (&usize, &f64)| (stored_at[index], unit / other.units[stored_at[index]]);
        self.indices.iter().zip(&self.units).map(wire).collect()
    }

    /// [`store`](Self::store) on every column.
    pub fn store_columns(&self, frames: View) -> Matrix {
        let mut stored = Matrix::zeros(self.width, frames.ncols());
        dense::map_columns(stored.as_mut(), frames, |out, frame| out.copy_from_slice(&self.store(frame)));
        stored
    }

    /// Converts a row of a matrix, times `factor`, to act on stored frames.
    pub fn row_for_stored(&self, row: &[f64], factor: f64) -> Vec<f64> {
        self.arrange(row.iter().zip(&self.units).map(|(value, unit)| value * unit * factor))
    }

    /// The inverse of [`row_for_stored`](Self::row_for_stored).
    pub fn row_from_stored(&self, stored: &[f64], factor: f64) -> Vec<f64> {
        self.indices.iter().zip(&self.units).map(|(&index, unit)| stored[index] / (unit * factor)).collect()
    }

    /// The number of values in the stored frame.
    pub fn width(&self) -> usize {
        self.width
    }

    fn arrange(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut stored = vec![0.0; self.width];
        self.indices.iter().zip(values).for_each(|(&index, value)| stored[index] = value);
        stored
    }
}

/// How one sensor's values follow each other.
#[derive(Clone, Copy)]
pub(crate) struct SensorOrder<'a> {
    pub cells: Cells<'a>,
    pub is_interleaved: bool,
    pub is_y_first: bool,
}

/// Which cells are stored, and in what order.
#[derive(Clone, Copy)]
pub(crate) enum Cells<'a> {
    /// The valid subapertures, row by row.
    Valid,
    /// The valid subapertures, each at its position in an index map.
    Indexed(&'a [usize]),
    /// The whole square grid.
    All,
}

impl<'a> SensorOrder<'a> {
    /// As the AOT reader gives slopes, whatever the file holds.
    pub const AOT: Self = Self { cells: Cells::Valid, is_interleaved: false, is_y_first: false };

    /// As a star's `mask` and `order` say.
    pub fn stated(instrument: &'a Instrument, star: usize) -> Self {
        let star = &instrument.stars[star];
        let indices = star.mask.as_ref().and_then(|mask| mask.places.as_deref());
        Self {
            cells: indices.map_or(Cells::Valid, Cells::Indexed),
            is_interleaved: star.order == Order::Interleaved,
            is_y_first: star.order == Order::Yx,
        }
    }

    fn count(self, sensor: &Sensor) -> usize {
        if let Cells::All = self.cells { sensor.mask().across().pow(2) } else { sensor.mask().cells().len() }
    }

    /// The index of each valid subaperture among those that are stored.
    fn indices(self, instrument: &Instrument, star: usize) -> Vec<usize> {
        let mask = instrument.sensor(star).mask();
        let star = &instrument.stars[star];
        match self.cells {
            Cells::Valid => star.stated_places(mask),
            Cells::Indexed(indices) => {
                star.stated_places(mask).into_iter().map(|valid| indices[valid]).collect()
            }
            Cells::All => {
                let stated = mask.cells().iter().map(|&cell| star.stated_cell(cell));
                stated.map(|[column, row]| row * mask.across() + column).collect()
            }
        }
    }
}

/// How an array holds some of a frame's values.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout {
    /// Stored values in a frame, invalid subapertures included.
    pub width: usize,
    /// The first of the system's values that it holds.
    pub first: usize,
    /// For that value and those after it, their indices in the stored frame.
    pub indices: Vec<usize>,
    /// Whether `order` alone says where x and y are, and not the array's shape or its format.
    pub is_flat: bool,
}

/// The portion of a frame that an array is taken for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Portion {
    Whole,
    Star(usize),
    /// A star's first slopes, or its second.
    Slopes(usize, usize),
}

impl Layout {
    /// The number of frames and their layout, if an array of this `shape` can hold this `portion` of each frame.
    pub fn of(
        shape: &[usize],
        instrument: &Instrument,
        portion: Portion,
        is_aot: bool,
    ) -> Option<(usize, Self)> {
        let frame = |axes: &[usize]| {
            let axes: Vec<usize> = axes.iter().copied().filter(|&length| length != 1).collect();
            let stars = match portion {
                Portion::Whole => 0..instrument.stars.len(),
                Portion::Star(star) => star..star + 1,
                Portion::Slopes(star, slope) => return Self::of_slopes(&axes, instrument, star, slope),
            };
            if is_aot {
                return Some(Self::arranged(instrument, stars, |_| SensorOrder::AOT))
                    .filter(|flat| axes == [flat.width]);
            }
            Self::frame(&axes, instrument, stars.clone(), false)
                .or_else(|| Self::frame(&axes, instrument, stars, true))
        };
        let many = shape.split_first().and_then(|(&frames, axes)| Some((frames, frame(axes)?)));
        many.or_else(|| Some((1, frame(shape)?))).filter(|(frames, _)| *frames > 0)
    }

    fn frame(axes: &[usize], instrument: &Instrument, stars: Range<usize>, is_grid: bool) -> Option<Self> {
        let stated = |star: usize| {
            let form = SensorOrder::stated(instrument, star);
            if is_grid { SensorOrder { cells: Cells::All, ..form } } else { form }
        };
        let flat = Self { is_flat: true, ..Self::arranged(instrument, stars.clone(), stated) };
        if checked_size(axes) != Some(flat.width) {
            return None;
        }
        if axes.len() <= 1 {
            return Some(flat);
        }
        let first = instrument.sensor(stars.start);
        let size =
            |star: usize| (stated(star).count(instrument.sensor(star)), instrument.sensor(star).kind());
        if stars.clone().any(|star| size(star) != size(stars.start)) {
            return None;
        }
        let is_image =
            |axes: &[usize]| axes == [size(stars.start).0] || (is_grid && axes == [first.mask().across(); 2]);
        let own = if stars.len() > 1 { axes.strip_prefix(&[stars.len()]) } else { Some(axes) };
        let has_pairs = first.channels() == 2;
        // An axis of length two says where x and y are, whatever `order` says of flat frames.
        let is_interleaved = match own {
            Some([_]) => return Some(flat),
            Some(image) if !has_pairs && is_image(image) => return Some(flat),
            Some([2, image @ ..]) if has_pairs && is_image(image) => false,
            Some([image @ .., 2]) if has_pairs && is_image(image) => true,
            _ if has_pairs && axes[0] == 2 * stars.len() && is_image(&axes[1..]) => false,
            _ => return None,
        };
        Some(Self::arranged(instrument, stars, |star| SensorOrder { is_interleaved, ..stated(star) }))
    }

    fn of_slopes(axes: &[usize], instrument: &Instrument, star: usize, slope: usize) -> Option<Self> {
        let sensor = instrument.sensor(star);
        let stated = SensorOrder::stated(instrument, star);
        let grid = SensorOrder { cells: Cells::All, ..stated };
        let is_whole = |form: &SensorOrder| axes == [form.count(sensor)];
        let is_square = axes == [sensor.mask().across(); 2];
        let form = [stated, grid].into_iter().find(is_whole).or(is_square.then_some(grid))?;
        let axis = slope ^ usize::from(form.is_y_first != instrument.stars[star].axes.is_swapped);
        let first = instrument.ranges()[star].start + axis * sensor.mask().cells().len();
        let indices = form.indices(instrument, star);
        (sensor.channels() == 2).then(|| Self { width: form.count(sensor), first, indices, is_flat: false })
    }

    /// Some stars' values, one sensor after another, each in its own form.
    pub fn arranged<'a>(
        instrument: &Instrument,
        stars: Range<usize>,
        form: impl Fn(usize) -> SensorOrder<'a>,
    ) -> Self {
        let mut layout =
            Self { width: 0, first: instrument.ranges()[stars.start].start, indices: vec![], is_flat: false };
        for star in stars {
            let sensor = instrument.sensor(star);
            let form = form(star);
            let count = form.count(sensor);
            let channels = sensor.channels();
            let is_swapped = channels == 2 && form.is_y_first != instrument.stars[star].axes.is_swapped;
            let cells = form.indices(instrument, star);
            let [cell_stride, channel_stride] = if form.is_interleaved { [channels, 1] } else { [1, count] };
            for channel in (0..channels).map(|axis| axis ^ usize::from(is_swapped)) {
                let first = layout.width + channel * channel_stride;
                layout.indices.extend(cells.iter().map(|cell| first + cell * cell_stride));
            }
            layout.width += count * channels;
        }
        layout
    }
}

impl Portion {
    /// What an array of this shape should have been, as the end of a sentence.
    pub fn wanted(self, shape: &[usize], instrument: &Instrument) -> String {
        let (Self::Star(star) | Self::Slopes(star, _)) = self else { return whole_frames(shape, instrument) };
        let sensor = instrument.sensor(star);
        let size = if self == Self::Star(star) { sensor.values() } else { sensor.mask().cells().len() };
        format!(
            "star {} has {size} values, as in [frames, {size}]; check its kind, samples and mask, and the files' order",
            star + 1
        )
    }
}

fn whole_frames(shape: &[usize], instrument: &Instrument) -> String {
    let counts: Vec<String> = instrument.ranges().iter().map(|range| range.len().to_string()).collect();
    let size = instrument.values();
    let remedy = match shape {
        [0, ..] => "the array holds no frame",
        [first, _] if *first == size => "frames must be rows: transpose the array",
        _ => "check each sensor's kind, samples and mask, or give one file for each sensor",
    };
    let counts = counts.join(" + ");
    format!("a frame of this system has {size} values ({counts}), as in [frames, {size}]; {remedy}")
}
