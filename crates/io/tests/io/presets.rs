//! The built-in systems.

use altomo_io::{Kind, presets};

use crate::common::*;

#[test]
fn every_preset_loads_cleanly_under_any_letter_case() {
    for preset in presets() {
        let loaded = load_path(preset.name.to_uppercase()).unwrap();
        assert!(loaded.warnings.is_empty() && loaded.inputs.is_empty(), "{:?}", loaded.warnings);
        let mut stars = loaded.system.stars.iter();
        assert!(stars.all(|star| star.kind == Kind::Wavefront || star.frame_rate_hz.is_some()));
        assert_eq!(system(&loaded.system.to_toml()), loaded.system);
    }
}

#[test]
fn mavis_has_its_laser_and_tip_tilt_stars() {
    let stars = load_path("mavis").unwrap().system.stars;
    let found: Vec<_> = stars.iter().map(|star| (star.samples, star.altitude_m.is_some())).collect();
    assert_eq!(found, [&[(40, true); 8][..], &[(1, false); 3]].concat());
}

#[test]
fn presets_equal_the_reference_cases() {
    for (preset, name) in [("paper", "paper"), ("elt", "elt_slopes")] {
        assert_eq!(load_path(preset).unwrap().system, load_path(case(name)).unwrap().system);
    }
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn canarys_stars_are_those_of_its_public_data() {
    let public = load_path(shared("cases/canary.toml")).unwrap();
    assert_eq!(load_path("canary").unwrap().system.stars, public.system.stars);
}
