//! Every fault is named, with its line and its remedy.

use altomo_io::Overrides;

use crate::common::*;

/// Arguments of `--set`, separated by spaces, and what the refusal must say.
const BAD_VALUES: &[(&str, &str)] = &[
    ("telescope.diameter_m=0", "0.01 to 200"),
    ("telescope.diameter_m=nan", "NaN"),
    ("telescope.diameter_m=", "is missing"),
    ("telescope.diameter_m=8m", "without quotes or unit"),
    ("telescope.obscuration=1", "whole pupil"),
    ("telescope.obscuration=28", "per cent"),
    ("telescope.zenith_angle_deg=90", "elevation"),
    ("atmosphere.r0_m=25", "centimetres"),
    ("atmosphere.r0_m=", "seeing_arcsec"),
    ("atmosphere.outer_scale_m=inf", "write 1e6"),
    ("atmosphere.heights_m=0,5000,5000", "5000 m twice"),
    ("atmosphere.heights_m=-1,5,5000", "above the site"),
    ("atmosphere.heights_m=[]", "0 layers"),
    ("atmosphere.fractions=0.5,0.5", "2 values for 3"),
    ("atmosphere.fractions=0,0,0", "all zero"),
    ("atmosphere.fractions=1,-1,1", "negative"),
    ("atmosphere.wind_speeds_m_s=[1,2]", "2 values for 3"),
    ("atmosphere.profile=mauna_kae", "the published profile `mauna_kea`"),
    ("sensor.kind=slope", "did you mean `slopes`"),
    ("sensor.kind=wavefront", "give `noise_nm`"),
    ("star.1.kind=wavefront", "`star.1.noise_nm` is missing"),
    ("star.1.noise_nm=3", "give `noise_arcsec`"),
    ("sensor.samples=513", "1 to 512"),
    ("sensor.samples=2.5", "whole number"),
    ("sensor.samples=1", "`science.samples` is missing"),
    ("sensor.kind=wavefront sensor.noise_nm=1 sensor.samples=1", "2 to 512"),
    ("sensor.kind=wavefront sensor.noise_nm=1 sensor.samples=2", "no sample in the pupil"),
    ("sensor.noise_arcsec=0", "singular"),
    ("sensor.noise_arcsec=-1", "divides by the noise"),
    ("sensor.scale=0", "erase"),
    ("sensor.mask=['11','11']", "2 x 2, but `sensor.samples` is 3"),
    ("sensor.mask=['000','000','000']", "no valid cell"),
    ("sensor.mask=['111','11','111']", "row 2"),
    ("sensor.mask=['111','111']", "square"),
    ("sensor.mask=[[1,1,1],[1,0.5,1],[1,1,1]]", "0.5 in row 2, column 2"),
    ("sensor.mask=[[1,2,3],[4,2,5],[6,7,8]]", "2 in row 1, column 2 and again in row 2, column 2"),
    ("sensor.mask=[[-1,0,1],[2,3,5],[6,7,-1]]", "5 in row 2, column 3, but no 4"),
    ("sensor.mask=[[1,2,3],[4,0,5],[6,7,8]]", "could be an unused cell or the first"),
    ("sensor.mask=[[nan,nan,nan],[nan,nan,nan],[nan,nan,nan]]", "no valid cell"),
    ("sensor.axes=x,x", "the first and the second slope"),
    ("star.1.kind=wavefront star.1.noise_nm=5 star.1.axes=y,x", "measures wavefronts"),
    ("mirror.1.actuators=9 mirror.1.influence_width_m=8", "`influence`, which is not given"),
    ("mirror.1.actuators=9 mirror.1.range_m=6000", "`mirror.1.pitch_m` is missing"),
    ("sensor.mask=absent.csv", "does not exist"),
    ("sensor.shift_m=1", "[x, y]"),
    ("star.1.x_arcsec=4000", "degree"),
    ("star.altitude_m=90", "kilometres"),
    ("star.altitude_m=0", "natural star"),
    ("model.cluster_splits_m=5000,100", "low to high"),
    ("model.cluster_splits_m=100,200", "from 100 to 200 m"),
    ("model.cluster_splits_m=10000", "above 10000 m"),
    ("model.cluster_splits_m=5000 atmosphere.fractions=1,0,0", "total is zero"),
    ("model.cluster_splits_m=100 model.cluster_fractions=1", "2 clusters"),
    ("model.cluster_splits_m=100 model.cluster_fractions=1,0", "total of zero"),
    ("model.cluster_splits_m=100 model.cluster_fractions=0.5,0.4", "sum to 0.9;"),
    ("science.wavelength_nm=1.65", "microns"),
    ("science.directions_arcsec=[1,2]", "pairs"),
    ("science.directions_arcsec=[]", "0 directions"),
    ("science.weights=0", "all zero"),
    ("science.weights=-1", "negative"),
    ("science.weights=1,1", "2 values for 1"),
    ("mirror.1.actuators=1", "2 to 513"),
    ("mirror.1.actuators=9 mirror.1.height_m=6000", "`mirror.1.pitch_m` is missing"),
    ("mirror.1.actuators=9 mirror.1.coupling=1", "0.3"),
    ("mirror.1.actuators=9 mirror.1.mask=['1']", "`mirror.1.actuators` is 9"),
    ("loop.delay_frames=2 loop.interaction=m.npy loop.commands=a*b*.npy", "one `*`"),
];

