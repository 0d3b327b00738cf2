//! What is printed and written.

use std::os::unix::process::ExitStatusExt;

use crate::support::{Desk, assert_close};

const DATA: &str = "'my data.npy'";

/// A use of each command, with the keys that other programs rely on.
fn commands() -> [(String, &'static str); 7] {
    [
        (
            "simulate small.toml --seed 3 --alpha 10,1 --fits".into(),
            "heights_m fractions objective gap iterations converged strehl_centre strehl_mean relative_error",
        ),
        (
            format!("solve small.toml {DATA} --tolerance 1e-8"),
            "heights_m fractions objective gap iterations converged",
        ),
        (
            format!("profile small.toml {DATA} --frames 20:"),
            "heights_m fractions fraction_errors cn2dh r0_m seeing_arcsec isoplanatic_angle_arcsec noise frames",
        ),
        (
            "budget small.toml --model pachon --set mirror.1.actuators=4".into(),
            "errors_nm error_nm uncorrected_nm strehl",
        ),
        (
            "reduce small.toml --layers 1..2 --fix-height 0".into(),
            "heights_m fractions r0_m outer_scale_m noise regularisation error_nm full_error_nm curve",
        ),
        (format!("reconstructor small.toml --mean --apply {DATA}"), "shape"),
        (format!("run small.toml {DATA} --layers 2 --window 1s --reconstructor"), "windows"),
    ]
}

/// The text of a report's boxes of code.
fn boxes(html: &str) -> Vec<String> {
    let entities =
        [("&quot;", "\""), ("&#39;", "'"), ("&apos;", "'"), ("&lt;", "<"), ("&gt;", ">"), ("&amp;", "&")];
    let text = |rest: &str| {
        let escaped = rest.split("</code>").next().unwrap().to_owned();
        entities.iter().fold(escaped, |text, (entity, character)| text.replace(entity, character))
    };
    html.split("<pre><code>").skip(1).map(text).collect()
}

#[test]
fn every_command_has_its_keys_and_a_report_that_repeats_it() {
    for (command, keys) in commands() {
        println!("{command}");
        let desk = Desk::new();
        desk.save("my data.npy", &desk.draw("small.toml", 200));
        // Fractions that sum to one exactly come back from the report to the last bit.
        let changes =
            "--set telescope.zenith_angle_deg=20 --set atmosphere.fractions=0.5,0.25,0.25 --threads 1";
        let mut result = desk.json(&format!("{command} {changes} --out first"));
        assert_eq!(result, desk.document("first/result.json"));
        for key in keys.split(' ').chain(["format", "warnings", "system"]) {
            assert!(!result[key].is_null(), "{key}");
        }

        let [line, system] =
            boxes(&String::from_utf8(desk.bytes("first/report.html")).unwrap()).try_into().unwrap();
        desk.write("resolved.toml", system);
        std::fs::remove_file(desk.path("small.toml")).unwrap();
        let table = desk.succeed(&format!("{line} --threads 1"));
        assert!(!table.contains("NaN") && !table.contains("e0") && !table.starts_with('{'), "{table}");
        let mut repeated = desk.document("repeated/result.json");
        (result["warnings"], repeated["warnings"]) = Default::default();
        assert_eq!(repeated, result);
        assert_eq!(desk.listing("repeated"), desk.listing("first"));
    }
}

#[test]
fn a_printed_preset_is_that_preset() {
    let desk = Desk::new();
    desk.succeed("altomo init canary > own.toml");
    assert_eq!(desk.json("budget own.toml"), desk.json("budget canary"));
}

#[test]
fn an_input_is_never_overwritten() {
    let desk = Desk::new();
    let frames = desk.draw("small.toml", 2);
    desk.save("results/layers.npy", &frames);
    desk.refuse("solve small.toml results/layers.npy --out results", "would overwrite the input");
    assert_eq!(desk.listing("results"), ["layers.npy"]);
    assert_close(&desk.load("results/layers.npy").concat(), &frames.concat(), 0.0);
}

#[test]
fn a_full_disk_leaves_the_earlier_results_as_they_were() {
    let desk = Desk::new();
    desk.draw("small.toml", 2);
    let before = (desk.listing("drawn"), desk.bytes("drawn/measurements.npy"));
    let line = "trap '' XFSZ; ulimit -f 100; altomo simulate small.toml --frames 500 --no-solve --out drawn";
    desk.fail(line, 1, "cannot write drawn/measurements.npy");
    assert_eq!((desk.listing("drawn"), desk.bytes("drawn/measurements.npy")), before);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_standard_output_is_a_failure_and_a_closed_one_is_not() {
    let desk = Desk::new();
    desk.fail("altomo budget small.toml > /dev/full", 1, "standard output");
    desk.succeed("{ altomo simulate --json; echo $? > status; } | true");
    assert_eq!(desk.bytes("status"), b"0\n");
}

#[test]
fn ctrl_c_leaves_nothing_half_written() {
    let desk = Desk::new();
    let mut running = desk.start("simulate small.toml --realisations 1000000 --threads 1 --out results");
    running.until(|| desk.path("results").exists());
    assert_eq!(running.interrupt().signal(), Some(2));
    assert!(!desk.path("results").exists());
}
