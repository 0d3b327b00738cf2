//! What a system becomes when its file says little.

use altomo_io::{Kind, Layers, Modes, Order};

use crate::common::*;

#[test]
fn every_default_is_filled_in() {
    let loaded = with(&["mirror.1.actuators=5"]);
    assert_eq!(loaded.warnings, [""; 0]);
    let system = &loaded.system;
    let star = &loaded.system.stars[0];
    let mirror = &loaded.system.mirrors[0];
    assert_eq!(
        (system.format, system.telescope.obscuration, system.atmosphere.outer_scale_m),
        (1, 0.0, 25.0)
    );
    assert_eq!((star.scale, star.order, star.blind, star.noise()), (1.0, Order::Xy, Modes::Piston, 0.05));
    assert_eq!((system.model.layers, &system.model.heights_m), (Layers::Grid, &None));
    let science = &system.science;
    assert_eq!((science.wavelength_nm, science.samples, science.remove), (1650.0, 4, Modes::Piston));
    assert_eq!((&science.directions_arcsec[..], &science.weights[..]), (&[[0.0; 2]][..], &[1.0][..]));
    assert_eq!((mirror.range_m, mirror.pitch_m, mirror.coupling, mirror.scale), (0.0, 2.0, Some(0.3), 1.0));
}

#[test]
fn errors_leave_out_tilt_only_if_no_star_measures_it() {
    let system = with(&["star.2.altitude_m=9e4"]).system;
    assert_eq!((system.stars[0].blind, system.stars[1].blind), (Modes::Piston, Modes::Tilt));
    assert_eq!(system.science.remove, Modes::Piston);
    assert_eq!(with(&["star.altitude_m=9e4"]).system.science.remove, Modes::Tilt);
}

#[test]
fn the_first_of_the_finest_sensors_sets_the_science_grid() {
    assert_eq!(with(&["star.1.kind=wavefront", "star.1.noise_nm=30"]).system.science.samples, 3);
    assert_eq!(with(&["star.2.kind=wavefront", "star.2.noise_nm=30"]).system.science.samples, 4);
}

#[test]
fn layers_are_sorted_with_their_winds_and_normalised() {
    let loaded = with(&[
        "atmosphere.heights_m=[9000, 0]",
        "atmosphere.fractions=[25, 75]",
        "atmosphere.wind_speeds_m_s=[30, 5]",
        "atmosphere.wind_directions_deg=90",
        "model.heights_m=[5000, 0]",
    ]);
    let atmosphere = loaded.system.atmosphere;
    assert_eq!((atmosphere.heights_m, atmosphere.fractions), (vec![0.0, 9000.0], vec![0.75, 0.25]));
    assert_eq!(atmosphere.wind_speeds_m_s, Some(vec![5.0, 30.0]));
    assert_eq!((atmosphere.wind_directions_deg, atmosphere.r0_m), (Some(vec![90.0; 2]), 0.15));
    assert_eq!(loaded.system.model.heights_m, Some(vec![5000.0, 0.0]));
    assert_says(&loaded.warnings[0], &["sum to 100"]);
}

#[test]
fn a_star_of_another_kind_or_size_ignores_the_defaults_that_do_not_fit() {
    let masked = |set: &[&str]| with(&[&["sensor.mask=['101', '111', '111']"], set].concat()).system.stars;
    let stars = masked(&["star.2.kind=wavefront", "star.2.noise_nm=30"]);
    assert_eq!(stars[0].mask.as_ref().unwrap().count(), 8);
    assert_eq!((stars[1].kind, stars[1].noise_arcsec, &stars[1].mask), (Kind::Wavefront, None, &None));
    assert_eq!(masked(&["star.2.samples=1"])[1].mask, None);
    assert_eq!(masked(&["star.2.samples=6"])[1].mask, None);
    assert_eq!(masked(&["star.2.samples=3"])[1].mask, stars[0].mask);
}

#[test]
fn a_layer_on_a_split_belongs_below_it() {
    assert_eq!(with(&["model.cluster_splits_m=[0, 4000]"]).system.model.cluster_splits_m, [0.0, 4000.0]);
}

#[test]
fn doubtful_systems_get_one_warning() {
    for (set, expected) in [
        (&["star.altitude_m=7000"][..], "layer at 10000 m"),
        (&["star.altitude_m=10000"], "add nothing"),
        (&["atmosphere.heights_m=[0, 4, 10]"], "kilometres"),
        (&["star.2.samples=1", "star.2.altitude_m=9e4"], "measures nothing"),
        (&["star.scale=2", "sensor.scale=3"], "no effect"),
        (&["mirror.1.actuators=9", "mirror.1.pitch_m=0.001"], "cover only"),
    ] {
        let warnings = with(set).warnings;
        assert_eq!(warnings.len(), 1, "{set:?}: {warnings:?}");
        assert_says(&warnings[0], &[expected]);
    }
}

#[test]
fn the_echo_uses_the_files_own_names() {
    let echo =
        serde_json::to_value(with(&["mirror.1.actuators=3", "sensor.mask=[[0,1,0],[1,1,1],[1,1,1]]"]).system);
    let echo = echo.unwrap();
    assert_eq!(echo["star"][1]["mask"], serde_json::json!(["010", "111", "111"]));
    assert_eq!((&echo["star"][0]["kind"], &echo["mirror"][0]["actuators"]), (&"slopes".into(), &3.into()));
    assert!(echo["star"][0].get("noise_nm").is_none() && echo.get("loop").is_none());
}
