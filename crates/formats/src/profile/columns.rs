//! A table with a row for each layer. With a time column it can hold a whole series.

use super::header::Header;
use super::heading::{Heading, Quantity};
use super::layers::{
    Layer, Scale, assemble, brief, check_height, check_strength, common_value, require_metres,
};
use super::limits::MAX_ROWS;
use super::rows::{PassedOver, SeriesRows};
use super::strengths::{MAX_CN2DH, NAME_THE_STRENGTH, integrate_over_spacing, judge_total};
use super::verdict::Verdicts;
use super::{Content, ProfileFile, ProfileSeries, strengths_of, warning};
use crate::FileError;
use crate::text::{Record, Table, excerpt, is_missing, is_number};

/// The kinds of strength column, the most telling first.
const STRENGTHS: [Quantity; 4] =
    [Quantity::Integral, Quantity::Density, Quantity::Fraction, Quantity::Unclear];

/// How far a fraction may lie from the share of Cn² dh beside it through rounding alone.
const FRACTION_TOLERANCE: f64 = 0.01;

const ADD_A_HEADER: &str = "start the table with a header such as `height_m,fraction` or `height_km,cn2dh`";

/// Where a quantity stands, and what turns its values into SI units or degrees.
#[derive(Clone, Copy)]
struct Column {
    index: usize,
    factor: f64,
}

/// The columns that are read.
struct Columns<'a> {
    header: &'a Header,
    height: Column,
    height_has_unit: bool,
    strength: Column,
    kind: Quantity,
    /// Fractions that stand beside absolute strengths.
    fraction: Option<Column>,
    thickness: Option<Column>,
    wind_speed: Option<Column>,
    wind_direction: Option<Column>,
    r0: Option<Column>,
    /// Only where nothing else gives the strength.
    seeing: Option<Column>,
    outer_scale: Option<Column>,
    verdict: Option<usize>,
    times: Vec<usize>,
}

/// One row of the table.
struct Entry {
    time: String,
    layer: Layer,
    fraction: Option<f64>,
    r0_m: Option<f64>,
    seeing_arcsec: Option<f64>,
    outer_scale_m: Option<f64>,
    /// The needed value that the row lacks. A series loses that time to it, and one profile is refused.
    gap: Option<&'static str>,
}

pub(super) fn find_header(table: &Table) -> Option<Header> {
    let has = |headings: &[Heading], wanted: &[Quantity]| {
        headings.iter().filter_map(Heading::quantity).any(|quantity| wanted.contains(&quantity))
    };
    Header::find(table, |headings| has(headings, &[Quantity::Height]) && has(headings, &STRENGTHS))
}

pub(super) fn read(mut table: Table, header: &Header) -> Result<Content, FileError> {
    let columns = Columns::new(&table, header)?;
    let mut warnings = Vec::new();
    let entries = columns.read_entries(&mut table, &mut warnings)?;
    if !columns.height_has_unit {
        let top = entries.iter().map(|entry| entry.layer.height_m).fold(0.0, f64::max);
        require_metres(top, "name the column `height_m` or `height_km`")
            .map_err(|cause| table.fault(header.line, cause))?;
        warnings.push(warning(table.path(), None, "the heights have no unit and were taken as metres"));
    }
    let groups: Vec<&[Entry]> = entries.chunk_by(|one, next| one.time == next.time).collect();
    // A balloon's layers each have their own time, and are still one profile.
    if groups.len() > 1 && entries.len() >= 2 * groups.len() {
        warnings.extend(header.unused(&table, &columns.used_by_series()));
        return columns.series(&table, &groups, warnings).map(Content::Series);
    }
    warnings.extend(header.unused(&table, &columns.used_by_profile()));
    let mut profile = columns.profile(&table, &entries)?;
    profile.warnings.extend(warnings);
    Ok(Content::Single(profile))
}

/// Reads two columns without a header, where they can only be metres and fractions.
pub(super) fn read_unnamed(table: Table) -> Result<Content, FileError> {
    let Some(first) = table.head().iter().find(|row| !row.is_comment) else {
        return Err(FileError::input(table.path(), format!("the file holds no rows; {ADD_A_HEADER}")));
    };
    let is_pair = |row: &Record| row.is_comment || (row.width() == 2 && row.numbers() == 2);
    let sum: f64 =
        table.head().iter().filter(|row| !row.is_comment).filter_map(|row| table.number(row, 1).ok()).sum();
    if !table.head().iter().all(is_pair) || !Scale::Fractions.expects(sum) {
        let names =
            table.head().iter().filter(|row| !row.is_comment).take_while(|row| row.numbers() < 2).last();
        let cause = match names {
            Some(names) => format!(
                "`{}` does not name a height and a strength for the columns below",
                excerpt(&names.text)
            ),
            None => "no header says what the columns hold, or in which units".to_owned(),
        };
        return Err(table.fault(names.unwrap_or(first).line, format!("{cause}; {ADD_A_HEADER}")));
    }
    let headings = ["height", "fraction"].map(Heading::new).into();
    read(table, &Header { line: 1, last_line: 0, headings })
}

