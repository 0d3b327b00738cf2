//! Series: wide and long tables, monitor logs, and picking a row.

use std::path::Path;

use altomo_formats::profile::{read_profile, read_series};

use crate::support::{assert_close, assert_refused, assert_warns, profile, series, with_file};

const WIDE: &str = "time,0,500,8000\n21:00,1e-13,0,3e-13\n21:01,2.5e-13,1e-14,0\n";

#[test]
fn every_layout_gives_the_same_series() {
    let clean = series(WIDE);
    assert_eq!((&clean.heights_m, clean.absolute), (&vec![0.0, 500.0, 8000.0], true));
    assert_eq!(clean.labels, ["21:00", "21:01"]);
    assert_eq!(clean.rows, [[1e-13, 0.0, 3e-13], [2.5e-13, 1e-14, 0.0]]);
    for layout in [
        WIDE.replace(',', ";").replace('.', ","),
        WIDE.replace("time,0,500,8000", "UT,0 km,0.5 km,8 km"),
        WIDE.replace("time,0,500,8000", "time / height (km),0,0.5,8"),
        WIDE.replace("time,0,500,8000", ",cn2dh_0m,cn2dh_500m,cn2dh_8000m"),
        format!("Night of,2020,1\n# {WIDE}"),
        "time,8000,500,0\n21:00,3e-13,0,1e-13\n21:01,0,1e-14,2.5e-13".to_owned(),
        "21:00,0.1,1,5,2,0,0,1e-13,0,0,500,0,0,0,8000,3e-13,9,\n21:01,0.1,1,5,2,0,0,2.5e-13,0,0,500,1e-14,0,0,8000,0,0,".to_owned(),
    ] {
        assert_eq!(series(&layout), clean, "{layout}");
    }
}

#[test]
fn a_long_table_is_put_on_common_heights() {
    let read = series("time,height_m,cn2dh\na,0,1e-13\na,8000,3e-13\nb,0,2.5e-13\nb,500,1e-14");
    assert_eq!(read.labels, ["a", "b"]);
    assert_close(&read.rows.concat(), &series(WIDE).rows.concat());
    let sounding = profile("time,height_m,fraction\n1,0,0.5\n2,500,0.25\n3,900,0.25");
    assert_eq!(sounding.heights_m.len(), 3);
}

#[test]
fn relative_rows_are_normalised() {
    let read = series("time,0,500\na,75,25\nb,0.5,0.5");
    assert_eq!((read.absolute, read.rows), (false, vec![vec![0.75, 0.25], vec![0.5, 0.5]]));
    assert_warns(&read.warnings, "normalised");
}

#[test]
fn rows_without_a_profile_are_passed_over_by_name() {
    let read = series(&format!("{WIDE}21:02,0,0,0\n21:03,nan,1e-13,0\n21:04,1e-13\nMean,1e-13,0,0"));
    assert_eq!(read.rows.len(), 2);
    for line in 4..=7 {
        assert_warns(&read.warnings, &format!("sample.csv:{line}: skipped"));
    }
}

#[test]
fn mass_has_no_ground_layer() {
    let read = series("2020 1 2 21 0 5 1e-15 0.1\n2020 1 2 21 0 5 1e-14 2e-14 0 0 0 3e-14 0.3");
    assert_eq!(read.heights_m, [500.0, 1000.0, 2000.0, 4000.0, 8000.0, 16000.0]);
    assert_eq!(read.labels, ["2020-01-02T21:00:05"]);
    assert_warns(&read.warnings, "ground layer");
    assert_warns(&read.warnings, ":1: skipped, because it has 8 of 13");
}

#[test]
fn a_row_is_picked_by_number() {
    let pick =
        |row: &'static str| move |path: &Path| read_profile(Path::new(&format!("{}[{row}]", path.display())));
    let first = with_file(WIDE, pick("0")).unwrap();
    assert_close(&first.fractions, &[0.25, 0.0, 0.75]);
    assert_close(&[first.cn2dh_total.unwrap()], &[4e-13]);
    assert_eq!(profile("time,0,500,8000\n21:00,1e-13,0,3e-13"), first);
    assert_refused(pick("2"), &[(WIDE, "from 0 to 1")]);
    assert_refused(pick("last"), &[(WIDE, "no row `last`")]);
    assert_refused(read_profile, &[(WIDE, "`profiles`"), (WIDE, "sample.csv[ROW]")]);
}

