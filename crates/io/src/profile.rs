//! A profile by its name: a file, or a published site.

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::array::Locator;
use altomo_formats::profile::{ProfileFile, read_profile};
use altomo_geometry::ARCSEC;
use altomo_turbulence::strength::{r0_from_cn2dh, r0_from_seeing};
use altomo_turbulence::{Profile, SITES, Site};

use crate::Result;
use crate::document::Range;
use crate::resolve::limits;
use crate::suggest::no_such_file;
use crate::system::radians;

/// The published turbulence profiles that a system file may name: those of [`altomo_turbulence::SITES`].
#[derive(Clone, Copy, Debug)]
pub struct PublishedSites;

pub(crate) fn site_names() -> Vec<&'static str> {
    SITES.iter().map(|site| site.name).collect()
}

/// The profile in a file or, if there is no such file, the published one of that name.
///
/// The second value holds all that the source states, with `r0_m` filled in from the strengths or the seeing.
pub fn find_profile(path: &Path) -> Result<(Profile, ProfileFile)> {
    let file = look_up(&path.to_string_lossy(), path)?;
    Ok((layers_of(&file, path)?, file))
}

/// The layers, with their winds, of the file that was read from `path`.
pub(crate) fn layers_of(file: &ProfileFile, path: &Path) -> Result<Profile> {
    let layers =
        Profile::new(&file.heights_m, &file.fractions).map_err(|error| FileError::input(path, error))?;
    let layers = layers.with_winds(file.wind_speeds_m_s.clone(), radians(&file.wind_directions_deg));
    Ok(layers.with_boiling(file.wind_spreads_m_s.clone(), file.decay_rates_per_s.clone()))
}

/// The file at `path` or, failing that, the site called `name`.
pub(crate) fn look_up(name: &str, path: &Path) -> Result<ProfileFile> {
    if let Some(site) = Site::named(name).filter(|_| !path.is_file()) {
        return Ok(ProfileFile {
            heights_m: site.profile().heights(),
            fractions: site.profile().fractions(),
            r0_m: Some(site.r0),
            outer_scale_m: Some(site.outer_scale),
            ..ProfileFile::default()
        });
    }
    // The path may pick a row of a series.
    if matches!(Locator::parse(path).path().try_exists(), Ok(false)) {
        return Err(no_such_file(path, "published profile", &site_names()));
    }
    completed(read_profile(path)?, path)
}

/// Fills in a profile's r0 from its Cn² dh or its seeing, and checks r0 and the outer scale.
pub(crate) fn completed(mut file: ProfileFile, path: &Path) -> Result<ProfileFile> {
    let from_seeing = file.seeing_arcsec.map(|seeing| r0_from_seeing(seeing * ARCSEC));
    file.r0_m = file.r0_m.or(file.cn2dh_total.map(r0_from_cn2dh)).or(from_seeing);
    check(path, "an r0", file.r0_m, &limits::MEASURED_R0)?;
    check(path, "an outer scale", file.outer_scale_m, &limits::OUTER_SCALE)?;
    Ok(file)
}

/// Refuses the profile at `path` if any of these values of it is out of range.
pub(crate) fn check(
    path: &Path,
    what: &str,
    values: impl IntoIterator<Item = f64>,
    range: &Range,
) -> Result<()> {
    let fault = values.into_iter().find_map(|value| range.check(value).err());
    fault.map_or(Ok(()), |cause| Err(FileError::input(path, format!("the profile has {what} of {cause}"))))
}

#[cfg(test)]
mod tests {
    use altomo_turbulence::strength;

    use super::*;

    #[test]
    fn a_file_brings_its_winds_and_is_held_to_limits() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("night.csv");
        let find = |cn2dh: f64| {
            let rows = format!("0,{cn2dh:e},5,0\n9000,{cn2dh:e},20,90\n");
            std::fs::write(&path, format!("height_m,cn2dh,wind_speed_m_s,wind_direction_deg\n{rows}"))
                .unwrap();
            find_profile(&path)
        };
        let (profile, file) = find(2e-13).unwrap();
        let flows = profile.flows().unwrap();
        assert_eq!((flows[0].wind, flows[1].wind[1]), ([5.0, 0.0], 20.0));
        assert_eq!(file.r0_m, Some(strength::r0_from_cn2dh(4e-13)));
        let refusal = find(strength::cn2dh_from_r0(300.0) / 2.0).unwrap_err().to_string();
        assert!(refusal.contains("has an r0 of 300"), "{refusal}");
        assert_eq!(find_profile(Path::new("Pachon")).unwrap().1.r0_m, Some(0.15));
    }
}
