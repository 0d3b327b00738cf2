//! Tables with a row for each layer: what the headings mean, and what is refused.

use altomo_formats::profile::read_profile;

use crate::support::{assert_close, assert_refused, assert_warns, profile, r0_m};

#[test]
fn kilometres_are_known_in_any_spelling() {
    for name in [
        "height_km",
        "Height (km)",
        "alt [km]",
        "ALTITUDE_KM",
        "heightKm",
        "heightkm",
        "h/kM",
        "z in kilometres",
    ] {
        assert_eq!(profile(&format!("{name},fraction\n0,0.5\n1.5,0.5")).heights_m, [0.0, 1500.0], "{name}");
    }
    assert_close(&profile("height_ft,fraction\n1000,1").heights_m, &[304.8]);
}

#[test]
fn integrals_are_known_in_any_spelling() {
    for name in [
        "cn2dh",
        "Cn2 dh",
        "CN2_DH",
        "C_n^2*dh",
        "Cn²dh",
        "Cn2 (m^1/3)",
        "cn2 [m^(1/3)]",
        "J",
        "integrated Cn2",
    ] {
        let read = profile(&format!("height_m,{name}\n0,1e-13\n5000,3e-13"));
        assert_close(&[read.cn2dh_total.expect(name)], &[4e-13]);
        assert_close(&read.fractions, &[0.25, 0.75]);
    }
    for name in ["cn2dh (1e-15 m^1/3)", "Cn2 dh [×10⁻¹⁵]"] {
        assert_close(&[profile(&format!("height_m,{name}\n0,100\n5000,300")).cn2dh_total.unwrap()], &[4e-13]);
    }
}

#[test]
fn cn2_per_metre_is_integrated_over_the_thickness() {
    for text in ["height_m,cn2_per_m,thickness_m\n1000,1e-16,2000", "h_km,Cn2 (m^-2/3),dh_km\n1,1e-16,2"] {
        let read = profile(text);
        assert_close(&[read.cn2dh_total.unwrap()], &[2e-13]);
        assert!((r0_m(read.cn2dh_total.unwrap()) - 0.2111).abs() < 5e-5);
        assert_warns(&read.warnings, "thickness");
    }
}

#[test]
fn cn2_per_metre_is_integrated_over_the_spacing() {
    let read = profile("height_m,cn2_per_m\n2000,1e-16\n0,1e-16\n500,1e-16");
    assert_close(&[read.cn2dh_total.unwrap()], &[2e-13]);
    assert_close(&read.fractions, &[0.125, 0.5, 0.375]);
    assert_warns(&read.warnings, "trapezium");
}

#[test]
fn error_columns_are_never_strengths() {
    let own = profile("height_m,fraction,fraction_error,cn2dh\n0,0.75,0.2,3e-13\n8000,0.25,0.4,1e-13");
    assert_close(&own.fractions, &[0.75, 0.25]);
    assert_close(&[own.cn2dh_total.unwrap()], &[4e-13]);
    assert!(own.warnings.is_empty());
    let relative = profile(
        "height_m,fraction_error,cn2dh_sigma,fraction,cn2dh\n0,0.2,1e-14,0.75,\n8000,0.4,1e-14,0.25,",
    );
    assert_eq!((relative.fractions, relative.cn2dh_total), (vec![0.75, 0.25], None));
}

#[test]
fn layers_are_sorted_merged_and_normalised() {
    let read =
        profile("height_m,weight,wind speed (km/h),wind_direction_deg\n9000,1,36,90\n0,1,72,0\n9000,2,18,45");
    assert_eq!((read.heights_m, read.fractions), (vec![0.0, 9000.0], vec![0.25, 0.75]));
    assert_close(&read.wind_speeds_m_s.unwrap(), &[20.0, 5.0]);
    assert_eq!(read.wind_directions_deg.unwrap(), [0.0, 45.0]);
    assert_warns(&read.warnings, "merged");
    assert_warns(&read.warnings, "sum to 4");
}

#[test]
fn r0_and_outer_scale_are_read_where_layers_share_them() {
    let read = profile("height_m,fraction,r0_m,L0 (m)\n0,0.5,0.15,10\n500,0.5,,30");
    assert_eq!((read.r0_m, read.outer_scale_m), (Some(0.15), None));
    assert_warns(&read.warnings, "`outer_scale_m` has several values");
}

#[test]
fn percentages_need_no_warning() {
    for text in [
        "height_m,percent\n0,75\n500,25",
        "height_m,Cn2 (%)\n0,75\n500,25",
        "height_m,fraction\n0,75%\n500,25 %",
    ] {
        let read = profile(text);
        assert_eq!((read.fractions, read.warnings), (vec![0.75, 0.25], vec![]), "{text}");
    }
}

