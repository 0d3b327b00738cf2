//! `[atmosphere]`, and `--profile` in its place.

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::array::Locator;
use altomo_formats::profile::read_profile;

use super::shared::{check_heights, heights, normalised};
use super::{Context, limits};
use crate::document::{Entry, Range, Table};
use crate::suggest::{nearest, shown};
use crate::{Atmosphere, SiteProfile};

const DEFAULT_OUTER_SCALE_M: f64 = 25.0;

/// Layers in the order given, with whatever else their source states.
#[derive(Default)]
struct Profile {
    heights_m: Vec<f64>,
    fractions: Vec<f64>,
    r0_m: Option<f64>,
    outer_scale_m: Option<f64>,
    wind_speeds_m_s: Option<Vec<f64>>,
    wind_directions_deg: Option<Vec<f64>>,
}

pub(super) fn resolve(
    table: &Table,
    replacement: Option<&Path>,
    context: &mut Context<'_>,
) -> Result<Atmosphere, FileError> {
    let mut profile = match replacement {
        Some(path) => replaced(table, path, context)?,
        None => own(table, context)?,
    };
    // The system file's winds belong to its own layers; those of `--set` are meant for any.
    let stated = |key| table.get(key).filter(|entry| replacement.is_none() || entry.is_from_command_line());
    if let Some(entry) = stated("wind_speeds_m_s") {
        profile.wind_speeds_m_s = Some(per_layer(entry, &limits::WIND_SPEED, profile.heights_m.len())?);
    }
    if let Some(entry) = stated("wind_directions_deg") {
        profile.wind_directions_deg = Some(per_layer(entry, &limits::ANGLE, profile.heights_m.len())?);
    }
    let r0_m =
        profile.r0_m.ok_or_else(|| table.missing("r0_m", "it or `seeing_arcsec`, at 500 nm and zenith"))?;
    let outer_scale_m = table.number("outer_scale_m", &limits::OUTER_SCALE)?.or(profile.outer_scale_m);

    let mut order: Vec<usize> = (0..profile.heights_m.len()).collect();
    order.sort_by(|&a, &b| profile.heights_m[a].total_cmp(&profile.heights_m[b]));
    let sorted = |values: &[f64]| order.iter().map(|&index| values[index]).collect::<Vec<f64>>();
    Ok(Atmosphere {
        r0_m,
        outer_scale_m: outer_scale_m.unwrap_or(DEFAULT_OUTER_SCALE_M),
        heights_m: sorted(&profile.heights_m),
        fractions: normalised(&sorted(&profile.fractions)),
        wind_speeds_m_s: profile.wind_speeds_m_s.as_deref().map(sorted),
        wind_directions_deg: profile.wind_directions_deg.as_deref().map(sorted),
    })
}

/// The system's own layers. Its own r0 outranks that of a profile which it names.
fn own(table: &Table, context: &mut Context<'_>) -> Result<Profile, FileError> {
    table.not_both("heights_m", "profile")?;
    table.not_both("fractions", "profile")?;
    let profile = match table.get("profile") {
        Some(entry) => {
            let name = entry.text("the name of a profile or a path, in quotes")?;
            named(name, &entry.path()?, context).map_err(|cause| entry.wrap("cannot be used", &cause))?
        }
        None => listed(table, context)?,
    };
    Ok(Profile { r0_m: stated_r0(table, context)?.or(profile.r0_m), ..profile })
}

/// The layers of `--profile`. Its r0 outranks the system file's, but not that of `--set`.
fn replaced(table: &Table, path: &Path, context: &mut Context<'_>) -> Result<Profile, FileError> {
    let is_set = |key: &str| table.get(key).filter(|entry| entry.is_from_command_line());
    if let Some(entry) = ["heights_m", "fractions", "profile"].into_iter().find_map(is_set) {
        return Err(
            entry.error("would be replaced by the `profile` that is also given; use one or the other")
        );
    }
    let profile = named(&path.to_string_lossy(), path, context)?;
    let own = match table.get("profile") {
        Some(_) => own(table, context)?,
        None => Profile { r0_m: stated_r0(table, context)?, ..Profile::default() },
    };
    let r0_is_set = is_set("r0_m").or(is_set("seeing_arcsec")).is_some();
    let r0_m = if r0_is_set { own.r0_m } else { profile.r0_m.or(own.r0_m) };
    Ok(Profile { r0_m, outer_scale_m: profile.outer_scale_m.or(own.outer_scale_m), ..profile })
}

fn stated_r0(table: &Table, context: &Context<'_>) -> Result<Option<f64>, FileError> {
    table.not_both("r0_m", "seeing_arcsec")?;
    match table.number("seeing_arcsec", &limits::SEEING)? {
        Some(seeing) => Ok(Some(context.sites.r0_from_seeing(seeing))),
        None => table.number("r0_m", &limits::R0),
    }
}

