//! Each fault of a measured interaction matrix is refused by name.

use altomo_control::{CalibrationError, Device, Mirrors, SlopeOrderFault};
use altomo_numerics::{Context, Matrix, Random};

use crate::fixtures::{device, made_interaction, three_stars};

const COMMANDS: usize = 81;

/// The rows of one star.
fn slopes() -> usize {
    three_stars().guides[0].sensor.values()
}

/// A sound matrix, changed entry by entry.
fn changed(entry: impl Fn(&Matrix, usize, usize) -> f64) -> Matrix {
    let system = three_stars();
    let sound = made_interaction(&system, &system.mirrors[0]);
    Matrix::from_fn(sound.nrows(), COMMANDS, |row, column| entry(&sound, row, column))
}

fn refusal_for(device: Device, is_trusted: bool, matrix: Matrix) -> Option<CalibrationError> {
    Mirrors::measured(&three_stars(), vec![(device, is_trusted)], matrix, Context::default()).err()
}

fn refusal(matrix: Matrix) -> Option<CalibrationError> {
    refusal_for(device(&three_stars()), true, matrix)
}

#[test]
fn a_noisy_matrix_is_accepted() {
    let sound = changed(|sound, row, column| sound[(row, column)]);
    let noise = 0.02 * sound.norm_max() * Random::new(0).normal_matrix(sound.nrows(), COMMANDS);
    assert_eq!(refusal(sound + noise), None);
}

#[test]
fn a_missing_column() {
    let short = changed(|sound, row, column| sound[(row, column)]).subcols(0, 80).to_owned();
    assert_eq!(refusal(short), Some(CalibrationError::Columns { found: 80, commands: COMMANDS }));
}

#[test]
fn a_repeated_column() {
    let matrix = changed(|sound, row, column| sound[(row, if column == 41 { 40 } else { column })]);
    assert_eq!(refusal(matrix), Some(CalibrationError::DuplicateColumns { first: 41, second: 42 }));
}

#[test]
fn too_low_a_rank() {
    let singular = |rank| Some(CalibrationError::Singular { mirror: 1, rank, commands: COMMANDS });
    assert_eq!(refusal(changed(|_, _, _| 0.0)), singular(0));
    assert_eq!(
        refusal(changed(|sound, row, column| sound[(row, 30 + column % 3)] * (1 + column) as f64)),
        singular(3)
    );
}

#[test]
fn one_stars_slopes_in_the_wrong_order() {
    let count = slopes();
    let half = count / 2;
    let orders: [(SlopeOrderFault, &dyn Fn(usize) -> usize); 4] = [
        (SlopeOrderFault::Swapped, &|row| (row + half) % count),
        (SlopeOrderFault::Interleaved, &|row| row % 2 * half + row / 2),
        (SlopeOrderFault::Apart, &|row| 2 * (row % half) + row / half),
        (SlopeOrderFault::Unknown, &|row| row * 37 % count),
    ];
    for (fault, order) in orders {
        let source = |row: usize| if row / count == 1 { count + order(row % count) } else { row };
        let matrix = changed(|sound, row, column| sound[(source(row), column)]);
        assert_eq!(refusal(matrix), Some(CalibrationError::Order { star: 2, fault }));
    }
}

#[test]
fn one_axis_with_the_wrong_sign() {
    let half = slopes() / 2;
    let matrix =
        changed(|sound, row, column| if row / half == 5 { -1.0 } else { 1.0 } * sound[(row, column)]);
    assert_eq!(refusal(matrix), Some(CalibrationError::Order { star: 3, fault: SlopeOrderFault::OneSign }));
}

#[test]
fn one_star_with_the_wrong_sign_or_size() {
    let count = slopes();
    let scaled = |factor: f64| {
        changed(|sound, row, column| if row / count == 1 { factor } else { 1.0 } * sound[(row, column)])
    };
    let expected = Some(CalibrationError::Contradiction { star: 2, mirror: 1 });
    assert_eq!(refusal(scaled(-1.0)), expected);
    assert_eq!(refusal(scaled(0.1)), expected);
    assert_eq!(refusal_for(Device::of_any_layout(COMMANDS), false, scaled(-1.0)), expected);
}

#[test]
fn the_wrong_sign_if_the_description_is_trusted() {
    let matrix = changed(|sound, row, column| -sound[(row, column)]);
    assert_eq!(refusal(matrix.clone()), Some(CalibrationError::Sign { mirror: 1 }));
    assert_eq!(refusal_for(device(&three_stars()), false, matrix), None);
}

#[test]
fn shuffled_actuators_if_the_description_is_trusted() {
    let matrix = changed(|sound, row, column| sound[(row, column * 31 % COMMANDS)]);
    assert!(matches!(refusal(matrix.clone()), Some(CalibrationError::Actuators { mirror: 1, .. })));
    assert_eq!(refusal_for(device(&three_stars()), false, matrix), None);
}
