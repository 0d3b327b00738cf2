//! `convert`, on small samples whose values are known and on the public ones.

use altomo_io::{Converted, FileError, convert};
use tempfile::tempdir;

use crate::common::*;

fn converted(name: &str, text: &str) -> Result<Converted, FileError> {
    convert(&write(&tempdir().unwrap(), name, text))
}

#[test]
fn tiptop_keeps_its_geometry_mirrors_and_weights() {
    let Converted { toml, notes, .. } = converted("a.ini", TIPTOP).unwrap();
    let system = system(&toml);
    let stars: Vec<_> =
        system.stars.iter().map(|s| (s.x_arcsec, s.y_arcsec, s.altitude_m, s.samples)).collect();
    assert_eq!(stars, [(20.0, 0.0, Some(9e4), 8), (0.0, 20.0, Some(9e4), 8), (0.0, -30.0, None, 1)]);
    assert_eq!((system.stars[0].frame_rate_hz, system.stars[2].frame_rate_hz), (Some(800.0), Some(200.0)));
    // Neither is scaled by the airmass, though the telescope points 60 degrees from the zenith.
    assert_eq!(system.atmosphere.heights_m, [0.0, 8000.0]);
    assert_close(system.atmosphere.r0_m, 0.14439, 1e-4);
    let fit = system.science.fit.unwrap();
    assert_eq!(
        (fit.fit_directions_arcsec, fit.fit_weights),
        (vec![[0.0, 0.0], [0.0, 10.0]], vec![0.75, 0.25])
    );
    assert_eq!((system.science.directions_arcsec, system.science.wavelength_nm), (vec![[-5.0, 0.0]], 1250.0));
    let mirrors: Vec<_> =
        system.mirrors.iter().map(|m| (m.range_m, m.actuators, m.pitch_m, m.coupling)).collect();
    assert_eq!(mirrors, [(0.0, 9, 0.5, Some(0.25)), (8000.0, 11, 0.6, Some(0.25))]);

    assert_says(notes.join("\n"), &["PathPupil", "centre of gravity", "NoiseVariance"]);
}

#[test]
fn tiptop_noise_follows_the_stated_formula() {
    let stars = system(&converted("a.ini", TIPTOP).unwrap().toml).stars;
    // The blur is 0.7 * 2^0.6 / sqrt(2) = 0.7502, so w = 1.2501 and n = 6. With 100 photons the
    // variance is 0.005637 + 0.0027; with 400 it is 0.001409 + 0.000169.
    assert_eq!((stars[0].noise(), stars[1].noise()), (0.0913, 0.0397));
    // 2 rad at 1250 nm across 4 m.
    assert_eq!(stars[2].noise(), 0.0205);
}

#[test]
fn what_tiptop_leaves_out_takes_its_own_defaults() {
    let bare: Vec<&str> = (TIPTOP.lines())
        .filter(|line| {
            !["NumberLenslets", "NumberPhotons", "Optimization"].iter().any(|key| line.starts_with(key))
        })
        .collect();
    let Converted { toml, notes, .. } = converted("a.ini", &bare.join("\n")).unwrap();
    let system = system(&toml);
    assert_eq!(system.stars.iter().map(|star| star.samples).collect::<Vec<_>>(), [20, 20, 1]);
    assert_eq!(
        (system.stars[0].noise(), system.science.fit.unwrap().fit_directions_arcsec),
        (1e-4, vec![[0.0, 0.0]])
    );
    assert_says(notes.join("\n"), &["`NumberLenslets`", "`NumberPhotons`", "the axis"]);
}

#[test]
fn tiptop_takes_the_shortest_wavelength_and_a_coupling_of_zero() {
    let text = TIPTOP.replace("[1.25e-6]", "[2.2e-6, 1.25e-6]").replace("[0.25]", "[0, 0.25]");
    let Converted { toml, notes, .. } = converted("a.ini", &text).unwrap();
    let system = system(&toml);
    assert_eq!((system.science.wavelength_nm, system.stars[2].noise()), (1250.0, 0.0205));
    assert_eq!((system.mirrors[0].coupling, system.mirrors[1].coupling), (Some(0.2), Some(0.25)));
    assert_says(notes.join("\n"), &["shortest", "`InfCoupling` of 0"]);
}

#[test]
fn tiptop_as_people_type_it_gives_the_same_system() {
    let clean = system(&converted("a.ini", TIPTOP).unwrap().toml);
    for text in [
        TIPTOP.to_lowercase(),
        format!("\u{feff}{}", TIPTOP.replace('\n', " \r\n  ")),
        TIPTOP.replace("[0, 8000]", "[0,  ; ground\n    8000,\n]"),
        TIPTOP.replace("[8, 8]", "[8] * 2"),
    ] {
        assert_eq!(system(&converted("parameters.txt", &text).unwrap().toml), clean);
    }
}

