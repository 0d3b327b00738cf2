//! The `atm_*.conf` files of the MAOS simulator.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::layers::{Layer, Scale, assemble, check_count, common_value};
use super::limits::{MAX_DOCUMENT_BYTES, MAX_LAYERS};
use super::{ProfileFile, warning};
use crate::FileError;
use crate::text::{Table, excerpt, parse_plain};

/// The keys that are read. Those under `atmr` describe MAOS's own reconstructor, not the atmosphere.
const KEYS: [&str; 7] = ["atm.ht", "atm.wt", "atm.ws", "atm.wddeg", "atm.r0z", "atm.l0", "include"];

pub(super) fn recognises(table: &Table) -> bool {
    let is_setting = |text: &str| {
        text.split_once('=').is_some_and(|(key, _)| key.trim().to_lowercase().starts_with("atm."))
    };
    table.head().iter().any(|row| !row.is_comment && is_setting(&row.text))
}

pub(super) fn read(table: Table) -> Result<ProfileFile, FileError> {
    let path = table.path().to_owned();
    let settings = Settings::parse(path, &table.into_text(MAX_DOCUMENT_BYTES)?)?;
    let mut remarks = Vec::new();
    let mut profile = assemble(&settings.path, settings.layers(&mut remarks)?, Scale::Fractions)?;
    profile.r0_m = settings.common_value("atm.r0z", &mut remarks)?;
    profile.outer_scale_m = settings.common_value("atm.l0", &mut remarks)?;
    if let Some((line, _)) = settings.values.get("include") {
        remarks.push((
            *line,
            "`include` is not followed; copy any `atm` settings that it brings into this file".to_owned(),
        ));
    }
    profile
        .warnings
        .extend(remarks.into_iter().map(|(line, remark)| warning(&settings.path, Some(line), remark)));
    Ok(profile)
}

/// The line and the text of each key's last value.
struct Settings {
    path: PathBuf,
    values: BTreeMap<&'static str, (usize, String)>,
}

impl Settings {
    fn parse(path: PathBuf, text: &str) -> Result<Self, FileError> {
        let mut values = BTreeMap::new();
        let mut lines = text.lines().map(|line| line.split('#').next().unwrap_or("").trim()).zip(1..);
        while let Some((line, number)) = lines.next() {
            let Some((name, value)) = line.split_once('=') else { continue };
            let bare_name = name.trim_end_matches(['+', ' ', '\t']);
            let Some(key) = KEYS.into_iter().find(|key| key.eq_ignore_ascii_case(bare_name.trim())) else {
                continue;
            };
            if name.contains('+') {
                return Err(FileError::at_line(
                    &path,
                    number,
                    "`+=` is not read; write the whole list in one setting",
                ));
            }
            let mut value = value.to_owned();
            let mut is_open = value.contains('[') && !value.contains(']');
            while is_open || value.ends_with('\\') {
                let Some((more, _)) = lines.next().filter(|(more, _)| !more.contains('=')) else { break };
                is_open &= !more.contains(']');
                value.extend([" ", more]);
            }
            values.insert(key, (number, value.replace('\\', " ")));
        }
        Ok(Self { path, values })
    }

    /// The line and the numbers of a key, unless it is absent or empty.
    fn list(&self, key: &str) -> Result<Option<(usize, Vec<f64>)>, FileError> {
        let Some((line, text)) = self.values.get(key) else { return Ok(None) };
        let list = evaluate(text)
            .map_err(|cause| FileError::at_line(&self.path, *line, format!("`{key}`: {cause}")))?;
        Ok((!list.is_empty()).then_some((*line, list)))
    }

