//! Profiles in a bare array, whose rows the path names: `site.fits[height_km=0,cn2dh=1-5]`.

use std::ops::RangeInclusive;
use std::path::Path;

use super::contents::ProfileSeries;
use super::heading::{Heading, Quantity};
use super::rows::SeriesRows;
use super::strengths::check_total;
use super::warnings::Warnings;
use crate::Result;
use crate::array::{self, Array, ArrayReader, Locator};
use crate::fault::Fault;
use crate::quote::excerpt;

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
pub(super) fn require_legend(path: &Path) -> Result<()> {
    let locator = Locator::parse(path);
    if locator.part().into_iter().chain(locator.column()).any(is_legend) || !array::is_binary(&locator) {
        return Ok(());
    }
    let [rows, columns] = two_axes(&locator, ArrayReader::open(&locator)?.shape())?;
    let [prefix, axis] = if rows > columns { ["columns:", "column"] } else { ["", "row"] };
    let count = rows.min(columns);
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

pub(super) fn read(locator: &Locator, legend: &str, warnings: &mut Warnings) -> Result<ProfileSeries> {
    let array = Array::read(locator)?;
    let shape = two_axes(locator, &array.shape)?;
    let legend = Legend::parse(legend).map_err(|cause| locator.fault(format!("{cause}; {FORM}")))?;
    legend.series(&array.values, shape, warnings).map_err(|fault| locator.fault(fault.cause))
}

fn two_axes(locator: &Locator, shape: &[usize]) -> Result<[usize; 2]> {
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
        named.sort_by_key(|(heading, _)| !heading.is(&[Quantity::Height]));
        let [(height_heading, heights), (strength_heading, strengths)] = named;

        let unit = height_heading.metres_per_unit()?.filter(|_| height_heading.is(&[Quantity::Height]));
        let metres_per_unit = unit.ok_or("no height is named with its unit")?;
        if !strength_heading.is(&[Quantity::Integral, Quantity::Fraction]) {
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

    fn series(
        &self,
        values: &[f64],
        shape: [usize; 2],
        warnings: &mut Warnings,
    ) -> Result<ProfileSeries, Fault> {
        let mut heights_m = self.row(values, shape, self.height)?;
        heights_m.iter_mut().for_each(|height| *height *= self.metres_per_unit);
        let mut rows = SeriesRows::new(None, &heights_m, warnings)?;
        let is_absolute = self.strength_heading.is(&[Quantity::Integral]);
        let mut of_totals = Warnings::default();
        for index in self.strengths.clone() {
            let mut strengths = self.row(values, shape, index)?;
            let total: f64 = strengths.iter().sum();
            // The series skips or refuses any other row, and says why.
            if total.is_normal() && total > 0.0 {
                let factor = if is_absolute { self.strength_heading.factor } else { total.recip() };
                strengths.iter_mut().for_each(|strength| *strength *= factor);
                if is_absolute {
                    check_total(total * factor, &mut of_totals)?;
                    // One warning stands for all the rows.
                    of_totals.remarks.truncate(1);
                }
            }
            rows.push(None, &index.to_string(), &strengths)?;
        }
        rows.warnings.remarks.extend(of_totals.remarks);
        rows.finish()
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
