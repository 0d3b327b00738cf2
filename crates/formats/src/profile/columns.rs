//! A table with a row for each layer. With a time column it can hold a whole series.

use super::contents::{ProfileFile, ProfileSeries};
use super::header::Header;
use super::heading::{Heading, PERCENT, Quantity};
use super::layers::{
    Layer, StrengthUnit, assemble, check_height, check_strength, common_value, require_metres,
};
use super::measured::{MEASURED_COLUMNS, is_unusable};
use super::rows::{SeriesRows, distinct};
use super::strengths::{MAX_CN2DH, check_total, integrate_over_spacing};
use super::warnings::Warnings;
use crate::fault::Fault;
use crate::quote::{brief, excerpt};
use crate::text::{DelimitedText, Record, is_missing, is_number};

/// The kinds of strength column, the most informative first.
const STRENGTHS: [Quantity; 4] =
    [Quantity::Integral, Quantity::Density, Quantity::Fraction, Quantity::Unclear];

/// How far a fraction may lie from the normalised Cn² dh beside it through rounding alone.
const FRACTION_TOLERANCE: f64 = 0.01;

const ADD_A_HEADER: &str = "start the table with a header such as `height_m,fraction` or `height_km,cn2dh`";

/// A column of numbers that is read.
struct Column {
    quantity: Quantity,
    index: usize,
    /// Turns its values into SI units or degrees.
    factor: f64,
}

struct Columns<'a> {
    header: &'a Header,
    /// The height, the strength, and then any others.
    numeric: Vec<Column>,
    height_has_unit: bool,
    verdict: Option<usize>,
    /// The [`MEASURED_COLUMNS`] that the table has, with their indices.
    sensors: Vec<(&'static str, usize)>,
    times: Vec<usize>,
}

/// One row of the table.
struct LayerRow {
    time: String,
    layer: Layer,
    /// The value of each numeric column that the row fills.
    values: Vec<(Quantity, f64)>,
    /// The needed value that the row lacks. A series loses that time to it, and one profile is refused.
    gap: Option<&'static str>,
    verdict: String,
    /// The cells that it fills of the columns that describe the sensors.
    sensors: Vec<(&'static str, String)>,
}

pub(super) fn find_header(table: &DelimitedText) -> Option<Header> {
    Header::find(table, [|heading| heading.is(&[Quantity::Height]), |heading| heading.is(&STRENGTHS)])
}

/// The header of two columns that have none, where they can only be metres and fractions.
pub(super) fn assume_header(table: &DelimitedText) -> Result<Header, Fault> {
    let first = table.first_rows().next().ok_or(format!("the file holds no rows; {ADD_A_HEADER}"))?;
    let sum: f64 = table.first_rows().flat_map(|row| row.number(1)).sum();
    if table.first_rows().all(|row| row.width() == 2 && row.numbers() == 2)
        && StrengthUnit::Fractions.expects(sum)
    {
        return Ok(Header::assumed(table, &["height", "fraction"]));
    }
    Err(match table.first_rows().take_while(|row| row.numbers() < 2).last() {
        Some(names) => names.fault(format!(
            "`{}` does not name a height and a strength for the columns below; {ADD_A_HEADER}",
            excerpt(&names.text)
        )),
        None => {
            first.fault(format!("no header says what the columns hold, or in which units; {ADD_A_HEADER}"))
        }
    })
}

pub(super) fn read(
    table: DelimitedText,
    header: &Header,
    warnings: &mut Warnings,
) -> Result<ProfileSeries, Fault> {
    let columns = Columns::new(header, kind_of_strength(&table, header))?;
    let mut entries = Vec::new();
    for row in header.rows(table) {
        let row = row?;
        if columns.is_note(&row) {
            warnings.skip(row.line, format!("`{}` is not a layer", excerpt(&row.text)));
            continue;
        }
        header.require_within(&row)?;
        entries.push(columns.entry(&row)?);
    }
    if !columns.height_has_unit {
        let top = stated(&entries, Quantity::Height).into_iter().fold(0.0, f64::max);
        require_metres(top, "name the column `height_m` or `height_km`")
            .map_err(|cause| header.fault(cause))?;
        warnings.add(None, "the heights have no unit and were taken as metres");
    }
    let groups: Vec<&[LayerRow]> = entries.chunk_by(|one, next| one.time == next.time).collect();
    // A balloon's layers each have their own time, and are still one profile.
    let is_series = groups.len() > 1 && entries.len() >= 2 * groups.len();
    let mut used: Vec<usize> = columns.numeric.iter().map(|column| column.index).collect();
    used.extend(
        columns.verdict.iter().chain(&columns.times).chain(columns.sensors.iter().map(|(_, index)| index)),
    );
    header.warn_of_unused(&used, warnings);
    if is_series {
        columns.series(&entries, &groups, warnings)
    } else {
        columns.profile(&entries, warnings).map(ProfileSeries::from)
    }
}

impl<'a> Columns<'a> {
    fn new(header: &'a Header, strength: Quantity) -> Result<Self, Fault> {
        use Quantity::*;
        let find = |quantity| header.column(|heading| heading.is(&[quantity]));
        let (_, height) = find(Height)?.expect("the header names a height");
        let height_unit = height_unit(height).map_err(|cause| header.fault(cause))?;
        let beside_strength = match strength {
            Integral => Some(Fraction),
            Density => Some(Thickness),
            // The seeing counts only where nothing else gives the strength.
            _ => find(R0)?.is_none().then_some(Seeing),
        };
        let mut numeric = Vec::new();
        for quantity in [Height, strength, WindSpeed, WindDirection, WindSpread, DecayRate, R0, OuterScale]
            .into_iter()
            .chain(beside_strength)
        {
            let Some((index, heading)) = find(quantity)? else { continue };
            let factor = match quantity {
                Height => height_unit.unwrap_or(1.0),
                Thickness => thickness_unit(heading, height_unit).map_err(|cause| header.fault(cause))?,
                WindSpeed | WindSpread => heading.speed_unit(),
                DecayRate if heading.has(&["ms", "khz"]) => 1e3,
                WindDirection => heading.degrees_per_unit().unwrap_or(1.0),
                _ if quantity == strength => heading.factor,
                _ => 1.0,
            };
            numeric.push(Column { quantity, index, factor });
        }
        let verdict = find(Verdict)?.map(|(index, _)| index);
        let times = header.columns(|heading| heading.is(&[Time]));
        let named = |name: &'static str| {
            let is_named =
                |heading: &Heading| heading.name.trim().replace(' ', "_").eq_ignore_ascii_case(name);
            Some((name, *header.columns(is_named).first()?))
        };
        let sensors = MEASURED_COLUMNS.into_iter().filter_map(named).collect();
        Ok(Self { header, numeric, height_has_unit: height_unit.is_some(), verdict, sensors, times })
    }

