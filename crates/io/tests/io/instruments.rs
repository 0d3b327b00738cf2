//! The keys that describe a real instrument: its axes, index maps, conjugates and loop.

use altomo_io::{Axes, Commands, Mask, Overrides, SystemFile};
use serde_json::json;

use crate::common::*;

const HIGH_MIRROR: &str = "[[mirror]]\nactuators = 9\npitch_m = 1\n";

/// The system with some keys set, once its TOML and its JSON have been seen to load back equal.
#[track_caller]
fn echoed(toml: &str, set: &[&str]) -> SystemFile {
    let loaded = load_text(toml, &settings(set)).unwrap().system;
    assert_eq!(system(&loaded.to_toml()), loaded);
    assert_eq!(system(&toml::to_string(&serde_json::to_value(&loaded).unwrap()).unwrap()), loaded);
    loaded
}

fn mask(rows: &str) -> Mask {
    echoed(SYSTEM, &[&format!("sensor.mask={rows}")]).stars[0].mask.clone().unwrap()
}

#[test]
fn all_eight_axes_are_read() {
    for (text, is_swapped, signs) in [
        ("x,y", false, [1.0, 1.0]),
        ("-x,y", false, [-1.0, 1.0]),
        ("x,-y", false, [1.0, -1.0]),
        ("-x,-y", false, [-1.0, -1.0]),
        ("y,x", true, [1.0, 1.0]),
        ("-y,x", true, [-1.0, 1.0]),
        ("y,-x", true, [1.0, -1.0]),
        ("-y,-x", true, [-1.0, -1.0]),
    ] {
        let axes = echoed(SYSTEM, &[&format!("sensor.axes={text}")]).stars[1].axes;
        assert_eq!((axes.is_swapped, axes.signs, axes.to_string()), (is_swapped, signs, text.to_owned()));
    }
    let stars = echoed(SYSTEM, &["star.2.axes=+Y, - x"]).stars;
    assert_eq!((stars[0].axes, stars[1].axes), (Axes::default(), Axes::new(true, [1.0, -1.0])));
}

#[test]
fn every_kind_of_index_map_gives_the_order_of_the_data() {
    for rows in
        ["[[-1,1,-1],[0,2,4],[-1,3,-1]]", "[[0,2,0],[1,3,5],[0,4,0]]", "[[nan,1,nan],[0,2,4],[nan,3,nan]]"]
    {
        assert_eq!(mask(rows).rows(), ["010", "111", "010"]);
        assert_eq!(mask(rows).places, Some(vec![1, 0, 2, 4, 3]));
    }
    for rows in ["[[0,1,0],[2,3,4],[0,5,0]]", "[[nan,1,nan],[1,1,1],[nan,1,nan]]"] {
        assert_eq!(mask(rows), mask("['010','111','010']"));
    }
    assert_eq!(mask("[[9,8,7],[6,5,4],[3,2,1]]").places, Some((0..9).rev().collect()));
    assert_eq!(mask("[[7,6,5],[4,-1,3],[2,1,0]]").places, Some((0..8).rev().collect()));
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn the_public_index_maps_are_masks() {
    let folder = shared("data/instruments");
    for (name, across, count, is_reordered) in [
        ("galacsi_subapertures", 40, 1240, true),
        ("eris_low_order_subapertures", 4, 12, true),
        ("ciao_subapertures", 9, 68, false),
        ("saxo_actuators", 41, 1377, false),
    ] {
        let path = folder.join(format!("{name}.fits"));
        let set = [format!("mirror.1.actuators={across}"), format!("mirror.1.mask={}", path.display())];
        let mask = echoed(SYSTEM, &[&set[0], &set[1]]).mirrors[0].mask.clone().unwrap();
        assert_eq!((mask.count(), mask.places.is_some()), (count, is_reordered), "{name}");
    }
}

#[test]
fn a_mirrors_conjugate_stays_fixed_as_the_telescope_tilts_under_either_name() {
    for key in ["range_m", "height_m"] {
        let toml = format!("{SYSTEM}{HIGH_MIRROR}{key} = 8000");
        let tilted = echoed(&toml, &["telescope.zenith_angle_deg=60"]);
        assert_eq!(tilted.mirrors[0].range_m, 8000.0);
        let upright = echoed(&tilted.to_toml(), &["telescope.zenith_angle_deg=0"]);
        assert_eq!(upright.mirrors[0].range_m, 8000.0);
    }
    let both =
        load_text(&format!("{SYSTEM}{HIGH_MIRROR}range_m = 8000\nheight_m = 4000"), &Overrides::default());
    assert_says(both.unwrap_err(), &["`mirror.1.height_m` is 4000", "8000"]);
}

#[test]
fn an_override_of_either_name_replaces_the_conjugate() {
    let toml = format!("{SYSTEM}{HIGH_MIRROR}range_m = 8000");
    let load = |set: &[&str]| load_text(&toml, &settings(set)).unwrap();
    let high = load(&["telescope.zenith_angle_deg=60", "mirror.1.height_m=3000"]);
    assert_eq!((high.system.mirrors[0].range_m, high.warnings), (3000.0, vec![]));
    let ranged = load(&["telescope.zenith_angle_deg=60", "mirror.1.height_m=3000", "mirror.1.range_m=500"]);
    assert_eq!(ranged.system.mirrors[0].range_m, 500.0);
}

#[test]
fn measured_shapes_may_state_their_width() {
    let toml = format!("{SYSTEM}{HIGH_MIRROR}influence = 'Cargo.toml'\ninfluence_width_m = 9.5");
    assert_eq!(echoed(&toml, &[]).mirrors[0].influence_width_m, Some(9.5));
    assert_eq!(echoed(&toml, &["mirror.1.coupling=0.2"]).mirrors[0].influence_width_m, None);
}

#[test]
fn each_key_of_the_loop_may_stand_alone() {
    let delayed = echoed(SYSTEM, &["loop.delay_frames=2"]);
    assert_eq!(serde_json::to_value(&delayed).unwrap()["loop"], json!({"delay_frames": 2.0}));
    assert_eq!((delayed.loop_keys.delay_frames, delayed.loop_keys.commands), (Some(2.0), None));
    let commands = echoed(SYSTEM, &["loop.commands=[LGSLoopFrame][DSM_Positions]"]).loop_keys.commands;
    assert_eq!(commands, Some(Commands::Part("LGSLoopFrame][DSM_Positions".to_owned())));
}

#[test]
fn keys_that_are_not_given_are_not_echoed() {
    let echo = system(&format!("{SYSTEM}{HIGH_MIRROR}")).to_toml();
    let mirror = "[[mirror]]\nrange_m = 0.0\nactuators = 9\npitch_m = 1.0\ncoupling = 0.3\nscale = 1.0\n\
                  rotation_deg = 0.0\nshift_m = [0.0, 0.0]\n";
    assert!(echo.ends_with(mirror) && !echo.contains("axes"), "{echo}");
}
