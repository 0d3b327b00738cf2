//! Damaged files give an error or a sound result, never a panic.

use altomo_formats::profile::{read_profile, read_series};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::matrices::read_matrix;
use crate::support::{read_pointing, with_file};

const SAMPLES: &[&str] = &[
    "height_m,fraction,fraction_error,cn2dh\n0,0.75,0.1,3e-13\n8000,0.25,0.1,1e-13\n",
    "# Height (km)  Cn2 (m^-2/3)  wind\n0 1e-16 5\n1,5 2D-17 10\n",
    "time;h_m;cn2_per_m;dh\na;0;1e-16;500\na;500;1e-17;500\nb;0;1e-16;500\nb;900;0;500\n",
    "time,0 m,0.5 km,8000\n\"a\",1e-13,0,3e-13\nb,2e-13,1e-14,0\n",
    "a,1,1,1,1,0,0,1e-13,0,0,500,0,0,0,900,1e-14,0,\n",
    "2020 1 2 21 0 5 1e-14 2e-14 0 0 0 3e-14 0.3\n",
    "atm.r0z=0.2\natm.L0=25\natm.ht=[30 530]*1-30\natm.wt=[3 1]/4\natm.ws=[5,6];\n",
    r#"{"heights_m": [0, 500], "fractions": [0.5, 0.5], "r0_m": 0.1, "noise": [1]}"#,
    "frame,zenith_angle_deg,field_rotation_deg,altitude_km\n0,30,1,90\n9,31,2,91\n",
    "x,y\n1.5,2\n3,4\n",
];

const PIECES: &[&str] = &[
    "", "nan", "inf", "-", "0", "e308", "e-320", "1e308", ",", ";", "\t", " ", "\n", "\r", "\"", "#", "[",
    "]", "/0", "%", "é", "−", "\u{FEFF}", "km", ".", "=",
];

fn damaged_file() -> impl Strategy<Value = Vec<u8>> {
    let piece = prop_oneof![
        4 => select(PIECES).prop_map(|piece| piece.as_bytes().to_vec()),
        1 => any::<u8>().prop_map(|byte| vec![byte]),
    ];
    let removed = prop_oneof![9 => 0..4usize, 1 => Just(usize::MAX)];
    let edits = prop::collection::vec((any::<Index>(), removed, piece), 1..4);
    (select(SAMPLES), edits).prop_map(|(sample, edits)| {
        let mut bytes = sample.as_bytes().to_vec();
        for (place, removed, piece) in edits {
            let start = place.index(bytes.len() + 1);
            bytes.splice(start..start.saturating_add(removed).min(bytes.len()), piece);
        }
        bytes
    })
}

fn assert_sound(heights_m: &[f64], strengths: &[f64], absolute: bool) {
    assert_eq!(heights_m.len(), strengths.len());
    assert!(heights_m.is_sorted_by(|lower, upper| lower < upper));
    assert!(heights_m.iter().chain(strengths).all(|value| value.is_finite() && *value >= 0.0));
    let total: f64 = strengths.iter().sum();
    assert!(if absolute { total > 0.0 } else { (total - 1.0).abs() < 1e-12 }, "{total}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(6),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damage_never_gives_a_panic_or_nan(bytes in damaged_file()) {
        with_file(bytes, |path| {
            if let Ok(profile) = read_profile(path) {
                assert_sound(&profile.heights_m, &profile.fractions, false);
                let lists = [profile.wind_speeds_m_s, profile.wind_directions_deg, profile.noise];
                let numbers = [profile.cn2dh_total, profile.r0_m, profile.outer_scale_m, profile.regularisation];
                assert!(lists.into_iter().flatten().flatten().chain(numbers.into_iter().flatten()).all(f64::is_finite));
            }
            if let Ok(series) = read_series(path) {
                assert_eq!(series.labels.len(), series.rows.len());
                series.rows.iter().for_each(|row| assert_sound(&series.heights_m, row, series.absolute));
            }
            for row in read_pointing(path).unwrap_or_default() {
                let values = [row.zenith_angle_deg, row.field_rotation_deg, row.laser_altitude_m];
                assert!(values.into_iter().flatten().all(f64::is_finite));
            }
            // A matrix may hold NaN, so only a panic would be a fault.
            let _ = read_matrix(path);
        });
    }
}
