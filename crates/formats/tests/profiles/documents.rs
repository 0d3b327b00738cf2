//! JSON and MAOS files.

use altomo_formats::profile::read_profile;

use crate::support::{assert_close, assert_refused, assert_warns, profile};

#[test]
fn json_brings_its_model() {
    let read = profile(
        r#"{"system": {"r0_m": 9}, "heights_m": [8000, 0], "fractions": [0.25, 0.75], "r0_m": 0.15,
            "outer_scale_m": null, "noise": [0.1, 0.2], "regularisation": 2}"#,
    );
    assert_eq!((read.heights_m, read.fractions), (vec![0.0, 8000.0], vec![0.75, 0.25]));
    assert_eq!((read.r0_m, read.outer_scale_m, read.regularisation), (Some(0.15), None, Some(2.0)));
    assert_eq!(read.noise.unwrap(), [0.1, 0.2]);
    let common = profile(r#"{"note": "a, \"b", "heights_m": [0], "fractions": [1], "noise": 3}"#);
    assert_eq!(common.noise.unwrap(), [3.0]);
}

#[test]
fn faulty_json_is_refused() {
    assert_refused(
        read_profile,
        &[
            (r#"{"heights_m": [0]}"#, "no `fractions`"),
            (r#"{"heights_m": [0], "fractions": [1, 2]}"#, "one for each height"),
            (r#"{"heights_m": [0, 500], "fractions": [1, -2]}"#, "layer 2: the strength is -2"),
            (r#"{"heights_m": [0], "fractions": [1], "r0_m": 0}"#, "`r0_m` is 0"),
            (r#"{"heights_m": [0], "fractions": [1], "noise": "low"}"#, "`noise` must be"),
            (r#"{"heights_m": [0], "fractions": [1], "noise": -1}"#, "`noise` is empty or negative"),
            ("{\n\"heights_m\": [0],\n\"fractions\": [NaN]}", ":3: column"),
            (r#"{"heights_m": [0"#, "cut short"),
        ],
    );
}

#[test]
fn maos_lists_take_arithmetic_and_run_over_lines() {
    let read = profile(
        "atm.r0z = 0.2 # at zenith\natm.L0=[25 25]\natm.ht=[0.03, \\\n 4.03]*1e+3-30\natm.wt=[3\n 1];\n\
         atm.ws=[10 20]/2\natm.wddeg=[0 -90]\natmr.ht=[1 2 3]",
    );
    assert_close(&read.heights_m, &[0.0, 4000.0]);
    assert_eq!((read.fractions, read.r0_m, read.outer_scale_m), (vec![0.75, 0.25], Some(0.2), Some(25.0)));
    assert_eq!(
        (read.wind_speeds_m_s.unwrap(), read.wind_directions_deg.unwrap()),
        (vec![5.0, 10.0], vec![0.0, -90.0])
    );
    assert_warns(&read.warnings, "sum to 4");
}

#[test]
fn maos_says_what_it_leaves_out() {
    let read = profile("include=\"base.conf\"\natm.ht=[0 500]\natm.wt=[1/2 1/2]\natm.ws=[5]\natm.L0=[10 20]");
    assert_eq!((read.wind_speeds_m_s, read.outer_scale_m), (None, None));
    for words in [":1: `include`", ":4: `atm.ws`", ":5: `atm.l0`"] {
        assert_warns(&read.warnings, words);
    }
}

#[test]
fn faulty_maos_is_refused() {
    assert_refused(
        read_profile,
        &[
            ("atm.ht=[0 500]", "no `atm.wt`"),
            ("atm.ht=[0 500]\natm.wt=[1]", ":2: `atm.wt` has 1 values for 2 heights"),
            ("atm.ht=[0 500\natm.wt=[1 1]", ":1: `atm.ht`: the list has no `]`"),
            ("atm.ht=[0 5]km\natm.wt=[1 1]", "`km` after the list"),
            ("atm.ht=[0]\natm.wt=[1]\natm.ht+=[500]", ":3: `+=`"),
        ],
    );
}

#[test]
fn a_measured_profile_keeps_its_gains_and_its_verdict() {
    let json = |rest: &str| format!(r#"{{"heights_m": [0], "fractions": [1], {rest}}}"#);
    let read = profile(&json(r#""gains": [1.1, null, 0.9], "excluded_stars": [2], "verdict": "doubtful""#));
    assert_eq!((read.gains, read.excluded_stars), (Some(vec![1.1, 1.0, 0.9]), vec![2]));
    assert_warns(&read.warnings, "\"doubtful\"");
    let good = profile(&json(r#""verdict": "good", "seeing_arcsec": 0.8"#));
    assert_eq!((good.gains, good.seeing_arcsec, good.warnings), (None, Some(0.8), vec![]));
    assert_refused(read_profile, &[(&json(r#""excluded_stars": [0]"#), "from 1")]);
}
