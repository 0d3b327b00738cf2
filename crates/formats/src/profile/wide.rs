//! A series with a column for each height and a row for each time.

use super::contents::ProfileSeries;
use super::heading::{Heading, Quantity};
use super::layers::{check_positive, require_metres};
use super::limits::MAX_LAYERS;
use super::measured::DOUBTFUL;
use super::rows::SeriesRows;
use super::strengths::MIN_CN2DH;
use super::warnings::Warnings;
use crate::fault::Fault;
use crate::quote::brief;
use crate::text::{DelimitedText, Record, is_number, parse_plain};

/// A heading such as `500`, `0.5 km` or `cn2dh_500m`.
struct HeightColumn {
    column: usize,
    /// The height in metres, if the heading has a unit. A bare number is read later, with the file's decimal mark.
    height_m: Option<f64>,
}

/// The first row of a wide table.
pub(super) struct WideHeader {
    row: Record,
    heights: Vec<HeightColumn>,
    /// The other columns, with their headings.
    named: Vec<(usize, Heading)>,
}

impl WideHeader {
    /// The header, if `row` is one for the rows `below`.
    pub fn of(row: &Record, below: &[Record]) -> Option<Self> {
        let mut header = Self { row: row.clone(), heights: Vec::new(), named: Vec::new() };
        // This is enough for a header that is over the limit to be refused.
        for (column, cell) in row.cells().enumerate().take(2 * MAX_LAYERS) {
            match height_column(column, cell) {
                Some(height) => header.heights.push(height),
                None => header.named.push((column, Heading::new(cell))),
            }
        }
        let mut rows = below.iter().filter(|row| !row.is_comment).take(3);
        let spans_rows = rows.any(|values| values.fits(row.width()) && values.numbers() > 1);
        let is_plain =
            !row.is_comment && matches!(header.named.as_slice(), [(0, time)] if time.is(&[Quantity::Time]));
        (header.heights.len() > 1 && (is_plain || (spans_rows && header.lists_heights()))).then_some(header)
    }

    /// Whether the numbers are heights, and not the first row of values of a table that has no header.
    fn lists_heights(&self) -> bool {
        let values: Vec<f64> =
            self.heights.iter().flat_map(|height| self.row.number(height.column)).collect();
        self.heights.iter().all(|height| height.height_m.is_some())
            || !self.columns_of(Quantity::Time).is_empty()
            || (!self.named.is_empty() && values.is_sorted() && values.last().is_some_and(|&top| top > 1.0))
    }

    fn columns_of(&self, quantity: Quantity) -> Vec<usize> {
        self.named.iter().filter(|(_, heading)| heading.is(&[quantity])).map(|&(column, _)| column).collect()
    }

    pub fn read(self, table: DelimitedText, warnings: &mut Warnings) -> Result<ProfileSeries, Fault> {
        let mut rows = SeriesRows::new(self.row.line, &self.heights_m()?, warnings)?;
        let verdicts = self.columns_of(Quantity::Verdict);
        let mut labels = self.columns_of(Quantity::Time);
        let stated = [Quantity::R0, Quantity::Seeing, Quantity::OuterScale]
            .map(|quantity| self.columns_of(quantity).first().copied());
        if labels.is_empty() {
            labels.extend(
                self.named.first().map(|own| own.0).filter(|&column| !stated.contains(&Some(column))),
            );
        }
        let others = self.named.iter().filter(|(column, _)| {
            !labels.contains(column) && !verdicts.contains(column) && !stated.contains(&Some(*column))
        });
        rows.warnings.unused(self.row.line, others.map(|(_, heading)| heading.name.as_str()));
        let width = self.row.width();
        for row in table.rows_below(self.row.line) {
            let row = row?;
            if row.is_summary() {
                rows.warnings.skip(row.line, "it sums up other rows");
            } else if row.width() < width && !row.fits(width) {
                rows.warnings.skip(row.line, format!("it has {} of {width} fields", row.width()));
            } else if !row.cells().eq(self.row.cells()) {
                row.require_width(width)?;
                let verdict =
                    |word: &str| verdicts.iter().any(|&column| row.cell(column).eq_ignore_ascii_case(word));
                if verdict("unusable") {
                    rows.warnings.skip(row.line, "its verdict is \"unusable\"");
                    continue;
                }
                if verdict("doubtful") {
                    rows.warnings.add(None, DOUBTFUL);
                }
                let label = row.joined(&labels);
                check_label(&label).map_err(|cause| row.fault(cause))?;
                let strengths = row.values(self.heights.iter().map(|height| height.column))?;
                rows.push(Some(row.line), label.trim(), &strengths)?;
                if stated.iter().any(Option::is_some) {
                    let mut profile = rows.last_profile();
                    let fields = [
                        ("r0_m", &mut profile.r0_m),
                        ("seeing_arcsec", &mut profile.seeing_arcsec),
                        ("outer_scale_m", &mut profile.outer_scale_m),
                    ];
                    for ((name, field), column) in fields.into_iter().zip(stated) {
                        let value = column
                            .map(|column| row.number(column))
                            .transpose()?
                            .filter(|value| !value.is_nan());
                        *field = check_positive(name, value).map_err(|cause| row.fault(cause))?;
                    }
                    rows.keep_profile(profile);
                }
            }
        }
        let series = rows.finish()?;
        require_integrals(&series)?;
        Ok(series)
    }

