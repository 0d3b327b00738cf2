//! System files made from AOT telemetry. The fixtures are those of `altomo-formats`.

use std::path::{Path, PathBuf};

use altomo_io::{Converted, Order, Overrides, SystemFile, convert, convert_with, preset, presets};

use crate::common::{TIPTOP, assert_close, assert_says, load_text, settings, system, write};

const STARS: [&str; 4] =
    ["star.1.x_arcsec=9", "star.1.y_arcsec=1", "star.2.x_arcsec=-9", "star.2.y_arcsec=2"];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../formats/tests/fixtures/arrays/aot_{name}.fits.gz"))
}

fn converted(name: &str) -> Converted {
    convert(&fixture(name)).unwrap()
}

fn filled(toml: &str, set: &[&str]) -> SystemFile {
    load_text(toml, &settings(set)).unwrap().system
}

#[test]
fn a_complete_file_leaves_nothing_to_fill_in() {
    let Converted { toml, notes, .. } = converted("closed");
    assert!(!toml.contains("FILL IN"), "{toml}");
    let found = system(&toml);
    let [wide, small] = &found.stars[..] else { panic!("{found:?}") };
    assert_eq!(wide.mask.as_ref().unwrap().places, Some(vec![3, 0, 4, 1, 2]));
    assert_eq!((small.samples, small.order, small.frame_rate_hz), (2, Order::Xy, Some(500.0)));
    assert_close(small.scale, 0.25, 1e-6);
    assert_eq!([small.x_arcsec, small.y_arcsec], [0.0; 2]);
    assert_says(
        notes.join("\n"),
        &["`SMALL`: the file lacks an offset", "so assumed: `noise_arcsec`, `x_arcsec`"],
    );
}

#[test]
fn what_all_sensors_share_is_written_once_and_can_be_set() {
    let toml = converted("closed").toml;
    assert_eq!(
        ["\nscale =", "\nframe_rate_hz =", "\nsamples ="].map(|key| toml.matches(key).count()),
        [1, 1, 2]
    );
    assert!(filled(&toml, &["sensor.scale=2"]).stars.iter().all(|star| star.scale == 2.0));
}

#[test]
fn a_delay_is_asked_for_only_where_a_loop_needs_one() {
    assert_says(converted("no_delay").toml, &["[loop]\n# delay_frames = ...  # FILL IN"]);
    assert!(system(&converted("no_delay").toml).loop_keys.is_empty());
    for name in ["open", "tip_tilt"] {
        assert!(!converted(name).toml.contains("delay_frames"), "{name}");
    }
}

#[test]
fn each_unknown_value_stops_the_file_until_it_is_given() {
    let Converted { toml, notes, .. } = converted("unknown");
    assert_says(
        notes.last().unwrap(),
        &["FILL IN", "`diameter_m`, `delay_frames`, `scale`, `x_arcsec`, `y_arcsec`"],
    );
    let all = [&["telescope.diameter_m=4", "sensor.scale=0.5"], &STARS[..]].concat();
    for (index, argument) in all.iter().enumerate() {
        let mut rest = all.clone();
        rest.remove(index);
        let (key, _) = argument.split_once('=').unwrap();
        assert_says(load_text(&toml, &settings(&rest)).unwrap_err(), &[key]);
    }
    let found = filled(&toml, &all);
    assert_eq!((found.telescope.diameter_m, found.stars[1].x_arcsec, found.stars[1].scale), (4.0, -9.0, 0.5));
    assert_eq!(found.stars[0].mask.as_ref().unwrap().places, None);
}

#[test]
fn the_frame_rate_comes_from_a_clock_with_a_gap() {
    assert_says(converted("unknown").toml, &["frame_rate_hz = 500  # from the timestamps"]);
}

#[test]
fn the_preset_of_the_files_name_supplies_the_stars() {
    let Converted { toml, notes, .. } = converted("galacsi");
    assert_says(load_text(&toml, &Overrides::default()).unwrap_err(), &["sensor.scale", "FILL IN"]);
    let found = filled(&toml, &["sensor.scale=0.83"]);
    let positions: Vec<_> = found.stars.iter().map(|star| [star.x_arcsec, star.y_arcsec]).collect();
    assert_eq!(positions, [[7.5, 0.0], [0.0, 7.5], [-7.5, 0.0], [0.0, -7.5]]);
    let supplied = notes.iter().find(|note| note.contains("taken from the preset `galacsi`")).unwrap();
    assert_says(supplied, &["`obscuration`", "`x_arcsec`", "`[[mirror]]`"]);
    assert!(!supplied.contains("diameter_m") && notes.len() <= 10, "{notes:#?}");

    assert_eq!((found.telescope.diameter_m, found.telescope.zenith_angle_deg), (8.2, 0.0));
    assert_eq!((found.mirrors[0].range_m, found.mirrors[0].actuators), (0.0, 37));
    assert_close(found.mirrors[0].pitch_m, 8.2 / 36.0, 1e-9);
}

#[test]
fn an_eso_file_gives_the_layout_of_its_raw_tables_and_takes_what_is_set() {
    let toml = converted("galacsi").toml;
    for scale in ["sensor.scale=0.83", "star.scale=0.83"] {
        let found = filled(&toml, &[scale, "loop.delay_frames=2", "star.4.x_arcsec=20"]);
        assert_eq!((found.loop_keys.delay_frames, found.stars[3].x_arcsec), (Some(2.0), 20.0));
        for star in &found.stars {
            assert_eq!((star.scale, star.order), (0.83, Order::Interleaved));
            assert_eq!(star.mask.as_ref().unwrap().places, Some(vec![0, 2, 1, 3]));
        }
    }
}

#[test]
fn a_chosen_preset_supplies_only_what_the_file_lacks() {
    let toml = convert_with(&fixture("unknown"), preset("canary").unwrap()).unwrap().toml;
    let found = system(&toml);
    let star = &found.stars[1];
    assert_eq!((found.telescope.diameter_m, star.x_arcsec, star.scale), (4.2, -20.0, 0.171875));
    assert_eq!((star.frame_rate_hz, star.mask.as_ref().unwrap().count()), (Some(500.0), 49));
}

#[test]
fn a_preset_that_does_not_fit_is_not_used() {
    assert_says(converted("unknown").notes.join("\n"), &["`kapa` does not fit", "4 sensors, and the file 2"]);
    for other in presets().iter().filter(|other| other.name != "galacsi") {
        assert_says(convert_with(&fixture("galacsi"), other).unwrap_err(), &[other.name, "it has"]);
    }
    let refusal = |path: &Path, name| convert_with(path, preset(name).unwrap()).unwrap_err();
    assert_says(refusal(&fixture("galacsi"), "kapa"), &["aot_galacsi", "20 subapertures across, not 40"]);
    assert_says(refusal(&fixture("open"), "canary"), &["`WIDE`", "a natural star, not a laser"]);
    let folder = tempfile::tempdir().unwrap();
    assert_says(refusal(&write(&folder, "a.ini", TIPTOP), "canary"), &["only an AOT file"]);
}