#[test]
fn pytomoao_units_and_masks_are_carried_over() {
    let Converted { toml, notes, .. } = converted("a.yaml", PYTOMOAO).unwrap();
    let system = system(&toml);
    assert_eq!(system.atmosphere.heights_m, [100.0, 12000.0]);
    assert_close(system.atmosphere.r0_m, 0.15, 1e-4);
    let offsets: Vec<_> = system.stars.iter().map(|star| [star.x_arcsec, star.y_arcsec]).collect();
    assert_eq!(offsets, [[12.0, 0.0], [0.0, 12.0], [-12.0, 0.0], [0.0, -12.0]]);
    assert_eq!((system.stars[0].shift_m, system.stars[0].altitude_m), ([-0.04, 0.08], Some(2e4)));
    assert_close(system.stars[1].rotation_deg, 5.72958, 1e-6);
    assert_eq!(system.stars[3].mask.as_ref().unwrap().rows(), ["0100", "1111", "1111", "0110"]);
    assert_eq!(system.mirrors[0].mask.as_ref().unwrap().rows(), ["011", "111", "010"]);
    assert_eq!(
        system.science.directions_arcsec,
        [[-10.0, -10.0], [10.0, -10.0], [-10.0, 10.0], [10.0, 10.0]]
    );
    assert_says(notes.join("\n"), &["iNoiseVar", "column by column"]);
}

#[test]
fn faults_name_the_sources_own_key() {
    for (name, sample, old, new, expected) in [
        ("a.ini", TIPTOP, "Seeing = 0.7", "Seeing = 0,7", &["a.ini:9:", "`Seeing`", "decimal point"][..]),
        ("a.ini", TIPTOP, "Seeing = 0.7", "", &["`Seeing`", "missing"]),
        ("a.ini", TIPTOP, "Seeing = 0.7", "Seeing 0.7", &["a.ini:9:", "key = value"]),
        ("a.ini", TIPTOP, "L0 = 30", "L0 = 30\nL0 = 20", &["`L0`", "twice"]),
        ("a.ini", TIPTOP, "[100, 400]", "[1, 2, 3]", &["`NumberPhotons`", "3 values for 2 stars"]),
        ("a.ini", TIPTOP, "[100, 400]", "[0, 0]", &["`NumberPhotons`", "positive"]),
        ("a.ini", TIPTOP, "[8, 8]", "[8] * 99999999999", &["`NumberLenslets`"]),
        ("a.ini", TIPTOP, "90e3", "90", &["from Height", "kilometres"]),
        ("a.yaml", PYTOMOAO, "D: 2", "D: wide", &["a.yaml:2:", "`D: wide`", "expected a number"]),
        ("a.yaml", PYTOMOAO, "nLGS: 4", "nLGS: 4000000000", &["`nLGS`"]),
        ("a.yaml", PYTOMOAO, "nLenslet: 4", "nLenslet: 5", &["from validLLMap", "4 x 4"]),
        ("a.yaml", PYTOMOAO, "  radiusAst: 12\n", "", &["radiusAst"]),
        ("a.toml", SYSTEM, "", "", &["already"]),
        ("a.txt", "a list", "", "", &["TIPTOP", "pyTomoAO", "AOT"]),
    ] {
        assert_says(converted(name, &sample.replace(old, new)).expect_err(new), expected);
    }
}

#[test]
#[cfg(unix)]
fn text_from_the_source_stays_in_its_comment() {
    let text = TIPTOP.replace("Shack-Hartmann", "Pyramid\u{b}\u{2028}\u{7f}[loop]");
    let Converted { toml, notes, .. } = converted("a\n[[mirror]]\nactuators = 3\n#.ini", &text).unwrap();
    assert_eq!(system(&toml), system(&converted("a.ini", TIPTOP).unwrap().toml));
    assert_says(notes.join("\n"), &["Pyramid"]);
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn every_public_configuration_converts_and_loads() {
    for folder in ["data/configs/tiptop", "data/configs/pytomoao"].map(shared) {
        for entry in folder.read_dir().unwrap() {
            let Converted { toml, notes, .. } = convert(&entry.unwrap().path()).unwrap();
            assert!(!notes.is_empty() && !system(&toml).mirrors.is_empty());
        }
    }
}

#[test]
#[ignore = "needs the outside data in ../shared"]
fn the_public_aot_file_describes_canary() {
    let path = shared("data/telemetry/canary_aot.fits");
    let found = system(&convert(&path).unwrap().toml);
    let canary = load_path("canary").unwrap().system;
    assert_eq!((found.telescope.diameter_m, found.stars.len()), (4.2, 2));
    for (found, expected) in found.stars.iter().zip(&canary.stars) {
        assert_eq!((&found.mask, found.frame_rate_hz), (&expected.mask, expected.frame_rate_hz));
        assert_close(found.x_arcsec, expected.x_arcsec, 1e-6);
        assert_close(found.scale, expected.scale, 1e-6);
    }
}
