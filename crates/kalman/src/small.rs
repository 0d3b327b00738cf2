//! Linear systems of a few unknowns.

use altomo_numerics::Complex;

/// Overwrites `values` with the solution for a positive definite `matrix`, row by row, which is spoiled.
pub(crate) fn solve(matrix: &mut [Complex], values: &mut [Complex]) {
    let order = values.len();
    for pivot in 0..order {
        for row in (0..order).filter(|&row| row != pivot) {
            let factor = matrix[row * order + pivot] / matrix[pivot * order + pivot].re;
            for column in pivot..order {
                matrix[row * order + column] -= factor * matrix[pivot * order + column];
            }
            values[row] -= factor * values[pivot];
        }
    }
    values.iter_mut().enumerate().for_each(|(row, value)| *value /= matrix[row * order + row].re);
}