    fn strength(&self) -> &Column {
        &self.numeric[1]
    }

    /// Whether the row is a total or a remark. Another header is neither, since its units may differ.
    fn is_note(&self, row: &Record) -> bool {
        let height = row.cell(self.numeric[0].index);
        let strength = row.cell(self.strength().index);
        let has_number = is_number(height)
            || is_number(strength)
            || height.starts_with(|first: char| first.is_ascii_digit());
        let is_header = || [height, strength].iter().all(|cell| Heading::new(cell).quantity.is_some());
        row.is_summary() || !(has_number || is_header())
    }

    fn entry(&self, row: &Record) -> Result<LayerRow, Fault> {
        let mut values = Vec::with_capacity(self.numeric.len());
        for column in &self.numeric {
            values.push((column.quantity, row.number(column.index)? * column.factor));
        }
        let get = |wanted| values.iter().find(|(quantity, _)| *quantity == wanted).map(|&(_, value)| value);
        let height_m = values[0].1;
        let strength = values[1].1;
        let thickness = get(Quantity::Thickness).unwrap_or(1.0);
        let gap = find_gap(height_m, strength, thickness).map_err(|cause| row.fault(cause))?;
        let motion = Quantity::MOTION.map(|quantity| get(quantity).filter(|value| !value.is_nan()));
        let layer = Layer { line: Some(row.line), height_m, strength: strength * thickness, motion };
        values.retain(|(_, value)| !value.is_nan());
        let cells = self.sensors.iter().map(|&(name, index)| (name, row.cell(index).to_owned()));
        let sensors = cells.filter(|(_, cell)| !is_missing(cell)).collect();
        let verdict = self.verdict.map_or("", |column| row.cell(column)).to_owned();
        Ok(LayerRow { time: excerpt(&row.joined(&self.times)), layer, values, gap, verdict, sensors })
    }

    fn profile(&self, entries: &[LayerRow], warnings: &mut Warnings) -> Result<ProfileFile, Fault> {
        let fault = |cause| self.header.fault(cause);
        if let Some((line, gap)) = first_gap(entries) {
            return Err(Fault::at(line, format!("{gap}; give it or remove this layer")));
        }
        let mut layers: Vec<Layer> = entries.iter().map(|entry| entry.layer).collect();
        match self.strength().quantity {
            Quantity::Integral => compare_fractions(&stated(entries, Quantity::Fraction), &layers, warnings),
            Quantity::Density if self.numeric.iter().any(|column| column.quantity == Quantity::Thickness) => {
                warnings.add(None, "Cn2 per metre was multiplied by each layer's thickness to give Cn2 dh");
            }
            Quantity::Density if !layers.is_empty() => {
                integrate_over_spacing(&mut layers, warnings).map_err(fault)?
            }
            _ => {}
        }
        let scale = self.scale(&layers).map_err(fault)?;
        let mut profile = assemble(layers, scale, warnings)?;
        let mut common =
            |name, quantity| common_value(name, &stated(entries, quantity), None, warnings).map_err(fault);
        profile.r0_m = common("r0_m", Quantity::R0)?;
        profile.seeing_arcsec = common("seeing_arcsec", Quantity::Seeing)?;
        profile.outer_scale_m = common("outer_scale_m", Quantity::OuterScale)?;
        if let Some(total) = profile.cn2dh_total {
            check_total(total, warnings).map_err(fault)?;
        }
        for entry in entries {
            let at_line = |cause| Fault::at(entry.layer.line, cause);
            profile.apply_verdict(&entry.verdict, warnings).map_err(at_line)?;
            for (name, cell) in &entry.sensors {
                if entries[0].sensors.iter().any(|first| first.0 == *name && first.1 != *cell) {
                    let advice = "give it once, or the same in every row";
                    return Err(at_line(format!("`{name}` is not as in the first row; {advice}")));
                }
                profile.read_measured_cell(name, cell).map_err(at_line)?;
            }
        }
        profile.check_sensors().map_err(fault)?;
        Ok(profile)
    }

