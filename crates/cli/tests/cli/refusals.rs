//! Bad input: status 2, the cause in words, and nothing written.

use crate::support::{Desk, FRAME, SMALL};

#[test]
fn bad_data_are_named_with_the_place_and_the_cause() {
    let desk = Desk::new();
    let mut frames = desk.draw("small.toml", 10);
    desk.write("cut.npy", &desk.bytes("drawn/measurements.npy")[..3000]);
    desk.save_as("transposed.npy", &[FRAME, 10], &frames.concat());
    desk.save("zero.npy", &[vec![0.0; FRAME]]);
    desk.save("huge.npy", &[vec![1e30; FRAME]]);
    frames[7][24] = f64::NAN;
    desk.save("nan.npy", &frames);
    let cases = [
        ("solve", "missing.npy", "missing.npy"),
        ("solve", "cut.npy", "truncated"),
        ("solve", "transposed.npy", "transpose"),
        ("solve", "zero.npy", "zero.npy: every value is zero"),
        ("solve", "huge.npy", "byte order"),
        (
            "solve",
            "nan.npy",
            "nan.npy: frame 7 (counted from 0): the x slope of star 2 in row 0, column 1 is NaN",
        ),
        ("reconstructor", "--apply nan.npy", "nan.npy: frame 7"),
        ("profile", "huge.npy", "two frames"),
        ("profile", "zero.npy zero.npy", "constant"),
        ("run", "nan.npy --layers 1", "shorten --window"),
    ];
    for (command, data, cause) in cases {
        desk.refuse(&format!("{command} small.toml {data} --out results"), cause);
        assert!(!desk.path("results").exists(), "{command} {data}");
    }
}

#[test]
fn bad_settings_are_named() {
    let desk = Desk::new();
    desk.write("typo.toml", SMALL.replace("r0_m", "r0_n"));
    let twins = "--set star.x_arcsec=0 --set star.y_arcsec=0";
    let cases = [
        ("budget typo.toml", "did you mean `r0_m`"),
        ("budget canari", "did you mean the preset `canary`"),
        ("budget small.toml --model pachom", "pachon"),
        ("budget small.toml --threads 0", "--threads"),
        ("budget small.toml --fits", "--out"),
        ("budget small.toml --out small.toml", "name a folder"),
        (&format!("budget small.toml {twins} --set sensor.noise_arcsec=0"), "singular"),
        (&format!("budget small.toml {twins} --set sensor.noise_arcsec=1e-9"), "singular"),
        ("simulate small.toml --alpha 0", "--alpha"),
        ("simulate small.toml --method ista --step 1e9", "diverges"),
        ("simulate small.toml --set model.cluster_splits_m=100,200", "no candidate layer"),
        (
            "simulate small.toml --set model.cluster_splits_m=100 --set model.cluster_fractions=0.5,0.2",
            "sum to 0.7",
        ),
        ("reduce small.toml", "--layers"),
        ("reduce small.toml --layers 1 --fix-height 0,500", "from 2"),
        ("run small.toml --layers 1 --follow nowhere", "nowhere"),
    ];
    cases.iter().for_each(|(arguments, cause)| desk.refuse(arguments, cause));
}

#[test]
#[cfg(target_os = "linux")]
fn sizes_beyond_memory_are_refused_under_a_gigabyte() {
    let desk = Desk::new();
    for arguments in ["reconstructor elt", "reconstructor kapa --set science.samples=513"] {
        desk.fail(&format!("ulimit -v 1000000; altomo {arguments} --threads 2"), 2, "of memory");
    }
}
