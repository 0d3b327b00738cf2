//! `--set` and `--profile`.

use std::path::Path;

use altomo_io::{Atmosphere, Overrides};
use tempfile::tempdir;

use crate::common::*;

#[test]
fn set_reaches_one_star_or_all_and_the_last_wins() {
    let stars = with(&["star.altitude_m=9e4", "star.2.x_arcsec=.5", "star.1.altitude_m="]).system.stars;
    assert_eq!((stars[0].x_arcsec, stars[0].altitude_m), (10.0, None));
    assert_eq!((stars[1].x_arcsec, stars[1].altitude_m), (0.5, Some(9e4)));
    assert_eq!(with(&["star.3.x_arcsec=1", "star.3.y_arcsec=2"]).system.stars.len(), 3);
}

#[test]
fn set_drops_the_key_that_says_the_same() {
    assert_close(with(&["atmosphere.seeing_arcsec=0.611"]).system.atmosphere.r0_m, 0.1655, 1e-3);
    assert_eq!(with(&["atmosphere.seeing_arcsec=1", "atmosphere.r0_m=0.3"]).system.atmosphere.r0_m, 0.3);
    let atmosphere = with(&["atmosphere.profile=mauna_kea"]).system.atmosphere;
    assert_eq!((atmosphere.heights_m.len(), atmosphere.r0_m, atmosphere.outer_scale_m), (7, 0.15, 30.0));
}

#[test]
fn a_bad_argument_is_named() {
    for (argument, expected) in [
        ("r0_m=0.1", "belongs in [atmosphere]"),
        ("atmosphere.r0_m", "table.key=value"),
        ("atmosphere.r0=1", "`r0_m`"),
        ("atmosphere.r0_m=-1", "outside the range"),
        ("atmosphere.1.r0_m=1", "there is one"),
        ("star.0.x_arcsec=1", "counted from 1"),
        ("star.4.x_arcsec=1", "has 2"),
        ("mirror.scale=1", "no mirror"),
    ] {
        let error = load_text(SYSTEM, &settings(&[argument])).expect_err(argument);
        assert_says(error, &[&format!("--set {argument}: "), expected]);
    }
}

fn under(profile: &Path, toml: &str, set: &[&str]) -> Atmosphere {
    let overrides = Overrides { profile: Some(profile.to_owned()), ..settings(set) };
    load_text(toml, &overrides).unwrap().system.atmosphere
}

#[test]
fn a_profile_replaces_r0_only_if_it_has_one() {
    let folder = tempdir().unwrap();
    let relative = write(&folder, "relative.csv", "height_m,fraction\n0,0.6\n9000,0.4\n");
    let absolute = write(&folder, "absolute.csv", "height_m,cn2dh\n0,2e-13\n9000,1e-13\n");
    let windy = SYSTEM.replace(LAYERS, &format!("{LAYERS}\nwind_speeds_m_s = [1, 2, 3]"));

    let atmosphere = under(&relative, &windy, &[]);
    assert_eq!((atmosphere.r0_m, atmosphere.heights_m), (0.15, vec![0.0, 9000.0]));
    // The profile has no winds, so its high layer keeps that of the system's.
    assert_eq!(atmosphere.wind_speeds_m_s.unwrap()[1], 3.0);
    assert_close(under(&absolute, SYSTEM, &[]).r0_m, 0.1655, 1e-3);
    assert_eq!(under(Path::new("Mauna_Kea"), SYSTEM, &[]).r0_m, 0.186);
    let by_site = SYSTEM.replace(LAYERS, "profile = 'mauna_kea'").replace("r0_m = 0.15", "");
    assert_eq!(under(&relative, &by_site, &[]).r0_m, 0.186);
}

#[test]
fn set_outranks_a_profile() {
    let atmosphere =
        under(Path::new("mauna_kea"), SYSTEM, &["atmosphere.r0_m=0.1", "atmosphere.wind_speeds_m_s=7"]);
    assert_eq!((atmosphere.r0_m, atmosphere.wind_speeds_m_s), (0.1, Some(vec![7.0; 7])));
    let both = Overrides { profile: Some("mauna_kea".into()), ..settings(&["atmosphere.fractions=1,1,1"]) };
    assert_says(load_text(SYSTEM, &both).unwrap_err(), &["`profile`"]);
}
