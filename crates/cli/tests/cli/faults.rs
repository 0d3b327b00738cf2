//! Mistakes that other adaptive-optics software has made, where only the whole command can show them.

use crate::support::{Desk, assert_close, assert_same, number, numbers, warns};

#[test]
fn airmass_is_applied_once_to_r0_heights_and_the_laser() {
    let desk = Desk::new();
    let budget = |zenith: f64, r0: f64, range: f64| {
        desk.json(&format!(
            "budget small.toml --set telescope.zenith_angle_deg={zenith} --set atmosphere.r0_m={r0} \
             --set atmosphere.heights_m=[{range}] --set atmosphere.fractions=[1] --set star.altitude_m={}",
            9.0 * range
        ))
    };
    assert_same(&budget(60.0, 0.15, 10_000.0), &budget(0.0, 0.09896, 20_000.0), "errors_nm", 1e-4);
}

#[test]
fn a_layer_above_the_lasers_is_left_whole_and_the_user_is_told() {
    let desk = Desk::new();
    let result = desk.json(
        "budget small.toml --set star.altitude_m=7000 --set atmosphere.heights_m=0,10000 --set atmosphere.fractions=0.5,0.5",
    );
    let half = number(&result["uncorrected_nm"]) * 0.5_f64.sqrt();
    assert_close(&[number(&result["errors_by_height_nm"][1])], &[half], 1e-6);
    assert!(warns(&result, "above the star"));
}

#[test]
fn an_empty_slab_is_dropped_from_equivalent_layers() {
    let desk = Desk::new();
    desk.write("gap.csv", "height_km,cn2dh\n0,5e-14\n2,1e-14\n4,0\n6,0\n8,1e-14\n10,3e-14\n");
    let result = desk.json("reduce small.toml --profile gap.csv --layers 3 --method equivalent");
    assert_close(&numbers(&result["heights_m"]), &[682.6, 9526.6], 1e-5);
    assert_close(&numbers(&result["fractions"]), &[0.6, 0.4], 1e-9);
}

#[test]
fn y_first_data_are_the_same_however_often_they_are_read() {
    let desk = Desk::new();
    let swapped: Vec<f64> =
        desk.draw("small.toml", 1)[0].chunks(24).flat_map(|own| [&own[12..], &own[..12]].concat()).collect();
    assert_eq!(desk.draw("small.toml --set sensor.order=yx", 1)[0], swapped);
    desk.json("reconstructor small.toml --set sensor.order=yx --apply drawn/measurements.npy drawn/measurements.npy --out twice");
    let wavefronts = desk.load("twice/wavefronts.npy");
    assert_close(&wavefronts[1], &wavefronts[0], 1e-12);
}

#[test]
fn a_pure_x_tilt_on_a_lopsided_mask_is_a_ramp_along_x() {
    let desk = Desk::new();
    desk.write(
        "lopsided.toml",
        "telescope = { diameter_m = 1.5 }
         sensor = { kind = 'slopes', samples = 3, noise_arcsec = 1e-4, mask = ['101', '111', '111'] }
         atmosphere = { r0_m = 0.15, heights_m = [0], fractions = [1] }
         science = { samples = 5 }
         star = [{ x_arcsec = 0, y_arcsec = 0 }]",
    );
    desk.save("tilt.npy", &[vec![0.0; 16], [[0.1; 8], [0.0; 8]].concat()]);
    desk.json("reconstructor lopsided.toml --apply tilt.npy --out applied");
    let wavefronts = desk.load("applied/wavefronts.npy");
    let lit = desk.load("applied/science_mask.npy").concat();
    let nm_per_point = (0.1_f64 / 3600.0).to_radians() * 0.375 * 1e9;
    let ramp =
        (0..25).filter(|&point| lit[point] == 1.0).map(|point| ((point % 5) as f64 - 2.0) * nm_per_point);
    assert!(wavefronts[0].iter().all(|&value| value == 0.0));
    // The prior bends the ramp a little where nothing is measured.
    assert_close(&wavefronts[1], &ramp.collect::<Vec<_>>(), 0.1);
}
