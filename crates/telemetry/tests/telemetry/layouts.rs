//! However frames are stored, they are read as all x and then all y, sensor after sensor, in radians.

use std::path::Path;

use altomo::System;
use altomo_geometry::ARCSEC;
use altomo_numerics::Context;
use altomo_telemetry::{Fault, Piece, Storage};

use crate::support::{Rows, VALUES, assert_same, folder, frames, labelled, open, system, write_csv};

const FRAMES: usize = 5;

fn with_keys(sensor_keys: &str) -> System {
    system(sensor_keys, "", Path::new("."))
}

/// The labelled frames, with each sensor's values stored in this order, and multiplied by these factors.
fn stored(order: [usize; 8], factors: [f64; 8]) -> Vec<f64> {
    let sensor = |own: &[f64]| Vec::from_iter((0..8).map(|index| factors[index] * own[order[index]]));
    labelled(FRAMES).concat().chunks(8).flat_map(sensor).collect()
}

const AS_IS: [usize; 8] = [0, 1, 2, 3, 4, 5, 6, 7];
const INTERLEAVED: [usize; 8] = [0, 4, 1, 5, 2, 6, 3, 7];

#[test]
fn each_convention_is_read_and_written_as_its_keys_say() {
    let conventions = [
        ("", AS_IS, [1.0; 8]),
        ("order = 'yx'", [4, 5, 6, 7, 0, 1, 2, 3], [1.0; 8]),
        ("order = 'interleaved'", INTERLEAVED, [1.0; 8]),
        ("scale = -0.25", AS_IS, [-4.0; 8]),
        ("axes = '-x,y'", AS_IS, [-1.0, -1.0, -1.0, -1.0, 1.0, 1.0, 1.0, 1.0]),
        ("axes = 'y,-x'", [4, 5, 6, 7, 0, 1, 2, 3], [1.0, 1.0, 1.0, 1.0, -1.0, -1.0, -1.0, -1.0]),
        ("mask_axes = 'y,x'", [0, 2, 1, 3, 4, 6, 5, 7], [1.0; 8]),
        ("mask_axes = 'x,-y'", [2, 3, 0, 1, 6, 7, 4, 5], [1.0; 8]),
    ];
    for (keys, order, factors) in conventions {
        println!("{keys}");
        let system = with_keys(keys);
        let values = stored(order, factors);
        let record = open(&system, &[Piece::Memory(&values, vec![FRAMES, VALUES])]).unwrap();
        assert_same(&frames(&record).unwrap(), &labelled(FRAMES));

        let radians = Vec::from_iter(labelled(1)[0].iter().map(|value| value * ARCSEC));
        assert_same(&[Storage::new(&system.instrument()).store(&radians)], &[values[..VALUES].to_vec()]);
    }
}

#[test]
fn an_axis_of_length_two_says_where_x_and_y_are() {
    for (keys, order, shape) in [("", INTERLEAVED, [2, 4, 2]), ("order = 'interleaved'", AS_IS, [2, 2, 4])] {
        let values = stored(order, [1.0; 8]);
        let pieces = [Piece::Memory(&values, [&[FRAMES][..], &shape].concat())];
        let record = open(&with_keys(keys), &pieces).unwrap();
        assert_same(&frames(&record).unwrap(), &labelled(FRAMES));
        assert!(!record.is_flat(&record.frames()));
    }
}

#[test]
fn files_may_each_hold_one_sensor_or_one_axis() {
    let folder = folder("parts");
    for width in [8, 4] {
        let part = |first: usize| {
            let rows: Rows = labelled(FRAMES).iter().map(|row| row[first..first + width].to_vec()).collect();
            write_csv(folder.join(format!("{width}_{first}.csv")), &rows)
        };
        let pieces = Vec::from_iter((0..VALUES).step_by(width).map(part));
        assert_same(&frames(&open(&with_keys(""), &pieces).unwrap()).unwrap(), &labelled(FRAMES));
    }
}

#[test]
fn a_window_runs_through_files_and_arrays_alike() {
    // A block holds at most 1024 frames, so the file is read in two.
    let all = labelled(1500);
    let rest = all[1200..].concat();
    let file = write_csv(folder("window").join("first.csv"), &all[..1200]);
    let record = open(&with_keys(""), &[file, Piece::Memory(&rest, vec![300, VALUES])]).unwrap();
    let mut rows: Rows = vec![];
    let mut numbers = vec![];
    let read = record.read(7..1300, Context::default(), |block| {
        assert_eq!(block.first, 7 + rows.len());
        rows.extend(block.sensed.col_iter().map(|frame| frame.iter().map(|value| value / ARCSEC).collect()));
        numbers.extend(block.numbers);
        Ok::<(), Fault>(())
    });
    read.unwrap();
    assert_same(&rows, &all[7..1300]);
    assert_eq!(numbers, Vec::from_iter(7..1300));
}

#[test]
fn a_wrong_shape_or_a_missing_value_is_refused_with_its_cause() {
    let mut values = labelled(FRAMES).concat();
    let refusal = |values: &[f64], shape: [usize; 2]| {
        let record = open(&with_keys(""), &[Piece::Memory(values, shape.to_vec())]);
        record.and_then(|record| frames(&record)).unwrap_err().to_string()
    };
    assert!(refusal(&values, [VALUES, FRAMES]).contains("transpose the array"));
    assert!(refusal(&values, [FRAMES + 1, VALUES]).contains("has 80 values"));
    values[3 * VALUES + 14] = f64::NAN;
    let message = refusal(&values, [FRAMES, VALUES]);
    assert!(
        message.contains("frame 3 (counted from 0): the y slope of star 2 in row 1, column 0"),
        "{message}"
    );
}