#[test]
fn bad_values_are_refused_with_their_cause() {
    for (arguments, expected) in BAD_VALUES {
        let result = load_text(SYSTEM, &settings(&arguments.split(' ').collect::<Vec<_>>()));
        assert_says(result.expect_err(arguments), &[expected]);
    }
}

#[test]
fn faults_in_a_file_give_their_line() {
    for (old, new, expected) in [
        ("diameter_m", "diamter_m", &[":2:", "did you mean `diameter_m`"][..]),
        ("r0_m", "r0", &[":5:", "did you mean `r0_m`"]),
        ("r0_m = 0.15", "L0 = 25", &[":5:", "`outer_scale_m`"]),
        ("r0_m = 0.15", "wavelength_nm = 500", &[":5:", "belongs in [science]"]),
        ("r0_m = 0.15", "r0_m = 0.15\nseeing_arcsec = 1", &[":6:", "remove one"]),
        ("r0_m = 0.15", "r0_m = 0.15\nprofile = 'mauna_kea'", &[":6:", "remove one"]),
        ("r0_m = 0.15", "r0_m = 0,15", &[":5:", "write numbers like"]),
        ("\"slopes\"", "slopes", &[":10:", "in quotes"]),
        ("[sensor]", "[sensors]", &[":9:", "did you mean `sensor`"]),
        ("[sensor]", "[[sensor]]", &[":9:", "one table"]),
        ("[sensor]", "[mirror]\n[sensor]", &[":9:", "[[mirror]]"]),
        ("[[star]]", "[star]", &[":18:", "double brackets"]),
        ("x_arcsec = -10.5", "", &[":18:", "`star.2.x_arcsec` is missing"]),
        ("[telescope]", "", &[":2:", "belongs in [telescope]"]),
        ("[telescope]", "format = 2\n[future]", &[":1:", "update altomo"]),
    ] {
        assert_says(load_text(&SYSTEM.replace(old, new), &Overrides::default()).expect_err(new), expected);
    }
}

#[test]
fn counts_are_limited() {
    let refusal = |toml: String| load_text(&toml, &Overrides::default()).unwrap_err();
    let stars = |count| format!("{SYSTEM}{}", "[[star]]\nx_arcsec = 0\ny_arcsec = 0\n".repeat(count));
    assert_eq!(system(&stars(62)).stars.len(), 64);
    assert_says(refusal(stars(63)), &["65 stars"]);
    assert_says(refusal(format!("{SYSTEM}{}", "[[mirror]]\nactuators = 2\n".repeat(17))), &["17 mirrors"]);
    assert_says(
        refusal(format!("{SYSTEM}[model]\nheights_m = {:?}", Vec::from_iter(0..1001))),
        &["1001 layers"],
    );
    assert_says(refusal(format!("{SYSTEM}[science]\ndirections_arcsec = {:?}", [[0; 2]; 4097])), &["4097"]);
    assert_says(refusal(SYSTEM[..SYSTEM.find("[[star]]").unwrap()].to_owned()), &["no guide star"]);
    assert_says(refusal(format!("format = {}", "[".repeat(100_000))), &["not valid TOML"]);
}
