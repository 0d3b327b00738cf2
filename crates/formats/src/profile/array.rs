//! Profiles in a bare array, whose rows the path names: `site.fits[height_km=0,cn2dh=1-5]`.

use std::ops::RangeInclusive;
use std::path::Path;

use super::ProfileSeries;
use super::heading::{Heading, Quantity};
use super::rows::SeriesRows;
use super::strengths::judge_total;
use crate::FileError;
use crate::array::{self, Array, ArrayReader, Locator};
use crate::text::excerpt;

const FORM: &str = "say which rows hold the heights and the strengths, counted from 0, as in \
     `[height_km=0,cn2dh=1]` or `[height_m=0,fraction=1]`";

/// What the brackets say of an array.
struct Legend {
    /// Whether the numbers count columns, so that each layer is a row.
    is_by_column: bool,
    height: usize,
    metres_per_unit: f64,
    strengths: RangeInclusive<usize>,
    strength_heading: Heading,
}

/// Whether the words in a path's brackets name rows, and do not pick a part or a profile.
pub(super) fn is_legend(bracketed: &str) -> bool {
    bracketed.contains('=')
}

/// Refuses a binary array whose rows are not named, and shows how to name them.
pub(super) fn require_legend(path: &Path) -> Result<(), FileError> {
    let locator = Locator::parse(path);
    if locator.part().into_iter().chain(locator.column()).any(is_legend) || !array::is_binary(&locator) {
        return Ok(());
    }
    let [rows, columns] = two_axes(&locator, ArrayReader::open(&locator)?.shape())?;
    let (prefix, axis, count) =
        if rows > columns { ("columns:", "column", columns) } else { ("", "row", rows) };
    let series = match count {
        0..=2 => String::new(),
        _ => format!(", or with `cn2dh=1-{}` for a series", count - 1),
    };
    Err(locator.fault(format!(
        "this array of {rows} x {columns} does not say what it holds, or in which units; name each {axis} \
         that is used, counted from 0, as in `{locator}[{prefix}height_km=0,cn2dh=1]`{series}. \
         Heights may also be `height_m`, and strengths `fraction`"
    )))
}

pub(super) fn read(file: &Path, legend: &str) -> Result<ProfileSeries, FileError> {
    let locator = Locator::parse(file);
    let fault = |cause: String| locator.fault(cause);
    let array = Array::read(&locator)?;
    let shape = two_axes(&locator, &array.shape)?;
    let legend = Legend::parse(legend).map_err(|cause| fault(format!("{cause}; {FORM}")))?;
    let row = |index| legend.row(&array.values, shape, index).map_err(fault);

    let heights_m: Vec<f64> =
        row(legend.height)?.iter().map(|height| height * legend.metres_per_unit).collect();
    let mut rows = SeriesRows::new(locator.path(), None, &heights_m)?;
    let mut doubt = None;
    for index in legend.strengths.clone() {
        let mut strengths = row(index)?;
        doubt = doubt.or(legend.convert(&mut strengths).map_err(fault)?);
        rows.push(None, &index.to_string(), &strengths)?;
    }
    if let Some(doubt) = doubt {
        rows.warn(doubt);
    }
    rows.finish()
}

fn two_axes(locator: &Locator, shape: &[usize]) -> Result<[usize; 2], FileError> {
    shape.try_into().map_err(|_| {
        locator.fault(format!(
            "an array of shape {shape:?} is no profile; give one of two axes, with a row of heights and a \
             row of strengths"
        ))
    })
}

impl Legend {
    fn parse(text: &str) -> Result<Self, String> {
        let by_column = text.trim_start().strip_prefix("columns:");
        let items: Vec<&str> = by_column.unwrap_or(text).split(',').collect();
        let [first, second] = items[..] else { return Err("the brackets must name two things".to_owned()) };
        let mut named = [named_rows(first)?, named_rows(second)?];
        named.sort_by_key(|(heading, _)| heading.quantity() != Some(Quantity::Height));
        let [(height_heading, heights), (strength_heading, strengths)] = named;

        let is_height = height_heading.quantity() == Some(Quantity::Height);
        let unit = height_heading.metres_per_unit()?.filter(|_| is_height);
        let metres_per_unit = unit.ok_or("no height is named with its unit")?;
        if !matches!(strength_heading.quantity(), Some(Quantity::Integral | Quantity::Fraction)) {
            return Err(format!("`{}` is neither `cn2dh` nor `fraction`", strength_heading.name));
        }
        if heights.start() != heights.end() || strengths.contains(heights.start()) {
            return Err("the heights need one row of their own".to_owned());
        }
        let height = *heights.start();
        Ok(Self { is_by_column: by_column.is_some(), height, metres_per_unit, strengths, strength_heading })
    }

    /// A value for each layer: row `index` of the array, or that column.
    fn row(&self, values: &[f64], [rows, columns]: [usize; 2], index: usize) -> Result<Vec<f64>, String> {
        match self.is_by_column {
            false if index < rows => Ok(values[index * columns..][..columns].to_vec()),
            true if index < columns => Ok(values[index..].iter().step_by(columns).copied().collect()),
            false => Err(format!("there is no row {index} in {rows} x {columns}; count from 0")),
            true => Err(format!("there is no column {index} in {rows} x {columns}; count from 0")),
        }
    }

    /// Turns stored strengths into Cn² dh or fractions, with a remark if their size is in doubt.
    fn convert(&self, strengths: &mut [f64]) -> Result<Option<String>, String> {
        let total: f64 = strengths.iter().sum();
        // The series passes over or refuses such a row, and says why.
        if !(total.is_normal() && total > 0.0) {
            return Ok(None);
        }
        let is_absolute = self.strength_heading.quantity() == Some(Quantity::Integral);
        let factor = if is_absolute { self.strength_heading.factor() } else { total.recip() };
        strengths.iter_mut().for_each(|strength| *strength *= factor);
        if is_absolute { judge_total(total * factor) } else { Ok(None) }
    }
}

/// Reads `cn2dh=3` or `cn2dh=1-5`.
fn named_rows(item: &str) -> Result<(Heading, RangeInclusive<usize>), String> {
    let parsed = item.split_once('=').and_then(|(name, rows)| {
        let (first, last) = rows.split_once('-').unwrap_or((rows, rows));
        Some((Heading::new(name.trim()), first.trim().parse().ok()?..=last.trim().parse().ok()?))
    });
    parsed
        .filter(|(_, rows)| !rows.is_empty())
        .ok_or_else(|| format!("`{}` is not understood", excerpt(item)))
}