impl<'a> Columns<'a> {
    fn new(table: &Table, header: &'a Header) -> Result<Self, FileError> {
        let fault = |cause| table.fault(header.line, cause);
        let find = |quantity| -> Result<Option<(usize, &Heading)>, FileError> {
            let index = header.column(table, |heading| heading.quantity() == Some(quantity))?;
            Ok(index.map(|index| (index, &header.headings[index])))
        };
        let scaled = |quantity, factor: fn(&Heading) -> f64| -> Result<Option<Column>, FileError> {
            Ok(find(quantity)?.map(|(index, heading)| Column { index, factor: factor(heading) }))
        };
        let (index, heading) = find(Quantity::Height)?.ok_or_else(|| fault(ADD_A_HEADER.to_owned()))?;
        let height_unit = height_unit(heading).map_err(fault)?;
        let kind = kind_of_strength(table, header);
        let mut thickness = None;
        if kind == Quantity::Density
            && let Some((index, heading)) = find(Quantity::Thickness)?
        {
            thickness = Some(Column { index, factor: thickness_unit(heading, height_unit).map_err(fault)? });
        }
        let r0 = scaled(Quantity::R0, |_| 1.0)?;
        let has_strength = r0.is_some() || matches!(kind, Quantity::Integral | Quantity::Density);
        let is_time = |&index: &usize| header.headings[index].quantity() == Some(Quantity::Time);
        Ok(Self {
            header,
            height: Column { index, factor: height_unit.unwrap_or(1.0) },
            height_has_unit: height_unit.is_some(),
            strength: scaled(kind, Heading::factor)?.ok_or_else(|| fault(ADD_A_HEADER.to_owned()))?,
            kind,
            fraction: if kind == Quantity::Integral { scaled(Quantity::Fraction, |_| 1.0)? } else { None },
            thickness,
            wind_speed: scaled(Quantity::WindSpeed, Heading::speed_unit)?,
            wind_direction: scaled(Quantity::WindDirection, |heading| {
                heading.degrees_per_unit().unwrap_or(1.0)
            })?,
            r0,
            seeing: if has_strength { None } else { scaled(Quantity::Seeing, |_| 1.0)? },
            outer_scale: scaled(Quantity::OuterScale, |_| 1.0)?,
            verdict: find(Quantity::Verdict)?.map(|(index, _)| index),
            times: (0..header.headings.len()).filter(is_time).collect(),
        })
    }

    fn used_by_series(&self) -> Vec<usize> {
        let numeric = [Some(self.height), Some(self.strength), self.fraction, self.thickness];
        let numeric = numeric.into_iter().flatten().map(|column| column.index);
        numeric.chain(self.verdict).chain(self.times.iter().copied()).collect()
    }

    fn used_by_profile(&self) -> Vec<usize> {
        let others = [self.wind_speed, self.wind_direction, self.r0, self.seeing, self.outer_scale];
        others.into_iter().flatten().map(|column| column.index).chain(self.used_by_series()).collect()
    }

    fn read_entries(&self, table: &mut Table, warnings: &mut Vec<String>) -> Result<Vec<Entry>, FileError> {
        let mut passed_over = PassedOver::default();
        let mut verdicts = Verdicts::default();
        let mut entries = Vec::new();
        while let Some(row) = table.next_row_below(self.header.last_line)? {
            if self.header.is_repeated_by(table, &row) {
                continue;
            }
            if self.is_note(&row) {
                passed_over.add(row.line, format!("`{}` is not a layer", excerpt(&row.text)));
                continue;
            }
            if entries.len() >= MAX_ROWS {
                return Err(table.fault(
                    row.line,
                    format!("there are more rows than the limit of {MAX_ROWS}; split the file"),
                ));
            }
            self.header.require_within(table, &row)?;
            entries.push(self.entry(table, &row)?);
            verdicts.add(self.verdict.map_or("", |column| row.cell(column)));
        }
        warnings.extend(passed_over.warnings(table.path()));
        warnings.extend(verdicts.warnings(table.path()));
        Ok(entries)
    }

