//! `[atmosphere]`, and `--profile` in its place.

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::array::Locator;
use altomo_formats::profile::ProfileFile;
use altomo_geometry::ARCSEC;
use altomo_turbulence::strength::r0_from_seeing;

use super::shared::{check_heights, heights, normalised};
use super::{Context, limits};
use crate::document::{Entry, MOTION, Range, Section};
use crate::profile::{check, layers_of, look_up, site_names};
use crate::suggest::shown;
use crate::{Atmosphere, Result};

const DEFAULT_OUTER_SCALE_M: f64 = 25.0;

pub(super) fn resolve(
    table: &Section,
    replacement: Option<&Path>,
    context: &mut Context,
) -> Result<Atmosphere> {
    let mut profile = match replacement {
        Some(path) => replaced(table, path, context)?,
        None => own(table, context)?,
    };
    if replacement.is_some() || table.get("profile").is_some() {
        context.replacement = Some(profile.clone());
    }
    // The system file's keys belong to its own layers; those of `--set` are meant for any.
    let stated =
        |key: &str| table.get(key).filter(|entry| replacement.is_none() || entry.is_from_command_line());
    override_motion(&mut profile, stated)?;
    let r0_m =
        profile.r0_m.ok_or_else(|| table.missing("r0_m", "it or `seeing_arcsec`, at 500 nm and zenith"))?;
    let in_table = table.number("outer_scale_m", &limits::OUTER_SCALE)?;
    let outer_scale_m =
        in_table.filter(|_| stated("outer_scale_m").is_some()).or(profile.outer_scale_m).or(in_table);

    let mut order: Vec<usize> = (0..profile.heights_m.len()).collect();
    order.sort_by(|&a, &b| profile.heights_m[a].total_cmp(&profile.heights_m[b]));
    let sorted = |values: &[f64]| order.iter().map(|&index| values[index]).collect::<Vec<f64>>();
    Ok(Atmosphere {
        has_incidental_winds: profile.has_incidental_winds && stated("wind_speeds_m_s").is_none(),
        r0_m,
        outer_scale_m: outer_scale_m.unwrap_or(DEFAULT_OUTER_SCALE_M),
        heights_m: sorted(&profile.heights_m),
        fractions: normalised(&sorted(&profile.fractions)),
        wind_speeds_m_s: profile.wind_speeds_m_s.as_deref().map(sorted),
        wind_directions_deg: profile.wind_directions_deg.as_deref().map(sorted),
        wind_spreads_m_s: profile.wind_spreads_m_s.as_deref().map(sorted),
        decay_rates_per_s: profile.decay_rates_per_s.as_deref().map(sorted),
    })
}

/// Puts the `stated` winds and boiling in place of a profile's own.
fn override_motion<'a>(profile: &mut ProfileFile, stated: impl Fn(&str) -> Option<&'a Entry>) -> Result<()> {
    let layers = profile.heights_m.len();
    for (key, (_, list, range)) in MOTION.into_iter().zip(motion(profile)) {
        if let Some(entry) = stated(key) {
            *list = Some(per_layer(entry, range, layers)?);
        }
    }
    Ok(())
}

/// For each key of [`MOTION`]: what a message calls a value, the profile's list, and its range.
fn motion(profile: &mut ProfileFile) -> [(&str, &mut Option<Vec<f64>>, &Range); 4] {
    [
        ("a wind speed", &mut profile.wind_speeds_m_s, &limits::WIND_SPEED),
        ("a wind direction", &mut profile.wind_directions_deg, &limits::ANGLE),
        ("a wind spread", &mut profile.wind_spreads_m_s, &limits::WIND_SPREAD),
        ("a decay rate", &mut profile.decay_rates_per_s, &limits::DECAY_RATE),
    ]
}

/// The system's own layers. Its own r0 outranks that of a profile which it names.
fn own(table: &Section, context: &mut Context) -> Result<ProfileFile> {
    table.not_both("heights_m", "profile")?;
    table.not_both("fractions", "profile")?;
    let mut profile = match table.get("profile") {
        Some(entry) => {
            let name = entry.text("the name of a profile or a path, in quotes")?;
            named(name, &entry.path()?, context).map_err(|cause| entry.wrap("cannot be used", &cause))?
        }
        None => listed(table, context)?,
    };
    profile.r0_m = stated_r0(table)?.or(profile.r0_m);
    Ok(profile)
}

