//! The same frames, stored in each way that users store them.

use crate::support::{Desk, SENSOR, assert_same, fits_of_parts};

const FRAMES: usize = 5;
const CORNERS: [usize; 4] = [0, 3, 12, 15];

/// The axes of a stored frame.
#[derive(Clone, Copy)]
enum Axis {
    Sensor,
    Slope,
    /// The same, with y first.
    SwappedSlope,
    Lit,
    Grid,
}

/// A frame's values, in the order of some `axes`. Unlit cells are NaN.
fn stored(frame: &[f64], axes: &[Axis], start: usize) -> Vec<f64> {
    let Some((axis, rest)) = axes.split_first() else { return vec![frame[start]] };
    let along =
        |offsets: &[usize]| offsets.iter().flat_map(|offset| stored(frame, rest, start + offset)).collect();
    match axis {
        Axis::Sensor => along(&[0, SENSOR, 2 * SENSOR]),
        Axis::Slope => along(&[0, SENSOR / 2]),
        Axis::SwappedSlope => along(&[SENSOR / 2, 0]),
        Axis::Lit => along(&(0..SENSOR / 2).collect::<Vec<_>>()),
        Axis::Grid => {
            let cell = |cell: usize| match CORNERS.binary_search(&cell) {
                Ok(_) => vec![f64::NAN; stored(frame, rest, start).len()],
                Err(unlit) => stored(frame, rest, start + cell - unlit),
            };
            (0..16).flat_map(cell).collect()
        }
    }
}

#[test]
fn every_shape_and_order_gives_one_answer() {
    use Axis::{Grid, Lit, Sensor, Slope, SwappedSlope};
    let desk = Desk::new();
    let frames = desk.draw("small.toml", FRAMES);
    let expected = desk.json("solve small.toml drawn/measurements.npy");
    let cases: [(&[usize], [Axis; 3], &str); 12] = [
        (&[72], [Sensor, SwappedSlope, Lit], "yx"),
        (&[72], [Sensor, Lit, Slope], "interleaved"),
        (&[96], [Sensor, Slope, Grid], "xy"),
        (&[3, 24], [Sensor, Slope, Lit], "xy"),
        (&[3, 24], [Sensor, Lit, Slope], "interleaved"),
        (&[6, 12], [Sensor, Slope, Lit], "xy"),
        (&[3, 2, 12], [Sensor, Slope, Lit], "xy"),
        (&[3, 2, 12], [Sensor, SwappedSlope, Lit], "yx"),
        (&[3, 12, 2], [Sensor, Lit, Slope], "xy"),
        (&[6, 4, 4], [Sensor, Slope, Grid], "xy"),
        (&[3, 2, 4, 4], [Sensor, Slope, Grid], "xy"),
        (&[3, 4, 4, 2], [Sensor, Grid, Slope], "xy"),
    ];
    for (shape, axes, order) in cases {
        println!("{shape:?} {order}");
        let values: Vec<f64> = frames.iter().flat_map(|frame| stored(frame, &axes, 0)).collect();
        desk.save_as("data.npy", &[&[FRAMES], shape].concat(), &values);
        let found = desk.json(&format!("solve small.toml data.npy --set sensor.order={order}"));
        assert_same(&found, &expected, "objective", 1e-9);
    }
}

#[test]
fn files_may_be_cut_by_sensor_or_by_time_and_be_in_any_format() {
    let desk = Desk::new();
    let frames = desk.draw("small.toml", FRAMES);
    let expected = desk.json("solve small.toml drawn/measurements.npy");
    for star in 0..3 {
        let own = |frame: &Vec<f64>| stored(frame, &[Axis::Grid, Axis::Slope], star * SENSOR);
        desk.save_as(
            &format!("star{star}.npy"),
            &[FRAMES, 4, 4, 2],
            &frames.iter().flat_map(own).collect::<Vec<_>>(),
        );
    }
    desk.save_as("first.npy", &[frames[0].len()], &frames[0]);
    desk.write("middle.fits", fits_of_parts(&[("OTHER", &frames), ("SLOPES", &frames[1..3])]));
    let line = |frame: &Vec<f64>| {
        frame.iter().map(|value| format!("{value:e}").replace('.', ",")).collect::<Vec<_>>().join(";")
    };
    desk.write("last.csv", format!("\u{feff}{}\r\n{}\r\n", line(&frames[3]), line(&frames[4])));
    for files in ["star0.npy star1.npy star2.npy", "first.npy 'middle.fits[SLOPES]' last.csv"] {
        assert_same(&desk.json(&format!("solve small.toml {files}")), &expected, "objective", 1e-9);
    }
    desk.refuse(
        "solve small.toml star0.npy first.npy star2.npy",
        "first.npy: the shape is [72], but star 2 has 24",
    );
}