    /// Whether the row is a total or a remark. Another header is neither, since its units may differ.
    fn is_note(&self, row: &Record) -> bool {
        let height = row.cell(self.height.index);
        let strength = row.cell(self.strength.index);
        if is_number(height) {
            return row.is_summary();
        }
        let is_header =
            Heading::new(height).quantity().is_some() && Heading::new(strength).quantity().is_some();
        let has_digit = |cell: &str| cell.starts_with(|letter: char| letter.is_ascii_digit());
        row.is_summary() || !(is_number(strength) || has_digit(height) || is_header)
    }

    fn entry(&self, table: &Table, row: &Record) -> Result<Entry, FileError> {
        let value = |column: Column| Ok::<_, FileError>(table.number(row, column.index)? * column.factor);
        let optional = |column: Option<Column>| {
            Ok::<_, FileError>(column.map(value).transpose()?.filter(|value| !value.is_nan()))
        };
        let height_m = value(self.height)?;
        let strength = value(self.strength)?;
        let thickness = self.thickness.map_or(Ok(1.0), value)?;
        let gap = find_gap(height_m, strength, thickness).map_err(|cause| table.fault(row.line, cause))?;
        let layer = Layer {
            line: Some(row.line),
            height_m,
            strength: strength * thickness,
            wind_speed_m_s: optional(self.wind_speed)?,
            wind_direction_deg: optional(self.wind_direction)?,
        };
        let time: Vec<&str> = self.times.iter().map(|&column| row.cell(column)).collect();
        Ok(Entry {
            time: excerpt(&time.join(" ")),
            layer,
            fraction: optional(self.fraction)?,
            r0_m: optional(self.r0)?,
            seeing_arcsec: optional(self.seeing)?,
            outer_scale_m: optional(self.outer_scale)?,
            gap,
        })
    }

    fn profile(&self, table: &Table, entries: &[Entry]) -> Result<ProfileFile, FileError> {
        let fault = |cause| table.fault(self.header.line, cause);
        if let Some((line, gap)) = first_gap(entries) {
            return Err(super::fault(table.path(), line, format!("{gap}; give it or remove this layer")));
        }
        let mut layers: Vec<Layer> = entries.iter().map(|entry| entry.layer).collect();
        let mut remarks = Vec::from_iter(disagreement(entries));
        if self.kind == Quantity::Density && !layers.is_empty() {
            remarks.push(self.integrate(&mut layers).map_err(fault)?.to_owned());
        }
        let scale = self.scale(&layers).map_err(fault)?;
        let mut profile = assemble(table.path(), layers, scale)?;
        let mut stated = |name, value: fn(&Entry) -> Option<f64>| {
            common_value(name, &entries.iter().filter_map(value).collect::<Vec<_>>(), &mut remarks)
                .map_err(fault)
        };
        profile.r0_m = stated("r0_m", |entry| entry.r0_m)?;
        profile.seeing_arcsec = stated("seeing_arcsec", |entry| entry.seeing_arcsec)?;
        profile.outer_scale_m = stated("outer_scale_m", |entry| entry.outer_scale_m)?;
        if let Some(total) = profile.cn2dh_total {
            remarks.extend(judge_total(total).map_err(fault)?);
        }
        profile.warnings.extend(remarks.into_iter().map(|remark| warning(table.path(), None, remark)));
        Ok(profile)
    }