fn listed(table: &Table, context: &mut Context<'_>) -> Result<Profile, FileError> {
    let what =
        format!("it with `fractions`, or a `profile`: a file or one of {}", context.sites.names().join(", "));
    let heights_m = heights(table.require("heights_m", &what)?, context)?;
    let entry = table.require("fractions", "each layer's share of the turbulence")?;
    let fractions = entry.numbers(&limits::SHARE)?;
    if fractions.len() != heights_m.len() {
        let found = fractions.len();
        let layers = heights_m.len();
        return Err(entry.error(format!("has {found} values for {layers} heights; give one for each")));
    }
    let total: f64 = fractions.iter().sum();
    if total == 0.0 {
        return Err(entry.error("are all zero; give some layer a share of the turbulence"));
    }
    if (total - 1.0).abs() > 0.02 {
        let remark =
            format!("sum to {}, not 1; they were normalised, which leaves r0 as it is", shown(total));
        context.warnings.push(entry.warning(remark));
    }
    Ok(Profile { heights_m, fractions, ..Profile::default() })
}

fn per_layer(entry: &Entry, range: &Range, layers: usize) -> Result<Vec<f64>, FileError> {
    let values = entry.numbers(range)?;
    match values[..] {
        [value] if !entry.value.is_array() => Ok(vec![value; layers]),
        _ if values.len() == layers => Ok(values),
        _ => Err(entry.error(format!(
            "has {} values for {layers} layers; give one for each, or one number without brackets for all",
            values.len()
        ))),
    }
}

/// The profile in the file at `path` or, failing that, the published one called `name`.
fn named(name: &str, path: &Path, context: &mut Context<'_>) -> Result<Profile, FileError> {
    if !path.is_file()
        && let Some(site) = context.sites.preset(&name.to_lowercase())
    {
        let SiteProfile { heights_m, fractions, r0_m, outer_scale_m } = site;
        let r0_m = Some(r0_m);
        let outer_scale_m = Some(outer_scale_m);
        return Ok(Profile { heights_m, fractions, r0_m, outer_scale_m, ..Profile::default() });
    }
    // The path may pick a row of a series.
    if matches!(Locator::parse(path).path().try_exists(), Ok(false)) {
        let names = context.sites.names();
        let mend = match nearest(&path.file_stem().unwrap_or_default().to_string_lossy(), &names) {
            Some(name) => format!("did you mean the profile `{name}`?"),
            None => format!("check the path, or name one of {}", names.join(", ")),
        };
        return Err(FileError::missing(path, format!("no such file or published profile; {mend}")));
    }
    let profile = from_file(path, context)?;
    check(&profile).map_err(|cause| FileError::input(path, format!("the profile {cause}")))?;
    Ok(profile)
}

fn from_file(path: &Path, context: &mut Context<'_>) -> Result<Profile, FileError> {
    let file = read_profile(path)?;
    context.note_input(Locator::parse(path).path());
    context.warnings.extend(file.warnings);
    let from_strengths = file.cn2dh_total.map(|total| context.sites.r0_from_cn2dh(total));
    let from_seeing = file.seeing_arcsec.map(|seeing| context.sites.r0_from_seeing(seeing));
    Ok(Profile {
        heights_m: file.heights_m,
        fractions: file.fractions,
        r0_m: file.r0_m.or(from_strengths).or(from_seeing),
        outer_scale_m: file.outer_scale_m,
        wind_speeds_m_s: file.wind_speeds_m_s,
        wind_directions_deg: file.wind_directions_deg,
    })
}

/// Holds a profile file to the limits of a system file, so that the echo of the system loads again.
fn check(profile: &Profile) -> Result<(), String> {
    check_heights(&profile.heights_m)?;
    let columns: [(&str, &[f64], &Range); 6] = [
        ("a height", &profile.heights_m, &limits::HEIGHT),
        ("a fraction", &profile.fractions, &limits::SHARE),
        ("an r0", profile.r0_m.as_slice(), &limits::R0),
        ("an outer scale", profile.outer_scale_m.as_slice(), &limits::OUTER_SCALE),
        ("a wind speed", profile.wind_speeds_m_s.as_deref().unwrap_or_default(), &limits::WIND_SPEED),
        ("a wind direction", profile.wind_directions_deg.as_deref().unwrap_or_default(), &limits::ANGLE),
    ];
    for (what, values, range) in columns {
        for &value in values {
            range.check(value).map_err(|cause| format!("has {what} of {cause}"))?;
        }
    }
    if profile.fractions.iter().all(|&fraction| fraction == 0.0) {
        return Err("has no turbulence; give some layer a strength".to_owned());
    }
    Ok(())
}