    fn scale(&self, layers: &[Layer]) -> Result<StrengthUnit, String> {
        let heading = &self.header.headings[self.strength().index];
        let total: f64 = layers.iter().map(|layer| layer.strength).sum();
        match self.strength().quantity {
            Quantity::Integral | Quantity::Density => Ok(StrengthUnit::Absolute),
            Quantity::Unclear if heading.names_cn2() || total <= MAX_CN2DH => Err(format!(
                "`{}` could be Cn2 per metre or its integral over a layer; name the column `cn2dh` if it is Cn2 dh \
                 in m^(1/3), `cn2_per_m` if it is Cn2 in m^(-2/3), or `fraction` if only the proportions count",
                heading.name
            )),
            _ if heading.has(PERCENT) => Ok(StrengthUnit::Percent),
            _ => Ok(StrengthUnit::Fractions),
        }
    }

    /// Puts the profiles of all times on the heights that any of them has.
    fn series(
        &self,
        entries: &[LayerRow],
        groups: &[&[LayerRow]],
        warnings: &mut Warnings,
    ) -> Result<ProfileSeries, Fault> {
        let heights_m = distinct(&stated(entries, Quantity::Height));
        let mut rows = SeriesRows::new(self.header.line, &heights_m, warnings)?;
        let mut first_remarks = Vec::new();
        for group in groups {
            if let Some((line, gap)) = first_gap(group) {
                rows.warnings.skip(line, format!("{gap}, which invalidates the time `{}`", group[0].time));
                continue;
            }
            if group.iter().any(|entry| is_unusable(&entry.verdict)) {
                rows.warnings
                    .skip(group[0].layer.line, format!("the time `{}` is \"unusable\"", group[0].time));
                continue;
            }
            let mut strengths = vec![0.0; heights_m.len()];
            let mut profile = ProfileFile::default();
            if group.iter().any(|entry| entry.layer.strength > 0.0) {
                let mut own = Warnings::default();
                profile = self.profile(group, &mut own)?;
                for (height, strength) in profile.heights_m.iter().zip(profile.strengths()) {
                    strengths[heights_m.partition_point(|lower| lower < height)] = strength;
                }
                // Every time would say much the same, so the first to say anything speaks for all.
                if first_remarks.is_empty() {
                    first_remarks = own.remarks;
                }
            }
            rows.push(group[0].layer.line, &group[0].time, &strengths)?;
            rows.keep_profile(profile);
        }
        rows.warnings.remarks.extend(first_remarks);
        rows.finish()
    }
}

/// The values of a quantity, from the rows that have one.
fn stated(entries: &[LayerRow], wanted: Quantity) -> Vec<f64> {
    let values = entries.iter().flat_map(|entry| &entry.values);
    values.filter(|(quantity, _)| *quantity == wanted).map(|&(_, value)| value).collect()
}

fn first_gap(entries: &[LayerRow]) -> Option<(Option<usize>, &'static str)> {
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

/// The most informative kind of strength whose column is not left empty.
fn kind_of_strength(table: &DelimitedText, header: &Header) -> Quantity {
    let column = |kind| header.headings.iter().position(|heading| heading.is(&[kind]));
    let named: Vec<_> = STRENGTHS.into_iter().filter_map(|kind| Some((kind, column(kind)?))).collect();
    let is_filled =
        |index| table.first_rows().any(|row| row.line > header.last_line && !is_missing(row.cell(index)));
    named.iter().find(|&&(_, index)| is_filled(index)).unwrap_or(&named[0]).0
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

/// Warns if the fractions disagree with the Cn² dh beside them, as after one of them was edited.
fn compare_fractions(fractions: &[f64], layers: &[Layer], warnings: &mut Warnings) {
    let sum: f64 = fractions.iter().sum();
    let total: f64 = layers.iter().map(|layer| layer.strength).sum();
    let gaps = layers.iter().zip(fractions).map(|(layer, fraction)| fraction / sum - layer.strength / total);
    let widest = gaps.map(f64::abs).fold(0.0, f64::max);
    if fractions.len() == layers.len() && widest > FRACTION_TOLERANCE {
        let remark = format!(
            "the fractions differ from the normalised Cn2 dh by up to {}; Cn2 dh was used, so remove it to use them",
            brief(widest)
        );
        warnings.add(None, remark);
    }
}