    /// Finishes turning Cn² per metre into Cn² dh, and says how it was done.
    fn integrate(&self, layers: &mut [Layer]) -> Result<&'static str, String> {
        if self.thickness.is_some() {
            return Ok("Cn2 per metre was multiplied by each layer's thickness to give Cn2 dh");
        }
        integrate_over_spacing(layers)?;
        Ok("Cn2 per metre was integrated over the spacing of the heights, by the trapezium rule \
            from the lowest to the highest; add a `thickness_m` column to set each layer's thickness")
    }

    fn scale(&self, layers: &[Layer]) -> Result<Scale, String> {
        let heading = &self.header.headings[self.strength.index];
        let total: f64 = layers.iter().map(|layer| layer.strength).sum();
        match self.kind {
            Quantity::Integral | Quantity::Density => Ok(Scale::Absolute),
            Quantity::Unclear if heading.names_cn2() || total <= MAX_CN2DH => Err(format!(
                "`{}` could be Cn2 per metre or its integral over a layer; {NAME_THE_STRENGTH}",
                heading.name
            )),
            _ if heading.is_percent() => Ok(Scale::Percent),
            _ => Ok(Scale::Fractions),
        }
    }

    /// Puts the profiles of all times on the heights that any of them has.
    fn series(
        &self,
        table: &Table,
        groups: &[&[Entry]],
        mut warnings: Vec<String>,
    ) -> Result<ProfileSeries, FileError> {
        let heights = groups.iter().copied().flatten().map(|entry| entry.layer.height_m.abs());
        let mut heights_m: Vec<f64> = heights.filter(|height| !height.is_nan()).collect();
        heights_m.sort_by(f64::total_cmp);
        heights_m.dedup();
        let mut rows = SeriesRows::new(table.path(), self.header.line, &heights_m)?;
        let mut has_warned = false;
        for group in groups {
            if let Some((line, gap)) = first_gap(group) {
                rows.passed_over.add(line, format!("{gap}, which spoils the time `{}`", group[0].time));
                continue;
            }
            let mut strengths = vec![0.0; heights_m.len()];
            if group.iter().any(|entry| entry.layer.strength > 0.0) {
                let profile = self.profile(table, group)?;
                for (height, strength) in profile.heights_m.iter().zip(strengths_of(&profile)) {
                    strengths[heights_m.partition_point(|lower| lower < height)] = strength;
                }
                // Every time would say much the same, so the first to say anything speaks for all.
                if !has_warned && !profile.warnings.is_empty() {
                    has_warned = true;
                    warnings.extend(profile.warnings);
                }
            }
            rows.push(group[0].layer.line.unwrap_or(self.header.line), &group[0].time, &strengths)?;
        }
        let mut series = rows.finish()?;
        series.warnings.extend(warnings);
        Ok(series)
    }
}

fn first_gap(entries: &[Entry]) -> Option<(Option<usize>, &'static str)> {
    entries.iter().find_map(|entry| Some((entry.layer.line, entry.gap?)))
}

/// Which of a layer's values is missing, if one is. A value that is there but wrong is an error.
fn find_gap(height_m: f64, strength: f64, thickness: f64) -> Result<Option<&'static str>, String> {
    if height_m.is_nan() {
        return Ok(Some("the height is missing"));
    }
    check_height(height_m)?;
    if strength.is_nan() {
        return Ok(Some("the strength is missing"));
    }
    check_strength(strength)?;
    if thickness <= 0.0 {
        return Err("the thickness is not above zero; correct it".to_owned());
    }
    Ok(thickness.is_nan().then_some("the thickness is missing"))
}

/// The most telling kind of strength whose column is not left empty.
fn kind_of_strength(table: &Table, header: &Header) -> Quantity {
    let column =
        |kind: &Quantity| header.headings.iter().position(|heading| heading.quantity() == Some(*kind));
    let rows = || table.head().iter().filter(|row| row.line > header.last_line && !row.is_comment);
    let is_filled =
        |kind: &Quantity| column(kind).is_some_and(|index| rows().any(|row| !is_missing(row.cell(index))));
    let named = || STRENGTHS.into_iter().filter(|kind| column(kind).is_some());
    named().find(is_filled).or(named().next()).unwrap_or(Quantity::Fraction)
}

fn height_unit(heading: &Heading) -> Result<Option<f64>, String> {
    if heading.has(&["asl", "amsl", "msl", "sea"]) {
        let name = &heading.name;
        return Err(format!(
            "`{name}` is above sea level; subtract the site's altitude and name the column `height_m`"
        ));
    }
    heading.metres_per_unit()
}

fn thickness_unit(heading: &Heading, height_unit: Option<f64>) -> Result<f64, String> {
    let beside_metres = height_unit.is_none_or(|metres| metres == 1.0).then_some(1.0);
    let unit = heading.metres_per_unit()?.or(beside_metres);
    unit.ok_or_else(|| format!("`{}` has no unit; name it `thickness_m` or `thickness_km`", heading.name))
}

/// A remark where fractions beside Cn² dh tell another story, as after one of them was edited.
fn disagreement(entries: &[Entry]) -> Option<String> {
    let fractions: Vec<f64> = entries.iter().map(|entry| entry.fraction).collect::<Option<_>>()?;
    let (sum, total): (f64, f64) =
        (fractions.iter().sum(), entries.iter().map(|entry| entry.layer.strength).sum());
    let gaps = entries
        .iter()
        .zip(&fractions)
        .map(|(entry, fraction)| (fraction / sum - entry.layer.strength / total).abs());
    let widest = gaps.fold(0.0, f64::max);
    (widest > FRACTION_TOLERANCE).then(|| {
        format!("the fractions differ from the shares of Cn2 dh by up to {}; Cn2 dh was used, so remove it to use them", brief(widest))
    })
}
