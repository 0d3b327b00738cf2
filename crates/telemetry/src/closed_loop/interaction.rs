//! Interaction matrices, with their rows paired with the values of a frame.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use altomo_formats::aot::AotFile;
use altomo_formats::array::{Array, ArrayReader, Locator};
use altomo_numerics::{Context, Matrix, View, dense};

use super::commands::Origin;
use super::mirror_loop::{Interaction, MirrorLoop};
use crate::layout::{Cells, Layout, SensorOrder};
use crate::{Fault, Instrument, Result, Storage};

/// How the rows of a flat matrix follow each other beside AOT data, of which `order` says nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Pairing {
    /// By `order`, with the subapertures as the AOT file stores them.
    #[default]
    Stated,
    /// x and y in turn, as ESO's real-time computers keep a matrix.
    Interleaved,
    /// By `order` and the system's own mask.
    AsFlatFrames,
}

/// One mirror's matrix, once for each time that it was replaced during a file.
pub(crate) type Versions = Vec<Matrix>;

/// The matrices of the file that is being read. Those of a whole night would not fit in memory.
#[derive(Default)]
pub(crate) struct Interactions {
    pub pairing: Pairing,
    pub latest: Mutex<(Vec<Interaction>, Arc<Vec<Versions>>)>,
}

impl Interactions {
    /// Each mirror's matrix, from stored commands to the frame in metres and radians.
    pub fn of(
        &self,
        loops: &[MirrorLoop],
        instrument: &Instrument,
        context: Context,
    ) -> Result<Arc<Vec<Versions>>> {
        let wanted: Vec<Interaction> = loops.iter().map(|own| own.interaction.clone()).collect();
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if latest.0 != wanted {
            *latest = Default::default();
            let load = |mirror_loop: &MirrorLoop| {
                let Interaction { starts, width, .. } = &mirror_loop.interaction;
                let size = instrument.values() as f64 * *width as f64;
                context.reserve("the interaction matrix", (1 + starts.len().max(1)) as f64 * size)?;
                let starts = if starts.is_empty() { &[0] } else { &starts[..] };
                starts.iter().map(|&frame| load(mirror_loop, frame, self.pairing, instrument)).collect()
            };
            *latest = (wanted, Arc::new(loops.iter().map(load).collect::<Result<_>>()?));
        }
        Ok(Arc::clone(&latest.1))
    }
}

/// Reads an interaction matrix, from stored commands to the system's frame in metres and radians.
pub fn read_interaction(locator: &Locator, instrument: &Instrument, context: Context) -> Result<Matrix> {
    let size: usize = ArrayReader::open(locator)?.shape().iter().product();
    context.reserve("the interaction matrix", 2.0 * size as f64)?;
    let stored = StoredMatrix::read(&Origin::Array(locator.clone()), None, 0, Pairing::Stated, instrument)?;
    Ok(stored.matrix(0..stored.actuators, instrument))
}

/// The matrix that is in force at a `frame` number.
fn load(mirror_loop: &MirrorLoop, frame: i64, pairing: Pairing, instrument: &Instrument) -> Result<Matrix> {
    let MirrorLoop { interaction: Interaction { origin, columns, width, aot_indices, .. }, commands, .. } =
        mirror_loop;
    let stored = StoredMatrix::read(origin, aot_indices.as_deref(), frame, pairing, instrument)?;
    if stored.actuators != *width {
        let frames = commands.skipped + commands.numbers.rows();
        let shape = vec![frames, *width];
        let name = commands.origin.name();
        return Err(Fault::CommandsShape { name, shape, frames, actuators: stored.actuators });
    }
    let mut matrix = stored.matrix(columns.clone(), instrument);
    instrument.loop_keys.interaction_gain.inspect(|&gain| dense::scale(matrix.as_mut(), gain));
    Ok(matrix)
}

fn read(origin: &Origin, frame: i64) -> Result<Array> {
    let array = match origin {
        Origin::Array(locator) => Some(Array::read(locator)?),
        Origin::Modal(matrix, projection) => Some(product(matrix, projection)?),
        Origin::Aot(path, index) => AotFile::open(path)?
            .corrections()
            .get(*index)
            .map_or(Ok(None), |own| own.interaction_at(frame))?,
    };
    array.ok_or_else(|| Fault::Changed { name: origin.name() })
}

