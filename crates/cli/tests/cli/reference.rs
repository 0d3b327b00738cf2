//! Other people's data and answers, from the folder `shared` beside the workspace.

use serde_json::Value;

use crate::support::{Desk, assert_same, number, numbers, warns, workspace};

const CANARY: &str = r#""$SHARED"/cases/canary.toml "$SHARED"/data/telemetry"#;

fn desk() -> Option<Desk> {
    let is_there = workspace().join("../shared/cases/expected.json").exists();
    if !is_there {
        println!("skipped: there is no folder `shared` beside the workspace");
    }
    is_there.then(Desk::new)
}

/// Runs each row of `expected.json` that starts with a command, and gives its words, result and answer.
fn rows(command: &str) -> Vec<(String, Value, Value)> {
    let Some(desk) = desk() else { return vec![] };
    let text = std::fs::read(workspace().join("../shared/cases/expected.json")).unwrap();
    let all: serde_json::Map<String, Value> = serde_json::from_slice(&text).unwrap();
    let run = |(words, expected): (String, Value)| {
        let printed = desk.succeed(&format!(r#"cd "$SHARED"/cases && altomo {words} --json"#));
        (words, serde_json::from_str(&printed).unwrap(), expected)
    };
    let rows: Vec<_> = all.into_iter().filter(|(words, _)| words.starts_with(command)).map(run).collect();
    assert!(!rows.is_empty());
    rows
}

fn measures_slopes(result: &Value) -> bool {
    result["system"]["star"][0]["kind"] == "slopes"
}

#[test]
fn solve_reaches_the_reference_objectives() {
    for (words, found, expected) in rows("solve") {
        println!("{words}");
        // The reference integrates over subapertures coarsely, and stops the ELT's solve early.
        let tolerance = match (measures_slopes(&found), words.contains("--tolerance")) {
            (true, _) => 1e-2,
            (_, true) => 2e-4,
            _ => 1e-5,
        };
        assert_same(&found, &expected, "objective", tolerance);
        assert_eq!(found["converged"], true);
        if expected.get("fractions").is_some() {
            assert_same(&found, &expected, "heights_m", 0.0);
            assert_same(&found, &expected, "fractions", 0.02);
        }
    }
}

#[test]
fn budget_gives_the_reference_errors() {
    for (words, found, expected) in rows("budget") {
        println!("{words}");
        for key in expected.as_object().unwrap().keys() {
            assert_same(&found, &expected, key, if measures_slopes(&found) { 1e-2 } else { 1e-3 });
        }
    }
}

#[test]
fn canarys_profile_is_half_at_the_ground_and_half_at_12_km() {
    let Some(desk) = desk() else { return };
    for (frames, tolerance) in [(":", 0.04), (":1000", 0.1)] {
        let profile = desk.json(&format!("profile {CANARY}/canary_dasp_sim/slopes.npy --frames {frames}"));
        let fractions = numbers(&profile["fractions"]);
        assert!([0, 4].iter().all(|&layer| (fractions[layer] - 0.5).abs() < tolerance), "{fractions:?}");
        assert!((0.11..0.13).contains(&number(&profile["r0_m"])));
    }
}

#[test]
fn canarys_solve_chooses_those_two_layers_from_every_frame() {
    let Some(desk) = desk() else { return };
    let solved = desk.json(&format!("solve {CANARY}/canary_dasp_sim/slopes.npy"));
    assert!(solved["frames"] == 10_000 && solved["converged"] == true);
    let fractions = numbers(&solved["fractions"]);
    let weaker = fractions[0].min(fractions[4]);
    assert_eq!(fractions.iter().filter(|&&fraction| fraction >= weaker).count(), 2, "{fractions:?}");
}

#[test]
fn canarys_aot_and_raw_files_give_the_profile_of_the_npy() {
    let Some(desk) = desk() else { return };
    let profile = |files: &str| desk.json(&format!("profile {CANARY}/{files} --frames :2000"));
    let expected = profile("canary_dasp_sim/slopes.npy");
    for found in ["canary_aot.fits", "canary_dasp_sim/saveOutput_?b0.fits"].map(profile) {
        assert_same(&found, &expected, "cn2dh", 1e-6);
    }
}

#[test]
fn weights_far_from_one_are_normalised_and_keep_their_r0() {
    let Some(desk) = desk() else { return };
    let result = desk.json(r#"budget small.toml --profile "$SHARED"/data/configs/maos/atm_arm50p.conf"#);
    let text =
        std::fs::read_to_string(workspace().join("../shared/data/configs/maos/atm_arm50p.conf")).unwrap();
    let air = &result["system"]["atmosphere"];
    assert!((number(&air["fractions"][0]) - 0.2078).abs() < 1e-4 && warns(&result, "23.428"));
    assert!(text.lines().any(|line| line.contains("r0z") && line.contains(&air["r0_m"].to_string())));
}

/// They are closed-loop residuals in unknown units, with spots that come and go.
#[test]
fn kapaos_on_sky_files_get_an_honest_verdict() {
    let Some(desk) = desk() else { return };
    let folder = r#""$SHARED"/data/telemetry/kapao"#;
    let found = desk.json(&format!("profile {folder}/kapao.toml {folder}/slope_x.tel {folder}/slope_y.tel"));
    assert!(found["verdict"] == "unusable" && warns(&found, "check `scale`") && warns(&found, "gaps"));
    assert!(number(&found["rejected_values"]) > 10_000.0 && found["better_convention"].is_null());
}

#[test]
fn tiptops_mirror_stays_on_its_layer_away_from_the_zenith() {
    let Some(desk) = desk() else { return };
    desk.succeed(r#"altomo init "$SHARED"/faults/tiptop/mcao.ini > mcao.toml"#);
    let error = number(&desk.json("budget mcao.toml")["error_nm"]);
    assert!((error - 76.0).abs() < 1.0, "{error} nm");
}