    fn heights_m(&self) -> Result<Vec<f64>, Fault> {
        let fault = |cause| self.row.fault(cause);
        // The corner cell may give the unit for all, as in `time \ height (km)`.
        let corner = self.named.first().filter(|(column, _)| *column == 0);
        let common = corner.map_or(Ok(None), |(_, heading)| heading.metres_per_unit()).map_err(fault)?;
        let mut heights_m = Vec::new();
        let mut top_without_unit = 0.0_f64;
        for height in &self.heights {
            let heading = Heading::new(self.row.cell(height.column));
            let name = &heading.name;
            if heading.names_cn2() && !heading.has(&["dh"]) {
                return Err(fault(format!(
                    "`{name}` could be Cn2 per metre or its integral; a series must hold Cn2 dh, headed as in `cn2dh_500m`"
                )));
            }
            if !heading.names_cn2() && name.contains(char::REPLACEMENT_CHARACTER) {
                return Err(fault(format!("`{name}` has a sign that is not UTF-8; save the file as UTF-8")));
            }
            let bare = || self.row.number(height.column);
            if height.height_m.or(common).is_none() {
                top_without_unit = top_without_unit.max(bare()?);
            }
            heights_m.push(match height.height_m {
                Some(height_m) => height_m,
                None => bare()? * common.unwrap_or(1.0),
            });
        }
        require_metres(top_without_unit, "write each with its unit, as in `16 km` or `30 m`")
            .map_err(fault)?;
        Ok(heights_m)
    }
}

/// A profile written sideways looks like a series, but its rows are not all strengths.
fn check_label(label: &str) -> Result<(), String> {
    let heading = Heading::new(label);
    let is_other = heading.is(&[Quantity::Density, Quantity::Thickness]) || heading.is(&Quantity::MOTION);
    if is_other || (heading.is(&[Quantity::Unclear]) && heading.names_cn2()) {
        return Err(format!(
            "the row `{}` is not clearly Cn2 dh or fractions; give each quantity a column and each layer a row",
            heading.name
        ));
    }
    Ok(())
}

fn height_column(column: usize, cell: &str) -> Option<HeightColumn> {
    if is_number(cell) {
        return Some(HeightColumn { column, height_m: None });
    }
    let is_digit = |letter: char| letter.is_ascii_digit();
    let (front, unit) = cell.split_at(cell.rfind(is_digit)? + 1);
    let prefix = front.trim_end_matches(|letter: char| is_digit(letter) || matches!(letter, '.' | ',' | '-'));
    let prefix_words = Heading::new(prefix);
    let number = &front[prefix.len()..];
    let is_plain = !prefix.contains(is_digit) && !prefix_words.has(&["r", "l"]) || prefix_words.names_cn2();
    let unit = Heading::new(unit);
    if !is_plain || prefix_words.is(&Quantity::MOTION) || prefix_words.is_derived() || unit.is_derived() {
        return None;
    }
    let metres_per_unit = unit.metres_per_unit().ok().flatten()?;
    // `1,000 m` groups thousands, while `0,5 km` has a decimal comma.
    let groups = metres_per_unit < 1000.0 && number.split_once(',').is_some_and(|(_, rest)| rest.len() == 3);
    let value = parse_plain(&number.replace(',', if groups { "" } else { "." }))?;
    Some(HeightColumn { column, height_m: Some(value * metres_per_unit) })
}

/// A wide header does not name the quantity, so only its size can give away Cn² per metre.
fn require_integrals(series: &ProfileSeries) -> Result<(), String> {
    let mut totals: Vec<f64> = series.rows.iter().map(|row| row.iter().sum()).collect();
    totals.sort_by(f64::total_cmp);
    match totals.get(totals.len() / 2) {
        Some(&median) if median < MIN_CN2DH => Err(format!(
            "a typical row sums to {}, too little for Cn2 dh in m^(1/3); \
             if these are Cn2 per metre, multiply each by its layer's thickness",
            brief(median)
        )),
        _ => Ok(()),
    }
}
