//! Telemetry and masks as text.

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::array::{ArrayReader, Locator};

use crate::support::{assert_refused, with_file};

/// Reads in pieces that do not line up with the rows.
pub fn read_matrix(path: &Path) -> Result<(Vec<usize>, Vec<f64>), FileError> {
    let mut reader = ArrayReader::open(&Locator::parse(path))?;
    let mut values = vec![0.0; reader.shape().iter().product()];
    values.chunks_mut(3).try_for_each(|piece| reader.read(piece))?;
    Ok((reader.shape().to_vec(), values))
}

#[test]
fn every_layout_gives_the_same_matrix() {
    for text in [
        "1.5,-2,3,4\n5,6,7,8e-3",
        "1,5;-2;3;4;\r\n\r\n5;6;7;8D-3;",
        "# slopes\n 1.5  -2 3\t4\n 5 6 7 0.008\n",
        "Run 7\nx1,x2,y1,y2\n1.5,-2,3,4\n5,6,7,0.008",
        "frame\tx1\tx2\ty1\ty2\n0\t1.5\t-2\t3\t4\n1\t5\t6\t7\t0.008",
        "a,b,c,d,note\n-,-,-,-,-\n1.5,-2,3,4,good\n5,6,7,0.008,thin cloud",
        "0,1,2,3\n1.5,-2,3,4\n5,6,7,0.008",
        ",0,1,2,3\n0,1.5,-2,3,4\n1,5,6,7,0.008",
    ] {
        let expected = (vec![2, 4], vec![1.5, -2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 0.008]);
        assert_eq!(with_file(text, read_matrix).unwrap(), expected, "{text}");
    }
}

#[test]
fn missing_values_are_nan_and_booleans_are_numbers() {
    let (shape, values) = with_file("NaN,nan,1\n#N/A,,2", read_matrix).unwrap();
    assert_eq!((shape, format!("{values:?}")), (vec![2, 3], "[NaN, NaN, 1.0, NaN, NaN, 2.0]".to_owned()));
    assert_eq!(with_file("True False\nFALSE TRUE", read_matrix).unwrap().1, [1.0, 0.0, 0.0, 1.0]);
}

#[test]
fn a_long_file_is_read_to_its_end() {
    let text: String = (0..20_000).map(|row| format!("{row}.5,{row}\r\n")).collect();
    let (shape, values) = with_file(text, read_matrix).unwrap();
    assert_eq!(shape, [20_000, 2]);
    assert!(values.chunks(2).zip(0..).all(|(row, index)| row == [f64::from(index) + 0.5, f64::from(index)]));
}

#[test]
fn faults_are_refused_with_their_line() {
    assert_refused(
        read_matrix,
        &[
            ("1,2,3\n4,5", ":2: the table has 3 columns, but this row has 2"),
            ("1,2\n\n4,5,6", ":3: the table has 2 columns, but this row has 3"),
            ("1,x,3\n4,5,6", ":1: column 2: `x`"),
            ("a,b\n", "no rows of numbers"),
        ],
    );
}
