//! The logs of turbulence monitors, which have no header and are known by the shape of their rows.

use super::ProfileSeries;
use super::rows::SeriesRows;
use super::strengths::MAX_CN2DH;
use crate::FileError;
use crate::text::{Record, Table, is_number, parse_plain};

/// Time, r0, seeing, coherence time, isoplanatic angle and scintillation index come before the layers.
const SCIDAR_LEADING_FIELDS: usize = 6;
/// Height, Cn² dh, wind speed and wind direction.
const SCIDAR_LAYER_FIELDS: usize = 4;

const MASS_HEIGHTS_M: [f64; 6] = [500.0, 1000.0, 2000.0, 4000.0, 8000.0, 16000.0];
/// Year, month, day, hour, minute and second.
const MASS_TIME_FIELDS: usize = 6;
/// The time, the strengths and the seeing.
const MASS_FIELDS: usize = MASS_TIME_FIELDS + MASS_HEIGHTS_M.len() + 1;

/// A kind of log, with its first whole row.
pub(super) enum Monitor {
    StereoScidar(Record),
    Mass(Record),
}

impl Monitor {
    /// The monitor that writes rows like this one.
    pub fn of(row: &Record) -> Option<Self> {
        let value = |column: usize| parse_plain(&row.cell(column).replace(',', "."));
        let within =
            |column, low: f64, high: f64| value(column).is_some_and(|value| (low..=high).contains(&value));
        let is_strength = |column| within(column, -MAX_CN2DH, MAX_CN2DH);
        let is_dated = within(0, 1900.0, 2200.0) && within(1, 1.0, 12.0) && within(2, 1.0, 31.0);
        let heights: Vec<usize> = scidar_height_columns(row).take(3).collect();
        let is_layered = heights.len() == 3
            && heights.iter().all(|&column| is_strength(column + 1))
            && heights[1..].iter().all(|&column| is_number(row.cell(column)) && !is_strength(column));
        if row.is_comment {
            None
        } else if is_dated
            && row.width() == MASS_FIELDS
            && (MASS_TIME_FIELDS..MASS_FIELDS - 1).all(is_strength)
        {
            Some(Self::Mass(row.clone()))
        } else {
            is_layered.then(|| Self::StereoScidar(row.clone()))
        }
    }

    pub fn read(self, table: Table) -> Result<ProfileSeries, FileError> {
        match self {
            Self::StereoScidar(first) => read_scidar(table, &first),
            Self::Mass(first) => read_mass(table, &first),
        }
    }
}

fn scidar_height_columns(row: &Record) -> impl Iterator<Item = usize> + use<> {
    (SCIDAR_LEADING_FIELDS..row.width().saturating_sub(1)).step_by(SCIDAR_LAYER_FIELDS)
}

fn read_scidar(mut table: Table, first: &Record) -> Result<ProfileSeries, FileError> {
    let fields = |table: &Table, row: &Record, offset: usize| -> Result<Vec<f64>, FileError> {
        scidar_height_columns(row).map(|column| table.number(row, column + offset)).collect()
    };
    let heights_m = fields(&table, first, 0)?;
    let mut rows = SeriesRows::new(table.path(), first.line, &heights_m)?;
    while let Some(row) = table.next_row_below(0)? {
        let layers = scidar_height_columns(&row).count();
        if is_title(&row, first) {
            continue;
        } else if row.is_summary() {
            rows.passed_over.add(row.line, "it sums up other rows");
        } else if layers < heights_m.len() {
            rows.passed_over.add(row.line, format!("it has {layers} of {} layers", heights_m.len()));
        } else if fields(&table, &row, 0)? == heights_m {
            rows.push(row.line, row.cell(0), &fields(&table, &row, 1)?)?;
        } else {
            let cause = format!(
                "the heights differ from those of line {}; keep one set of heights to a file",
                first.line
            );
            return Err(table.fault(row.line, cause));
        }
    }
    rows.finish()
}

fn read_mass(mut table: Table, first: &Record) -> Result<ProfileSeries, FileError> {
    let mut rows = SeriesRows::new(table.path(), first.line, &MASS_HEIGHTS_M)?;
    rows.warn(
        "MASS does not sense the ground layer: these profiles start at 500 m, so their r0 is too large; \
         add the ground layer from a DIMM for the whole atmosphere",
    );
    while let Some(row) = table.next_row_below(0)? {
        if is_title(&row, first) {
            continue;
        }
        if row.width() < MASS_FIELDS {
            rows.passed_over.add(row.line, format!("it has {} of {MASS_FIELDS} fields", row.width()));
            continue;
        }
        table.require_width(&row, MASS_FIELDS)?;
        let strengths: Result<Vec<_>, _> =
            (MASS_TIME_FIELDS..MASS_FIELDS - 1).map(|column| table.number(&row, column)).collect();
        let [year, month, day, hour, minute, second] = std::array::from_fn(|column| row.cell(column));
        let time = format!("{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}:{second:0>2}");
        rows.push(row.line, &time, &strengths?)?;
    }
    rows.finish()
}

fn is_title(row: &Record, first: &Record) -> bool {
    row.line < first.line && row.numbers() * 2 <= row.width()
}