/// A matrix from modes to values, times one from commands to those modes.
fn product(matrix: &Locator, projection: &Locator) -> Result<Array> {
    let left = Array::read(matrix)?;
    let right = Array::read(projection)?;
    let (values, modes, actuators) = match (&left.shape[..], &right.shape[..]) {
        (&[values, modes], &[rows, actuators]) if rows == modes => (values, modes, actuators),
        (shape, _) => {
            let wanted =
                format!("must be [modes, actuators], for {matrix} of {shape:?}; or set `loop.interaction`");
            return Err(Fault::Shape { name: projection.to_string(), shape: right.shape, wanted });
        }
    };
    // Read column by column, an array in C order is its transpose.
    let transposed = dense::product(
        View::from_column_major_slice(&right.values, actuators, modes),
        View::from_column_major_slice(&left.values, modes, values),
    );
    let rows = (0..values).flat_map(|value| transposed.col_as_slice(value).iter().copied());
    Ok(Array { shape: vec![values, actuators], values: rows.collect() })
}

/// An interaction matrix as it is stored.
struct StoredMatrix {
    entries: Vec<f64>,
    /// For each of the frame's values, its row.
    rows: Vec<usize>,
    actuators: usize,
    /// From row to row, and from column to column.
    strides: [usize; 2],
}

impl StoredMatrix {
    fn matrix(&self, columns: Range<usize>, instrument: &Instrument) -> Matrix {
        let units = Storage::new(instrument).units;
        let [row_stride, column_stride] = self.strides;
        Matrix::from_fn(self.rows.len(), columns.len(), |row, column| {
            units[row] * self.entries[self.rows[row] * row_stride + (columns.start + column) * column_stride]
        })
    }

    /// Reads the version that is in force at a `frame` number.
    fn read(
        origin: &Origin,
        aot_indices: Option<&Vec<Vec<usize>>>,
        frame: i64,
        pairing: Pairing,
        instrument: &Instrument,
    ) -> Result<Self> {
        let Array { shape, values: entries } = read(origin, frame)?;
        if !entries.iter().all(|entry| entry.is_finite()) {
            return Err(Fault::InteractionNotFinite { name: origin.name() });
        }
        let form = |star: usize| {
            let stated = SensorOrder::stated(instrument, star);
            let in_file = aot_indices.and_then(|indices| indices.get(star));
            let cells =
                in_file.filter(|indices| indices.len() == instrument.sensor(star).mask().cells().len());
            let cells = cells.map_or(stated.cells, |indices| Cells::Indexed(indices));
            match (origin, shape.len() > 2, pairing) {
                (Origin::Aot(..), ..) => SensorOrder::AOT,
                (_, true, _) => SensorOrder {
                    cells,
                    is_interleaved: true,
                    is_y_first: stated.is_y_first && in_file.is_none(),
                },
                (.., Pairing::Interleaved) => SensorOrder { cells, is_interleaved: true, is_y_first: false },
                (.., Pairing::Stated) => SensorOrder { cells, ..stated },
                (.., Pairing::AsFlatFrames) => stated,
            }
        };
        let rows = Layout::arranged(instrument, 0..instrument.stars.len(), form).indices;
        let size = rows.len();
        let is_each_sensors = |count: usize| instrument.ranges().iter().all(|range| range.len() == count);
        let by_rows = |rows, actuators| (rows, actuators, [actuators, 1]);
        let (rows, actuators, strides) = match *shape {
            [count, actuators] if count == size => by_rows(rows, actuators),
            [actuators, count] if count == size => (rows, actuators, [1, size]),
            [valid, 2, actuators] if 2 * valid == size => by_rows(rows, actuators),
            [sensors, valid, 2, actuators] if 2 * valid * sensors == size => by_rows(rows, actuators),
            // One sensor's matrix serves all, as it does for a mirror at the ground.
            [valid, 2, actuators] if is_each_sensors(2 * valid) => {
                by_rows(rows.iter().map(|row| row % (2 * valid)).collect(), actuators)
            }
            _ => return Err(Fault::InteractionShape { name: origin.name(), shape, values: size }),
        };
        Ok(Self { entries, rows, actuators, strides })
    }
}