#[test]
fn what_is_assumed_or_doubted_is_said() {
    for (text, words) in [
        ("height,fraction\n0,0.5\n500,0.5", "taken as metres"),
        ("0 0.5\n500 0.5", "taken as metres"),
        ("height_m,fraction\n0,0.5\n12,0.5", "if the heights are kilometres"),
        ("height_m,cn2dh\n0,1e-16\n500,1e-17", "Cn2 per metre"),
        ("height_m,fraction,cn2dh\n0,0.9,1e-13\n500,0.1,1e-13", "differ"),
        ("name,height_m,fraction\na,0,0.5\nb,500,0.5\nTotal,500,1", "sample.csv:4: skipped"),
    ] {
        let read = profile(text);
        assert_eq!(read.heights_m.len(), 2, "{text}");
        assert_warns(&read.warnings, words);
    }
}

#[test]
fn what_is_ambiguous_is_refused_with_the_mend() {
    assert_refused(
        read_profile,
        &[
            ("height_m,cn2\n0,1e-14\n500,1e-15", "`cn2_per_m`"),
            ("height_m,cn2dh (m^-2/3)\n0,1e-14", "`cn2_per_m`"),
            ("height_m,strength\n0,1e-13", "`cn2_per_m`"),
            ("height_m,cn2_per_m\n0,1e-14", "`thickness_m`"),
            ("height_km,cn2_per_m,thickness\n1,1e-16,2", "`thickness_km`"),
            ("height,fraction\n0,0.5\n16,0.5", "`height_km`"),
            ("0,0.5\n16,0.5", "`height_km`"),
            ("0,1e-13\n500,1e-13", "no header"),
            ("height_m,fraction_error\n0,1", "does not name a height and a strength"),
            ("height_m,fraction,weight\n0,1,1", "same quantity"),
            ("height_m_asl,fraction\n2600,1", "sea level"),
            ("height_hPa,fraction\n700,1", "not understood"),
            ("height_m,cn2dh\n0,0.5\n500,0.5", "far above"),
            ("height_m;fraction\n1,500;1", "could be 1500 or 1.5"),
        ],
    );
}

#[test]
fn faults_are_refused_with_their_line() {
    assert_refused(
        read_profile,
        &[
            ("height_m,fraction\n0,1\n\n500,-0.1", ":4: the strength is -0.1"),
            ("height_m,fraction\r-5,1", ":2: the height is -5 m"),
            ("height_km,fraction\r\n0,1\r\n500,1", ":3: the height is 500000 m"),
            ("height_m,fraction\n0,nan", ":2: the strength is missing"),
            ("height_m,fraction\nground,1", ":2: column 1: `ground`"),
            ("height_m,fraction\n0,0,5", ":2: the table has 2 columns"),
            ("height_m,fraction\n0,1\nheight_km,fraction\n5,1", ":3: column 1"),
            ("height_m,fraction\n0,\"1\n500,1", ":2: a quote"),
            ("height_m,fraction\n0,0", "sum to 0"),
            ("height_m,fraction\n", "no layers"),
            ("", "no rows"),
            ("PK\x03\x04\x14\0", "workbook"),
        ],
    );
}

#[test]
fn seeing_gives_the_strength_when_nothing_else_does() {
    let read = profile("height_m,fraction,seeing_arcsec\n0,.5,1.5\n4000,.5,1.5");
    assert_eq!((read.seeing_arcsec, read.warnings), (Some(1.5), vec![]));
    let outranked = profile("height_m,cn2dh,seeing_arcsec\n0,1e-13,1.5");
    assert_eq!(outranked.seeing_arcsec, None);
    assert_warns(&outranked.warnings, "`seeing_arcsec` is not used");
}

#[test]
fn unused_columns_are_named_unless_they_are_our_own() {
    let read = profile("height_m,fraction,r0_cm,thickness_m\n0,1,15,100");
    assert_warns(&read.warnings, "sample.csv:1: `r0_cm`, `thickness_m` are not used");
    let own = profile("height_m,fraction,fraction_error,cn2dh,verdict\n0,1,0.01,1e-13,good");
    assert_eq!(own.warnings, Vec::<String>::new());
}

#[test]
fn a_doubtful_verdict_is_repeated() {
    let read = profile("height_m,fraction,verdict\n0,0.5,doubtful\n4000,0.5,doubtful");
    assert_eq!(read.warnings.len(), 1);
    assert_warns(&read.warnings, "\"doubtful\"");
}