    fn layers(&self, remarks: &mut Vec<(usize, String)>) -> Result<Vec<Layer>, FileError> {
        let required = |key: &str| {
            let cause =
                format!("there is no `{key}`; give the heights as `atm.ht` and the weights as `atm.wt`");
            self.list(key)?.ok_or_else(|| FileError::input(&self.path, cause))
        };
        let (_, heights_m) = required("atm.ht")?;
        let (line, weights) = required("atm.wt")?;
        let mismatch =
            |key: &str, count| format!("`{key}` has {count} values for {} heights", heights_m.len());
        if weights.len() != heights_m.len() {
            return Err(FileError::at_line(
                &self.path,
                line,
                mismatch("atm.wt", weights.len()) + "; give one weight a height",
            ));
        }
        let mut wind = |key: &str| -> Result<Vec<f64>, FileError> {
            Ok(match self.list(key)? {
                Some((_, values)) if values.len() == heights_m.len() => values,
                Some((line, values)) => {
                    remarks.push((line, mismatch(key, values.len()) + ", so it was left out"));
                    Vec::new()
                }
                None => Vec::new(),
            })
        };
        let speeds = wind("atm.ws")?;
        let directions = wind("atm.wddeg")?;
        let layer = |index: usize| Layer {
            line: None,
            height_m: heights_m[index],
            strength: weights[index],
            wind_speed_m_s: speeds.get(index).copied(),
            wind_direction_deg: directions.get(index).copied(),
        };
        Ok((0..heights_m.len()).map(layer).collect())
    }

    /// A positive value that holds for all layers.
    fn common_value(&self, key: &str, remarks: &mut Vec<(usize, String)>) -> Result<Option<f64>, FileError> {
        let Some((line, values)) = self.list(key)? else { return Ok(None) };
        let mut unplaced = Vec::new();
        let value = common_value(key, &values, &mut unplaced)
            .map_err(|cause| FileError::at_line(&self.path, line, cause))?;
        remarks.extend(unplaced.into_iter().map(|remark| (line, remark)));
        Ok(value)
    }
}

/// A number, or a list in brackets with arithmetic after it, as in `[30 90]-30` or `[1 2]*1000`.
fn evaluate(text: &str) -> Result<Vec<f64>, String> {
    let text = text.trim().trim_end_matches(';').trim().trim_matches(['"', '\'']);
    let Some(opened) = text.strip_prefix('[') else {
        return if text.is_empty() { Ok(Vec::new()) } else { Ok(vec![number(text)?]) };
    };
    let (list, after) = opened.split_once(']').ok_or("the list has no `]`; close it")?;
    let items = list.split(|letter: char| letter.is_whitespace() || matches!(letter, ',' | ';'));
    let values: Vec<f64> =
        items.filter(|item| !item.is_empty()).take(MAX_LAYERS + 1).map(number).collect::<Result<_, _>>()?;
    check_count(values.len().max(1))?;
    let (factor, offset) = factor_and_offset(&after.split_whitespace().collect::<String>())?;
    Ok(values.into_iter().map(|value| value * factor + offset).collect())
}

/// Reads `*a`, `/a`, `+b` or `-b`, or a factor and then an offset.
fn factor_and_offset(text: &str) -> Result<(f64, f64), String> {
    let starts_offset = |&(index, letter): &(usize, char)| {
        matches!(letter, '+' | '-') && !text[..index].ends_with(['e', 'E', 'd', 'D', '*', '/'])
    };
    let (scaling, offset) =
        text.split_at(text.char_indices().find(starts_offset).map_or(text.len(), |(index, _)| index));
    let factor = match (scaling.strip_prefix('*'), scaling.strip_prefix('/')) {
        (Some(factor), _) => number(factor)?,
        (_, Some(divisor)) => 1.0 / number(divisor)?,
        _ if scaling.is_empty() => 1.0,
        _ => return Err(format!("`{}` after the list is not understood; remove it", excerpt(text))),
    };
    Ok((factor, if offset.is_empty() { 0.0 } else { number(offset)? }))
}

/// A number, or a ratio such as `1/3`.
fn number(text: &str) -> Result<f64, String> {
    let value = match text.split_once('/') {
        Some((above, below)) => {
            parse_plain(above.trim()).zip(parse_plain(below.trim())).map(|(above, below)| above / below)
        }
        None => parse_plain(text),
    };
    value.ok_or_else(|| {
        format!("`{}` is not a number; write the values out, with decimal points", excerpt(text))
    })
}
