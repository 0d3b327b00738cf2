//! The small bounded quadratic programmes under Newton's method and Fisher scoring.
//!
//! An active-set method gives exact zeros, which an interior-point library would not, and these
//! problems have at most a few hundred unknowns.

use crate::dense::{self, Cholesky};
use crate::{Context, Matrix, Result, View};

/// A step within bounds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BoundedStep {
    /// The change in each unknown.
    pub values: Vec<f64>,
    /// False if the changes of active set ran out first. The step is then feasible and downhill, but
    /// its being short proves nothing.
    pub is_optimal: bool,
}

/// Minimises `gᵀs + sᵀHs / 2` over steps `s` with `lower ≤ s ≤ upper` that sum to zero in each group.
///
/// The bounds must allow `s = 0`, and may be infinite. Groups must not overlap. An unknown that
/// ends on a bound equals it exactly. `H` need only be positive semidefinite. Each bound that is met
/// costs a factorisation.
pub fn minimise(
    hessian: View,
    gradient: &[f64],
    [lower, upper]: [&[f64]; 2],
    groups: &[Vec<usize>],
    context: Context,
) -> Result<BoundedStep> {
    let count = gradient.len();
    assert_eq!([hessian.nrows(), hessian.ncols(), lower.len(), upper.len()], [count; 4]);
    let mut is_optimal = false;
    let mut step = vec![0.0; count];
    let mut free: Vec<bool> = (0..count).map(|index| lower[index] < 0.0 && upper[index] > 0.0).collect();
    let ridged = with_ridge(hessian);
    let slope_at = |step: &[f64]| -> Vec<f64> {
        (0..count).map(|index| gradient[index] + dense::dot(ridged.col_as_slice(index), step)).collect()
    };
    for _ in 0..10 * count + 10 {
        context.poll()?;
        let direction = free_direction(ridged.as_ref(), &slope_at(&step), &free, groups)?;
        let bound = |index: usize| if direction[index] < 0.0 { lower[index] } else { upper[index] };
        let room = |index: usize| (bound(index) - step[index]) / direction[index];
        let moving = (0..count).filter(|&index| direction[index] != 0.0);
        let blocked = moving.map(|index| (index, room(index))).min_by(|a, b| a.1.total_cmp(&b.1));
        if let Some((index, length)) = blocked.filter(|&(_, length)| length < 1.0) {
            dense::add_scaled(&mut step, length.max(0.0), &direction);
            step[index] = bound(index);
            free[index] = false;
            continue;
        }
        dense::add_scaled(&mut step, 1.0, &direction);
        let slope = less_group_levels(slope_at(&step), &free, groups);
        let gain = |index: usize| {
            let may_move =
                if slope[index] < 0.0 { step[index] < upper[index] } else { step[index] > lower[index] };
            let matters = slope[index].abs() > 1e-12 * gradient[index].abs();
            if may_move && matters { slope[index].powi(2) / ridged[(index, index)] } else { 0.0 }
        };
        let held = (0..count).filter(|&index| !free[index] && gain(index) > 0.0);
        let Some(index) = held.max_by(|&a, &b| gain(a).total_cmp(&gain(b))) else {
            is_optimal = true;
            break;
        };
        free[index] = true;
    }
    let values = (0..count).map(|index| step[index].clamp(lower[index], upper[index])).collect();
    Ok(BoundedStep { values, is_optimal })
}

/// Corrects a Hessian to agree with the `change` in the gradient over a `step`.
///
/// This is the BFGS update, with Powell's damping to keep the Hessian positive definite.
pub fn learn_curvature(hessian: &mut Matrix, step: &[f64], change: &[f64]) {
    let expected: Vec<f64> =
        (0..step.len()).map(|index| dense::dot(hessian.col_as_slice(index), step)).collect();
    let assumed = dense::dot(step, &expected);
    let measured = dense::dot(step, change);
    let kept = if measured < 0.2 * assumed { 0.8 * assumed / (assumed - measured) } else { 1.0 };
    let mut found = Vec::from_iter(change.iter().map(|change| kept * change));
    dense::add_scaled(&mut found, 1.0 - kept, &expected);
    for index in (0..step.len()).filter(|_| assumed > 0.0) {
        dense::add_scaled(hessian.col_as_slice_mut(index), found[index] / dense::dot(step, &found), &found);
        dense::add_scaled(hessian.col_as_slice_mut(index), -expected[index] / assumed, &expected);
    }
}

