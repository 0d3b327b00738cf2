//! A series with a column for each height and a row for each time.

use super::heading::{Heading, Quantity};
use super::layers::{brief, require_metres};
use super::limits::MAX_LAYERS;
use super::rows::SeriesRows;
use super::strengths::MIN_CN2DH;
use super::verdict::Verdicts;
use super::{ProfileSeries, unused};
use crate::FileError;
use crate::text::{Record, Table, is_number, parse_plain};

/// A heading such as `500`, `0.5 km` or `cn2dh_500m`.
struct HeightColumn {
    column: usize,
    /// `None` for a bare number, which is read with the file's decimal mark.
    value: Option<f64>,
    metres_per_unit: Option<f64>,
}

/// The first row of a wide table.
pub(super) struct WideHeader {
    row: Record,
    heights: Vec<HeightColumn>,
    /// The other columns, with their headings.
    named: Vec<(usize, Heading)>,
}

impl WideHeader {
    /// The header, if this row of the table's head is one.
    pub fn at(table: &Table, index: usize) -> Option<Self> {
        let (row, below) = table.head()[index..].split_first()?;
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
        let is_plain = !row.is_comment && matches!(header.named.as_slice(), [(0, time)] if is_time(time));
        (header.heights.len() > 1 && (is_plain || (spans_rows && header.lists_heights(table))))
            .then_some(header)
    }

    /// Whether the numbers are heights, and not the first row of values of a table that has no header.
    fn lists_heights(&self, table: &Table) -> bool {
        let values: Vec<f64> =
            self.heights.iter().filter_map(|height| table.number(&self.row, height.column).ok()).collect();
        self.heights.iter().all(|height| height.metres_per_unit.is_some())
            || self.named.iter().any(|(_, heading)| is_time(heading))
            || (!self.named.is_empty() && values.is_sorted() && values.last().is_some_and(|&top| top > 1.0))
    }

    pub fn read(self, mut table: Table) -> Result<ProfileSeries, FileError> {
        self.refuse_other_strengths(&table)?;
        let mut rows = SeriesRows::new(table.path(), self.row.line, &self.heights_m(&table)?)?;
        let label_columns = self.label_columns();
        let verdict_column = self.named.iter().find(|(_, heading)| is_verdict(heading)).map(|named| named.0);
        let mut verdicts = Verdicts::default();
        while let Some(row) = table.next_row_below(self.row.line)? {
            if row.cells().eq(self.row.cells()) {
                continue;
            }
            if row.is_summary() {
                rows.passed_over.add(row.line, "it sums up other rows");
                continue;
            }
            if row.width() < self.row.width() && !row.fits(self.row.width()) {
                rows.passed_over
                    .add(row.line, format!("it has {} of {} fields", row.width(), self.row.width()));
                continue;
            }
            table.require_width(&row, self.row.width())?;
            let strengths: Result<Vec<_>, _> =
                self.heights.iter().map(|height| table.number(&row, height.column)).collect();
            let label: Vec<_> = label_columns.iter().map(|&column| row.cell(column)).collect();
            let label = label.join(" ");
            check_label(&label).map_err(|cause| table.fault(row.line, cause))?;
            rows.push(row.line, label.trim(), &strengths?)?;
            verdicts.add(verdict_column.map_or("", |column| row.cell(column)));
        }
        let mut series = rows.finish()?;
        series.warnings.extend(verdicts.warnings(table.path()));
        series.warnings.extend(self.unused(&table, &label_columns));
        require_integrals(&series).map_err(|cause| FileError::input(table.path(), cause))?;
        Ok(series)
    }

    fn refuse_other_strengths(&self, table: &Table) -> Result<(), FileError> {
        let mut headings = self.heights.iter().map(|height| Heading::new(self.row.cell(height.column)));
        let Some(heading) = headings.find(|heading| heading.names_cn2() && !heading.has(&["dh"])) else {
            return Ok(());
        };
        let cause = format!(
            "`{}` could be Cn2 per metre or its integral; a series must hold Cn2 dh, headed as in `cn2dh_500m`",
            heading.name
        );
        Err(table.fault(self.row.line, cause))
    }