/// The layers of `--profile`. Its r0 and outer scale outrank the system file's, but not those of `--set`.
/// If it has no winds, it keeps those that the system has at its heights.
fn replaced(table: &Section, path: &Path, context: &mut Context) -> Result<ProfileFile> {
    let is_set = |key: &str| table.get(key).filter(|entry| entry.is_from_command_line());
    if let Some(entry) = ["heights_m", "fractions", "profile"].into_iter().find_map(is_set) {
        let cause = "would be replaced by the `profile` that is also given; use one or the other";
        return Err(entry.error(cause));
    }
    let mut profile = named(&path.to_string_lossy(), path, context)?;
    let own = displaced(table, context)?;
    let r0_is_set = is_set("r0_m").or(is_set("seeing_arcsec")).is_some();
    profile.r0_m = if r0_is_set { own.r0_m } else { profile.r0_m.or(own.r0_m) };
    profile.outer_scale_m =
        profile.outer_scale_m.or(own.outer_scale_m.filter(|_| table.get("outer_scale_m").is_none()));
    if layers_of(&profile, path)?.flows().is_none() {
        let [speeds, directions, spreads, decay_rates] =
            layers_of(&own, path)?.wind_lists_at(&profile.heights_m);
        profile.has_incidental_winds = true;
        profile.wind_speeds_m_s = speeds;
        profile.wind_directions_deg = directions
            .map(|angles| angles.iter().map(|angle| angle.to_degrees().rem_euclid(360.0)).collect());
        profile.wind_spreads_m_s = spreads;
        profile.decay_rates_per_s = decay_rates;
    }
    Ok(profile)
}

/// The atmosphere that `--profile` displaces, with the file's winds. A file that lists no layers has one.
fn displaced(table: &Section, context: &mut Context) -> Result<ProfileFile> {
    let warnings = context.warnings.len();
    let r0_m = stated_r0(table)?;
    let mut profile = match table.first_of(&["profile", "heights_m"]) {
        Some(_) => own(table, context)?,
        None => ProfileFile { heights_m: vec![0.0], fractions: vec![1.0], r0_m, ..Default::default() },
    };
    // Warnings about layers that are not used do not matter.
    context.warnings.truncate(warnings);
    override_motion(&mut profile, |key| table.get(key).filter(|entry| !entry.is_from_command_line()))?;
    Ok(profile)
}

fn stated_r0(table: &Section) -> Result<Option<f64>> {
    table.not_both("r0_m", "seeing_arcsec")?;
    let from_seeing =
        table.number("seeing_arcsec", &limits::SEEING)?.map(|seeing| r0_from_seeing(seeing * ARCSEC));
    Ok(from_seeing.or(table.number("r0_m", &limits::R0)?))
}

fn listed(table: &Section, context: &mut Context) -> Result<ProfileFile> {
    let what = format!("it with `fractions`, or a `profile`: a file or one of {}", site_names().join(", "));
    let heights_m = heights(table.require("heights_m", &what)?, context)?;
    let entry = table.require("fractions", "each layer's fraction of the turbulence")?;
    let fractions = entry.one_for_each(&limits::WEIGHT, heights_m.len(), "heights")?;
    let total: f64 = fractions.iter().sum();
    if total == 0.0 {
        return Err(entry.error("are all zero; give some layer a fraction of the turbulence"));
    }
    if (total - 1.0).abs() > 0.02 {
        let remark =
            format!("sum to {}, not 1; they were normalised, which leaves r0 as it is", shown(total));
        context.warnings.push(entry.warning(remark));
    }
    Ok(ProfileFile { heights_m, fractions, ..ProfileFile::default() })
}

fn per_layer(entry: &Entry, range: &Range, layers: usize) -> Result<Vec<f64>> {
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

/// A file or a site, held to what `[atmosphere]` may list so that the echo of the system loads again.
fn named(name: &str, path: &Path, context: &mut Context) -> Result<ProfileFile> {
    let mut profile = look_up(name, path)?;
    let locator = Locator::parse(path);
    if locator.path().exists() && !locator.path().is_dir() {
        context.note_input(locator.path());
    }
    context.warnings.extend_from_slice(&profile.warnings);
    check_heights(&profile.heights_m)
        .map_err(|cause| FileError::input(path, format!("the profile {cause}")))?;
    check(path, "an r0", profile.r0_m, &limits::R0)?;
    for (what, list, range) in motion(&mut profile) {
        check(path, what, list.iter().flatten().copied(), range)?;
    }
    Ok(profile)
}
