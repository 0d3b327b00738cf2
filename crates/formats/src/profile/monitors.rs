//! The logs of turbulence monitors, which have no header and are known by the shape of their rows.

use super::contents::ProfileSeries;
use super::rows::SeriesRows;
use super::strengths::MAX_CN2DH;
use super::warnings::Warnings;
use crate::compass::downwind;
use crate::fault::Fault;
use crate::text::{DelimitedText, Record, is_number, parse_plain};

/// Time, r0, seeing, coherence time, isoplanatic angle and scintillation index come before the layers.
const SCIDAR_LEADING_FIELDS: usize = 6;
/// Height, Cn² dh, wind speed and wind direction.
const SCIDAR_LAYER_FIELDS: usize = 4;
/// A faster wind is a mark for a missing one.
const MAX_LOGGED_WIND_M_S: f64 = 200.0;

const MASS_HEIGHTS_M: [f64; 6] = [500.0, 1000.0, 2000.0, 4000.0, 8000.0, 16000.0];
/// Year, month, day, hour, minute and second.
const MASS_TIME_FIELDS: usize = 6;
/// The time, the strengths and the seeing.
const MASS_FIELDS: usize = MASS_TIME_FIELDS + MASS_HEIGHTS_M.len() + 1;

/// Reads a log, given its first whole row.
type LogReader = fn(DelimitedText, &Record, &mut Warnings) -> Result<ProfileSeries, Fault>;

/// The reader for the monitor that writes rows like this one.
pub(super) fn reader_of(row: &Record) -> Option<LogReader> {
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
    } else if is_dated && row.width() == MASS_FIELDS && (MASS_TIME_FIELDS..MASS_FIELDS - 1).all(is_strength) {
        Some(read_mass)
    } else {
        is_layered.then_some(read_scidar)
    }
}

fn scidar_height_columns(row: &Record) -> impl Iterator<Item = usize> + use<> {
    (SCIDAR_LEADING_FIELDS..row.width().saturating_sub(1)).step_by(SCIDAR_LAYER_FIELDS)
}

fn read_scidar(
    table: DelimitedText,
    first: &Record,
    warnings: &mut Warnings,
) -> Result<ProfileSeries, Fault> {
    let heights_m = first.values(scidar_height_columns(first))?;
    let mut rows = SeriesRows::new(first.line, &heights_m, warnings)?;
    for row in without_titles(table, first) {
        let row = row?;
        let layers = scidar_height_columns(&row).count();
        if row.is_summary() {
            rows.warnings.skip(row.line, "it sums up other rows");
        } else if layers < heights_m.len() {
            rows.warnings.skip(row.line, format!("it has {layers} of {} layers", heights_m.len()));
        } else if row.values(scidar_height_columns(&row))? == heights_m {
            let strengths = row.values(scidar_height_columns(&row).map(|column| column + 1))?;
            rows.push(Some(row.line), row.cell(0), &strengths)?;
            rows.log_winds(scidar_winds(&row, &heights_m));
        } else {
            let advice = "keep one set of heights to a file";
            return Err(row.fault(format!("the heights differ from those of line {}; {advice}", first.line)));
        }
    }
    rows.finish()
}

/// The winds that were measured, in order of height, with x to the east and y to the north. The others are logged as zero.
fn scidar_winds(row: &Record, heights_m: &[f64]) -> Vec<(f64, [f64; 2])> {
    let wind = |(column, &height_m): (usize, &f64)| {
        let speed =
            row.number(column + 2).ok().filter(|speed| *speed > 0.0 && *speed <= MAX_LOGGED_WIND_M_S)?;
        let bearing_deg = row.number(column + 3).ok().filter(|angle| angle.is_finite())?;
        Some((height_m, downwind(bearing_deg).map(|part| speed * part)))
    };
    let mut winds: Vec<_> = scidar_height_columns(row).zip(heights_m).filter_map(wind).collect();
    winds.sort_by(|a, b| a.0.total_cmp(&b.0));
    winds
}

fn read_mass(table: DelimitedText, first: &Record, warnings: &mut Warnings) -> Result<ProfileSeries, Fault> {
    let remark = "MASS does not sense the ground layer: these profiles start at 500 m, so their r0 is too large; \
         add the ground layer from a DIMM for the whole atmosphere";
    warnings.add(None, remark);
    let mut rows = SeriesRows::new(first.line, &MASS_HEIGHTS_M, warnings)?;
    for row in without_titles(table, first) {
        let row = row?;
        if row.width() < MASS_FIELDS {
            rows.warnings.skip(row.line, format!("it has {} of {MASS_FIELDS} fields", row.width()));
            continue;
        }
        row.require_width(MASS_FIELDS)?;
        let [year, month, day, hour, minute, second] = std::array::from_fn(|column| row.cell(column));
        let time = format!("{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}:{second:0>2}");
        rows.push(Some(row.line), &time, &row.values(MASS_TIME_FIELDS..MASS_FIELDS - 1)?)?;
    }
    rows.finish()
}

fn without_titles(table: DelimitedText, first: &Record) -> impl Iterator<Item = Result<Record, Fault>> {
    let is_title = |row: &Record| row.line < first.line && row.numbers() * 2 <= row.width();
    table.rows_below(0).filter(move |row| !row.as_ref().is_ok_and(is_title))
}