#[test]
fn one_profile_is_a_series_of_one_row() {
    let read = series("height_m,cn2dh\n0,1e-13\n500,3e-13");
    assert!(read.absolute);
    assert_close(&read.rows.concat(), &[1e-13, 3e-13]);
}

#[test]
fn faulty_series_are_refused() {
    assert_refused(
        read_series,
        &[
            ("time,0,0.5,16\na,1e-13,0,0", "metres or kilometres"),
            ("time,0,500\na,1e-16,1e-17", "Cn2 per metre"),
            ("time,cn2_0m,cn2_500m\na,1e-13,1e-13", "Cn2 per metre"),
            ("time,0,500\na,1e-13,-1e-15", ":2: at 500 m the strength is -1e-15"),
            ("time,0,500\na,1e-13,0\nb,0.5,0.5", ":3: the rows mix"),
            ("time,0,500\na,1e-13,0,0", ":2: the table has 3 columns"),
            ("height_m,0,500\ncn2,1e-13,1e-14", ":2: the row `cn2`"),
            ("time,0,500\n", "no profiles"),
            (
                "a,1,1,1,1,0,0,1e-13,0,0,500,0,0,0,900,0,0,\nb,1,1,1,1,0,0,1e-13,0,0,600,0,0,0,900,0,0,",
                ":2: the heights differ",
            ),
        ],
    );
}

#[test]
fn a_time_with_a_gap_is_passed_over_in_a_long_table() {
    for gap in ["t2,0,", "t2,0,nan", "t2,0", "t2,,1e-13"] {
        let read = series(&format!("time,height_m,cn2dh\nt1,0,2e-13\nt1,4000,1e-13\n{gap}\nt2,4000,1e-13"));
        assert_eq!(read.labels, ["t1"]);
        assert_close(&read.rows.concat(), &[2e-13, 1e-13]);
        assert_warns(&read.warnings, "sample.csv:4: skipped");
    }
}

#[test]
fn a_row_keeps_its_own_turbulence_and_other_columns_are_named() {
    let wide =
        series("time,r0_m,0,500,verdict,wind\na,0.1,1,0,good,3\nb,,0,1,doubtful,4\nc,0.3,0,1,unusable,5");
    assert_eq!(wide.rows, [[1.0, 0.0], [0.0, 1.0]]);
    assert_eq!([0, 1].map(|row| wide.profile(row).r0_m), [Some(0.1), None]);
    assert_warns(&wide.warnings, "sample.csv:1: `wind` is not used");
    assert_warns(&wide.warnings, "\"doubtful\"");
    let long = series("time,height_m,fraction,seeing_arcsec\na,0,0.5,1\na,900,0.5,1\nb,0,0.5,2\nb,900,0.5,2");
    assert_eq!([0, 1].map(|row| long.profile(row).seeing_arcsec), [Some(1.0), Some(2.0)]);
    assert_eq!(series("height_m,fraction,r0_m\n0,1,0.1").profile(0).r0_m, Some(0.1));
}

#[test]
fn stereo_scidar_logs_the_bearings_that_winds_come_from() {
    let row = "2024-03-04T21:00:00,0.2,0.5,8,3,1e-6,0,1e-13,5,0,250,1e-13,10,270,500,1e-13,20,45";
    let read = series(row).profile(0);
    assert_close(&read.wind_speeds_m_s.unwrap(), &[5.0, 10.0, 20.0]);
    // With x to the east and y to the north.
    let opposite = read.wind_directions_deg.unwrap().into_iter().map(|degrees| (degrees + 180.0) % 360.0);
    assert_close(&opposite.collect::<Vec<_>>(), &[90.0, 180.0, 45.0]);
}
