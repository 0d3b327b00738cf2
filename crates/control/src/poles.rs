//! The poles of a loop whose interaction matrix is not the true one.
//!
//! Such a loop feeds back `M = control · (true − assumed interaction)`. Each eigenvalue `μ` of `M` is a
//! loop of its own, `z − (1 − gain) = gain · μ · z · z^(−delay)`, with a fractional power interpolated.

use altomo_numerics::dense::{self, add_scaled, dot};
use altomo_numerics::{Complex, Context, Matrix, Random, Result, View};

use crate::Law;

/// The order beyond which only the outer eigenvalues are found. Those within the unit circle cannot
/// upset a loop of gain one or less.
const MOST_EXACT: usize = 400;
/// Steps of Arnoldi's method, which then finds the outermost to a percent or so.
const ARNOLDI_STEPS: usize = 150;

/// The eigenvalues of a feedback matrix, or the outer ones of a large one.
pub(crate) fn feedbacks(matrix: View, context: Context) -> Result<Vec<Complex>> {
    if matrix.nrows() <= MOST_EXACT {
        return dense::eigenvalues(matrix);
    }
    dense::eigenvalues(arnoldi(matrix, context)?.as_ref())
}

/// The matrix within the space that its powers make of a random vector.
fn arnoldi(matrix: View, context: Context) -> Result<Matrix> {
    let mut basis: Vec<Vec<f64>> = vec![];
    let mut hessenberg = Matrix::zeros(ARNOLDI_STEPS + 1, ARNOLDI_STEPS);
    let mut next = Random::new(0).normal_matrix(matrix.nrows(), 1).col_as_slice(0).to_vec();
    let mut norm = dot(&next, &next).sqrt();
    for step in 0..ARNOLDI_STEPS {
        context.poll()?;
        basis.push(next.iter().map(|value| value / norm).collect());
        next = dense::product(matrix, dense::view(&basis[step], matrix.nrows())).col_as_slice(0).to_vec();
        let before = dot(&next, &next).sqrt();
        // Twice, since once leaves rounding that grows.
        for (index, earlier) in basis.iter().enumerate().chain(basis.iter().enumerate()) {
            let share = dot(earlier, &next);
            hessenberg[(index, step)] += share;
            add_scaled(&mut next, -share, earlier);
        }
        norm = dot(&next, &next).sqrt();
        hessenberg[(step + 1, step)] = norm;
        if norm <= 1e-12 * before {
            break;
        }
    }
    Ok(hessenberg.submatrix(0, 0, basis.len(), basis.len()).to_owned())
}

/// Whether every pole is within this `radius`, for `factor` times these eigenvalues.
pub(crate) fn are_within(radius: f64, law: Law, factor: f64, feedbacks: &[Complex]) -> bool {
    let [(age, newer), (_, older)] = law.taps();
    let is_within = |feedback: &Complex| {
        let pull = feedback * factor * law.gain();
        // z^(age + 1) − (1 − gain) z^age − pull · (newer · z + older), from the lowest power.
        let mut polynomial = vec![Complex::ZERO; age + 2];
        polynomial[age + 1] += 1.0;
        polynomial[age] -= 1.0 - law.gain();
        polynomial[1] -= pull * newer;
        polynomial[0] -= pull * older;
        (0..).zip(&mut polynomial).for_each(|(power, term)| *term *= radius.powi(power));
        has_roots_inside(polynomial)
    };
    feedbacks.iter().all(is_within)
}

/// The Schur-Cohn test of whether all roots are inside the unit circle.
fn has_roots_inside(mut polynomial: Vec<Complex>) -> bool {
    while let [lowest, .., highest] = polynomial[..] {
        if lowest.norm() >= highest.norm() {
            return false;
        }
        let degree = polynomial.len() - 1;
        let reflection = lowest / highest;
        let lowered = |power: usize| {
            polynomial[power] / highest - reflection * (polynomial[degree - power] / highest).conj()
        };
        polynomial = (1..=degree).map(lowered).collect();
    }
    true
}

/// The modulus of the outermost pole, up to 100.
pub(crate) fn radius(law: Law, feedbacks: &[Complex]) -> f64 {
    let is_within = |radius: f64| Ok(are_within(radius, law, 1.0, feedbacks));
    edge([100.0, 0.0], 40, is_within).unwrap_or(100.0)
}

/// Where `holds` stops holding, between a value where it does and one where it does not.
pub(crate) fn edge(
    [mut good, mut bad]: [f64; 2],
    halvings: usize,
    mut holds: impl FnMut(f64) -> Result<bool>,
) -> Result<f64> {
    for _ in 0..halvings {
        let middle = (good + bad) / 2.0;
        *if holds(middle)? { &mut good } else { &mut bad } = middle;
    }
    Ok((good + bad) / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_poles_of_two_frames_of_delay_are_the_roots_of_a_quadratic() {
        for feedback in [Complex::new(-2.5, 0.0), Complex::new(0.3, 1.4), Complex::ZERO] {
            let root = (0.36 + 1.6 * feedback).sqrt();
            let expected = ((0.6 + root) / 2.0).norm().max(((0.6 - root) / 2.0).norm());
            assert!((radius(Law::new(0.4, 2.0), &[feedback]) - expected).abs() < 1e-6);
        }
    }

    #[test]
    fn arnoldi_finds_the_pole_that_all_eigenvalues_give() {
        let mut matrix = Random::new(1).normal_matrix(450, 450);
        dense::scale(matrix.as_mut(), 0.06);
        let law = Law::new(0.5, 2.3);
        let found = radius(law, &feedbacks(matrix.as_ref(), Context::default()).unwrap());
        assert!((found / radius(law, &dense::eigenvalues(matrix.as_ref()).unwrap()) - 1.0).abs() < 0.01);
    }
}