/// Unknowns that look alike make `H` singular; a trace of ridge picks the shortest of the equal steps.
fn with_ridge(hessian: View) -> Matrix {
    let count = hessian.nrows();
    let largest = (0..count).map(|index| hessian[(index, index)]).fold(1e-200, f64::max);
    let mut ridged = hessian.to_owned();
    for index in 0..count {
        ridged[(index, index)] += 1e-10 * hessian[(index, index)].abs() + 1e-18 * largest;
    }
    ridged
}

/// Newton's direction among the free unknowns.
///
/// In each group one free unknown, the pivot, takes up what the others gain or lose.
fn free_direction(hessian: View, slope: &[f64], free: &[bool], groups: &[Vec<usize>]) -> Result<Vec<f64>> {
    let mut pivots = vec![None; slope.len()];
    for group in groups {
        let members = group.iter().copied().filter(|&index| free[index]);
        let pivot = members.min_by(|&a, &b| hessian[(a, a)].total_cmp(&hessian[(b, b)]));
        group.iter().for_each(|&index| pivots[index] = pivot);
    }
    let unknowns: Vec<usize> =
        (0..slope.len()).filter(|&index| free[index] && pivots[index] != Some(index)).collect();
    let relative =
        |index: usize, value: &dyn Fn(usize) -> f64| value(index) - pivots[index].map_or(0.0, value);
    let reduced = Matrix::from_fn(unknowns.len(), unknowns.len(), |row, column| {
        relative(unknowns[row], &|a| relative(unknowns[column], &|b| hessian[(a, b)]))
    });
    let mut solution = Matrix::from_fn(unknowns.len(), 1, |row, _| -relative(unknowns[row], &|a| slope[a]));
    Cholesky::new(reduced)?.solve(solution.as_mut());
    let mut direction = vec![0.0; slope.len()];
    for (&index, &value) in unknowns.iter().zip(solution.col_as_slice(0)) {
        direction[index] = value;
        if let Some(pivot) = pivots[index] {
            direction[pivot] -= value;
        }
    }
    Ok(direction)
}

/// Takes from each group's slopes the level that its free members share: the sum's multiplier.
fn less_group_levels(mut slope: Vec<f64>, free: &[bool], groups: &[Vec<usize>]) -> Vec<f64> {
    for group in groups {
        let level = group.iter().find(|&&index| free[index]).map(|&index| slope[index]);
        group.iter().for_each(|&index| slope[index] -= level.unwrap_or(slope[index]));
    }
    slope
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Random;

    #[test]
    fn no_feasible_step_does_better() {
        for seed in 0..200 {
            let mut random = Random::new(seed);
            // Too few rows in half the cases, so that the Hessian is singular.
            let hessian = dense::gram(random.normal_matrix(3 + 6 * (seed as usize % 2), 7).as_ref());
            let gradient: Vec<f64> = (0..7).map(|_| 3.0 * random.normal()).collect();
            let lower = [-0.2, 0.0, -0.5, -0.3, -1.0, 0.0, -0.4];
            let upper = [f64::INFINITY, f64::INFINITY, f64::INFINITY, 0.2, 1.0, 2.0, 0.0];
            let BoundedStep { values: step, is_optimal } =
                minimise(hessian.as_ref(), &gradient, [&lower, &upper], &[vec![0, 1, 2]], Context::default())
                    .unwrap();
            assert!(is_optimal);
            assert!(step[..3].iter().sum::<f64>().abs() < 1e-9);

            // The problem is convex, so it is enough that no feasible edge direction descends.
            let slope = |index: usize| gradient[index] + dense::dot(hessian.col_as_slice(index), &step);
            for (from, to) in (0..3).flat_map(|from| (0..3).map(move |to| (from, to))) {
                assert!(step[from] == lower[from] || slope(to) - slope(from) > -1e-6, "seed {seed}");
            }
            for index in 3..7 {
                assert!(step[index] == lower[index] || slope(index) < 1e-6, "seed {seed}");
                assert!(step[index] == upper[index] || slope(index) > -1e-6, "seed {seed}");
            }
        }
    }
}