    fn heights_m(&self, table: &Table) -> Result<Vec<f64>, FileError> {
        let fault = |cause| table.fault(self.row.line, cause);
        // The corner cell may give the unit for all, as in `time \ height (km)`.
        let corner = self.named.first().filter(|(column, _)| *column == 0);
        let common = corner.map_or(Ok(None), |(_, heading)| heading.metres_per_unit()).map_err(fault)?;
        let mut heights_m = Vec::new();
        let mut top_without_unit = 0.0_f64;
        for height in &self.heights {
            let value = height.value.map_or_else(|| table.number(&self.row, height.column), Ok)?;
            let unit = height.metres_per_unit.or(common);
            if unit.is_none() {
                top_without_unit = top_without_unit.max(value);
            }
            heights_m.push(value * unit.unwrap_or(1.0));
        }
        require_metres(top_without_unit, "write each with its unit, as in `16 km` or `30 m`")
            .map_err(fault)?;
        Ok(heights_m)
    }

    fn unused(&self, table: &Table, label_columns: &[usize]) -> Option<String> {
        let others = self
            .named
            .iter()
            .filter(|(column, heading)| !label_columns.contains(column) && !is_verdict(heading));
        unused(table.path(), Some(self.row.line), others.map(|(_, heading)| heading.name.as_str()))
    }

    fn label_columns(&self) -> Vec<usize> {
        let times = self.named.iter().filter(|(_, heading)| is_time(heading));
        let times: Vec<usize> = times.map(|(column, _)| *column).collect();
        if times.is_empty() { self.named.iter().take(1).map(|(column, _)| *column).collect() } else { times }
    }
}

/// A profile written sideways looks like a series, but its rows are not all strengths.
fn check_label(label: &str) -> Result<(), String> {
    let heading = Heading::new(label);
    let is_other = match heading.quantity() {
        Some(Quantity::Density | Quantity::Thickness | Quantity::WindSpeed | Quantity::WindDirection) => true,
        Some(Quantity::Unclear) => heading.names_cn2(),
        _ => false,
    };
    if is_other {
        return Err(format!(
            "the row `{}` is not clearly Cn2 dh or fractions; give each quantity a column and each layer a row",
            heading.name
        ));
    }
    Ok(())
}

fn is_time(heading: &Heading) -> bool {
    heading.quantity() == Some(Quantity::Time)
}

fn is_verdict(heading: &Heading) -> bool {
    heading.quantity() == Some(Quantity::Verdict)
}

fn height_column(column: usize, cell: &str) -> Option<HeightColumn> {
    if is_number(cell) {
        return Some(HeightColumn { column, value: None, metres_per_unit: None });
    }
    let is_digit = |letter: char| letter.is_ascii_digit();
    let (front, unit) = cell.split_at(cell.rfind(is_digit)? + 1);
    let prefix = front.trim_end_matches(|letter: char| is_digit(letter) || matches!(letter, '.' | ',' | '-'));
    let prefix_words = Heading::new(prefix);
    let number = &front[prefix.len()..];
    let is_plain = !prefix.contains(is_digit) && !prefix_words.has(&["r", "l"]) || prefix_words.names_cn2();
    let is_strength = !matches!(prefix_words.quantity(), Some(Quantity::WindSpeed | Quantity::WindDirection));
    let unit = Heading::new(unit);
    if !is_plain || !is_strength || prefix_words.is_derived() || unit.is_derived() {
        return None;
    }
    let metres_per_unit = unit.metres_per_unit().ok().flatten()?;
    // `1,000 m` groups thousands, while `0,5 km` has a decimal comma.
    let groups = metres_per_unit < 1000.0 && number.split_once(',').is_some_and(|(_, rest)| rest.len() == 3);
    let value = parse_plain(&number.replace(',', if groups { "" } else { "." }))?;
    Some(HeightColumn { column, value: Some(value), metres_per_unit: Some(metres_per_unit) })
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
