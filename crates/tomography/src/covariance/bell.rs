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

/// Overwrites `out` with, at each separation, a Gaussian of this `width` less one, which keeps its digits
/// where it is wide, and the Gaussian's two antiderivatives.
pub(super) fn antiderivatives(out: &mut [[f64; 3]], separations: &[f64], width: f64) {
    let table = &SERIES[..];
    for (out, &x) in out.iter_mut().zip(separations) {
        let u = x.abs() / width;
        let [less_one, integral] = if u < REACH {
            let node = (u * NODES + 0.5) as u32;
            let rest = u - f64::from(node) / NODES;
            table[node as usize]
                .iter()
                .rev()
                .fold([0.0; 2], |sums, term| [sums[0] * rest + term[0], sums[1] * rest + term[1]])
        } else {
            [-1.0, FRAC_PI_2.sqrt()]
        };
        let once = (width * integral).copysign(x);
        *out = [less_one, once, x * once + width * width * less_one];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_gives_the_functions_to_rounding() {
        let separations: Vec<f64> = (-3000..3000).map(|step| (f64::from(step) / 1000.0).powi(3)).collect();
        let mut found = vec![[0.0; 3]; separations.len()];
        antiderivatives(&mut found, &separations, 2.0);
        for ([less_one, once, _], x) in found.into_iter().zip(separations) {
            let expected = [(-x * x / 8.0).exp_m1(), 2.0 * FRAC_PI_2.sqrt() * libm::erf(x / (2.0 * SQRT_2))];
            assert!(
                [less_one, once].iter().zip(expected).all(|(a, b)| (a - b).abs() <= 2e-14 * b.abs()),
                "at {x}"
            );
        }
    }
}
