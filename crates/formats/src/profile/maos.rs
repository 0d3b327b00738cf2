//! The `atm_*.conf` files of the MAOS simulator.

use std::collections::BTreeMap;

use super::contents::ProfileFile;
use super::layers::{Layer, StrengthUnit, assemble, check_count, common_value};
use super::limits::MAX_LAYERS;
use super::warnings::Warnings;
use crate::fault::Fault;
use crate::quote::excerpt;
use crate::text::parse_plain;

/// The keys that are read. Those under `atmr` describe MAOS's own reconstructor, not the atmosphere.
const KEYS: [&str; 7] = ["atm.ht", "atm.wt", "atm.ws", "atm.wddeg", "atm.r0z", "atm.l0", "include"];

/// The line and the text of each key's last value.
type Settings = BTreeMap<&'static str, (usize, String)>;

/// Whether a line sets something of the atmosphere.
pub(super) fn is_setting(line: &str) -> bool {
    line.split_once('=').is_some_and(|(key, _)| key.trim().to_lowercase().starts_with("atm."))
}

pub(super) fn read(text: &str, warnings: &mut Warnings) -> Result<ProfileFile, Fault> {
    let settings = parse(text)?;
    let mut profile = assemble(layers(&settings, warnings)?, StrengthUnit::Fractions, warnings)?;
    for (key, value) in [("atm.r0z", &mut profile.r0_m), ("atm.l0", &mut profile.outer_scale_m)] {
        let Some((line, values)) = list(&settings, key)? else { continue };
        *value = common_value(key, &values, Some(line), warnings).map_err(|cause| Fault::at(line, cause))?;
    }
    if let Some(&(line, _)) = settings.get("include") {
        warnings
            .add(line, "`include` is not followed; copy any `atm` settings that it brings into this file");
    }
    Ok(profile)
}

fn parse(text: &str) -> Result<Settings, Fault> {
    let mut settings = Settings::new();
    let mut lines = text.lines().map(|line| line.split('#').next().unwrap_or("").trim()).zip(1..);
    while let Some((line, number)) = lines.next() {
        let Some((name, value)) = line.split_once('=') else { continue };
        let bare_name = name.trim_end_matches(['+', ' ', '\t']).trim();
        let Some(key) = KEYS.into_iter().find(|key| key.eq_ignore_ascii_case(bare_name)) else { continue };
        if name.contains('+') {
            return Err(Fault::at(number, "`+=` is not read; write the whole list in one setting"));
        }
        let mut value = value.to_owned();
        let mut is_open = value.contains('[') && !value.contains(']');
        while is_open || value.ends_with('\\') {
            let Some((more, _)) = lines.next().filter(|(more, _)| !more.contains('=')) else { break };
            is_open &= !more.contains(']');
            value.extend([" ", more]);
        }
        settings.insert(key, (number, value.replace('\\', " ")));
    }
    Ok(settings)
}

/// The line and the numbers of a key, unless it is absent or empty.
fn list(settings: &Settings, key: &str) -> Result<Option<(usize, Vec<f64>)>, Fault> {
    let Some((line, text)) = settings.get(key) else { return Ok(None) };
    let list = evaluate(text).map_err(|cause| Fault::at(*line, format!("`{key}`: {cause}")))?;
    Ok((!list.is_empty()).then_some((*line, list)))
}

fn layers(settings: &Settings, warnings: &mut Warnings) -> Result<Vec<Layer>, Fault> {
    let missing =
        |key| format!("there is no `{key}`; give the heights as `atm.ht` and the weights as `atm.wt`");
    let (_, heights_m) = list(settings, "atm.ht")?.ok_or(missing("atm.ht"))?;
    let (line, weights) = list(settings, "atm.wt")?.ok_or(missing("atm.wt"))?;
    let mismatch = |key: &str, count| format!("`{key}` has {count} values for {} heights", heights_m.len());
    if weights.len() != heights_m.len() {
        return Err(Fault::at(line, mismatch("atm.wt", weights.len()) + "; give one weight a height"));
    }
    let mut wind = |key| {
        let mut list = list(settings, key)?;
        if let Some((line, values)) = list.take_if(|(_, values)| values.len() != heights_m.len()) {
            warnings.add(line, mismatch(key, values.len()) + ", so it was left out");
        }
        Ok::<_, Fault>(list.map(|(_, values)| values))
    };
    let speeds = wind("atm.ws")?;
    let directions = wind("atm.wddeg")?;
    Ok(Layer::from_lists(&heights_m, &weights, [speeds.as_deref(), directions.as_deref(), None, None]))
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
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    let ratio = parse_plain(above.trim()).zip(parse_plain(below.trim())).map(|(above, below)| above / below);
    ratio.ok_or_else(|| {
        format!("`{}` is not a number; write the values out, with decimal points", excerpt(text))
    })
}
