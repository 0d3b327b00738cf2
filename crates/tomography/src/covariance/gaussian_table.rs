//! A Gaussian and its integral, by table: covariances between layers and ages need millions of both.

use std::f64::consts::{FRAC_PI_2, SQRT_2};
use std::sync::LazyLock;

/// Widths beyond which a Gaussian is zero to rounding.
const REACH: f64 = 8.6;
/// Nodes to a width, and terms of the Taylor series about each. They leave errors near 1e-16.
const NODES: f64 = 64.0;
const TERMS: usize = 8;

/// About each node, the series of `exp(−u²/2) − 1` and of the integral of `exp(−u²/2)`, term by term.
static SERIES: LazyLock<Vec<[[f64; 2]; TERMS]>> =
    LazyLock::new(|| (0..=(REACH * NODES) as usize + 1).map(|node| series(node as f64 / NODES)).collect());

fn series(u: f64) -> [[f64; 2]; TERMS] {
    let mut terms = [[(-0.5 * u * u).exp_m1(), FRAC_PI_2.sqrt() * libm::erf(u / SQRT_2)]; TERMS];
    let mut last_two = [0.0, (-0.5 * u * u).exp()];
    for (power, term) in terms.iter_mut().enumerate().skip(1) {
        // From g′ = −u g.
        let [before, last] = last_two;
        last_two = [last, -(u * last + before) / power as f64];
        *term = [last_two[1], last / power as f64];
    }
    terms
}

/// Both series at `x`. Their even and odd terms are summed apart, which halves the wait for each result.
#[inline]
fn polynomials(terms: &[[f64; 2]; TERMS], x: f64) -> [f64; 2] {
    let (pairs, _) = terms.as_flattened().as_chunks::<4>();
    let horner =
        |sums: [f64; 4], pair: &[f64; 4]| std::array::from_fn(|lane| sums[lane] * (x * x) + pair[lane]);
    let sums = pairs[..pairs.len() - 1].iter().rev().fold(pairs[pairs.len() - 1], horner);
    [sums[0] + x * sums[2], sums[1] + x * sums[3]]
}

/// Overwrites `out` with, at each separation, a Gaussian of this `width` less one, which keeps its digits
/// where it is wide, and the Gaussian's two antiderivatives.
pub(super) fn antiderivatives(out: &mut [Vec<f64>; 3], separations: &[f64], width: f64) {
    let table = &SERIES[..];
    let [values, firsts, seconds] = out;
    let sharpness = width.recip();
    for (((value, first), second), &x) in values.iter_mut().zip(firsts).zip(seconds).zip(separations) {
        let u = x.abs() * sharpness;
        let [less_one, integral] = if u < REACH {
            let node = (u * NODES + 0.5) as u32;
            let rest = u - f64::from(node) / NODES;
            polynomials(&table[node as usize], rest)
        } else {
            [-1.0, FRAC_PI_2.sqrt()]
        };
        let once = (width * integral).copysign(x);
        [*value, *first, *second] = [less_one, once, x * once + width * width * less_one];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_gives_the_functions_to_rounding() {
        let separations: Vec<f64> = (-3000..3000).map(|step| (f64::from(step) / 1000.0).powi(3)).collect();
        let mut found = std::array::from_fn(|_| vec![0.0; separations.len()]);
        antiderivatives(&mut found, &separations, 2.0);
        for ((&less_one, &once), x) in found[0].iter().zip(&found[1]).zip(separations) {
            let expected = [(-x * x / 8.0).exp_m1(), 2.0 * FRAC_PI_2.sqrt() * libm::erf(x / (2.0 * SQRT_2))];
            assert!(
                [less_one, once].iter().zip(expected).all(|(a, b)| (a - b).abs() <= 2e-14 * b.abs()),
                "at {x}"
            );
        }
    }
}
