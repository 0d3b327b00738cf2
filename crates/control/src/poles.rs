//! The poles of a loop whose interaction matrix is not the true one.
//!
//! Such a loop feeds back `M = control · (true − assumed interaction)`. Each eigenvalue `μ` of `M` is a
//! loop of its own, `z − (1 − gain) = gain · μ · z · z^(−delay)`, with a fractional power interpolated.
//! With several ages, cadences or delays the modes do not decouple, and the impulse response gives the outermost pole.

use altomo_numerics::dense::{self, add_scaled, dot};
use altomo_numerics::{Complex, Context, Matrix, Random, Result, View};

use crate::Law;
use crate::law::{RateGroup, filter_pole, taps};
use crate::recursion::{Feedback, Recursion};

/// The order beyond which only the outer eigenvalues are found. Those within the unit circle cannot
/// destabilise a loop of gain one or less.
const MAX_EXACT: usize = 400;
/// Steps of Arnoldi's method, which then finds the outermost to a percent or so.
const ARNOLDI_STEPS: usize = 150;
/// No pole is looked for further out.
const MAX_RADIUS: f64 = 100.0;

/// An impulse response is followed for at most so many settling times, or until its power changes by this factor.
const MAX_SETTLING_TIMES: usize = 24;
const DECISIVE_CHANGE: f64 = 1e6;

/// The poles of a law with any multiple of one feedback.
pub(crate) struct Poles<'a> {
    law: &'a Law,
    feedbacks: &'a [Feedback],
    /// The feedback's eigenvalues, if its modes decouple.
    eigenvalues: Option<Vec<Complex>>,
    context: Context<'a>,
}

impl<'a> Poles<'a> {
    pub fn new(law: &'a Law, feedbacks: &'a [Feedback], context: Context<'a>) -> Result<Self> {
        let eigenvalues = match feedbacks {
            [] => Some(vec![]),
            [only] if law.is_uniform() && law.ages().len() == 1 => {
                Some(outer_eigenvalues(only.by_group[0].as_ref(), context)?)
            }
            _ => None,
        };
        Ok(Self { law, feedbacks, eigenvalues, context })
    }

    /// Whether the eigenvalues are known, so that each test of stability is cheap.
    pub fn are_known(&self) -> bool {
        self.eigenvalues.is_some()
    }

    /// Whether all poles are inside the unit circle, for `factor` times the feedback.
    pub fn are_stable(&self, factor: f64) -> Result<bool> {
        match &self.eigenvalues {
            Some(eigenvalues) => Ok(are_within(1.0, self.law, factor, eigenvalues)),
            None => Ok(self.growth(factor)? < 1.0),
        }
    }

    /// The modulus of the outermost pole.
    pub fn radius(&self) -> Result<f64> {
        self.eigenvalues.as_ref().map_or_else(|| self.growth(1.0), |values| Ok(radius(self.law, values)))
    }

    /// The factor by which the commands grow in a frame, over the second half of the response to a random impulse.
    fn growth(&self, factor: f64) -> Result<f64> {
        let feedbacks = Vec::from_iter(self.feedbacks.iter().map(|own| own.clone().scaled(factor)));
        let commands = feedbacks[0].by_group[0].nrows();
        let longest = feedbacks.iter().map(|own| own.delay).fold(0.0, f64::max);
        let demands = vec![Matrix::zeros(commands, 1); feedbacks[0].by_group.len()];
        let mut recursion = match Recursion::new(self.law, commands, feedbacks, longest) {
            Err(_) if self.law.is_uniform() => return Ok(MAX_RADIUS),
            recursion => recursion?,
        };
        let span = self.law.settling_frames().max(self.law.oldest() + longest as usize + 8);
        recursion.kick(Random::new(0).normal_matrix(commands, 1).col_as_slice(0));
        let mut powers: Vec<f64> = vec![];
        while powers.len() < 3
            || (powers.len() < MAX_SETTLING_TIMES
                && (powers[powers.len() - 1] / powers[1]).ln().abs() < DECISIVE_CHANGE.ln())
        {
            self.context.poll()?;
            let power = |_| {
                let command = recursion.step(&demands, 0, 1e120);
                dot(command, command)
            };
            powers.push((0..span).map(power).sum::<f64>().max(f64::MIN_POSITIVE));
            if powers[powers.len() - 1] > 1e200 {
                return Ok(MAX_RADIUS.min(1e100f64.powf(1.0 / (powers.len() * span) as f64)));
            }
        }
        let last = powers.len() - 1;
        let middle = if powers[last] > f64::MIN_POSITIVE { last / 2 } else { 0 };
        if powers[middle] == f64::MIN_POSITIVE {
            return Ok(0.0);
        }
        Ok((powers[last] / powers[middle]).powf(0.5 / ((last - middle) * span) as f64))
    }
}

/// The eigenvalues of a feedback matrix, or the outer ones of a large one.
fn outer_eigenvalues(matrix: View, context: Context) -> Result<Vec<Complex>> {
    if matrix.nrows() <= MAX_EXACT {
        return dense::eigenvalues(matrix);
    }
    dense::eigenvalues(arnoldi(matrix, context)?.as_ref())
}

/// The matrix projected on the Krylov space of a random vector. Its eigenvalues outline the spectrum on all sides.
/// faer's `partial_eigen` gives only converged eigenvalues of the largest modulus, which need not limit a loop.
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
        // Gram-Schmidt twice, since one pass loses orthogonality.
        for (index, earlier) in basis.iter().enumerate().chain(basis.iter().enumerate()) {
            let projection = dot(earlier, &next);
            hessenberg[(index, step)] += projection;
            add_scaled(&mut next, -projection, earlier);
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
pub(crate) fn are_within(radius: f64, law: &Law, factor: f64, feedbacks: &[Complex]) -> bool {
    let [(age, newer), (_, older)] = taps(law.delay());
    if feedbacks.is_empty() {
        let pole = |group: &RateGroup| filter_pole(group.gain).abs().powf(1.0 / group.cadence.period as f64);
        return law.groups(0).iter().all(|group| pole(group) < radius);
    }
    let is_within = |feedback: &Complex| {
        let loop_gain = feedback * factor * law.gain();
        // z^(age + 1) − (1 − gain) z^age − loop_gain · (newer · z + older), from the lowest power.
        let mut polynomial = vec![Complex::ZERO; age + 2];
        polynomial[age + 1] += 1.0;
        polynomial[age] -= filter_pole(law.gain());
        polynomial[1] -= loop_gain * newer;
        polynomial[0] -= loop_gain * older;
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

/// The modulus of the outermost pole.
fn radius(law: &Law, feedbacks: &[Complex]) -> f64 {
    let is_within = |radius: f64| Ok(are_within(radius, law, 1.0, feedbacks));
    bisect([MAX_RADIUS, 0.0], 40, is_within).unwrap_or(MAX_RADIUS)
}

/// Bisects for the boundary between a `good` value, where `holds` is true, and a `bad` one.
pub(crate) fn bisect(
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
            assert!((radius(&Law::new(0.4, 2.0), &[feedback]) - expected).abs() < 1e-6);
        }
    }

    #[test]
    fn the_impulse_response_of_an_old_frame_has_the_pole_of_an_equal_delay() {
        let mut feedback = Matrix::zeros(30, 60);
        feedback.subcols_mut(30, 30).copy_from(Random::new(1).normal_matrix(30, 30));
        for size in [0.1, 0.18, 0.3] {
            let mut scaled = feedback.clone();
            dense::scale(scaled.as_mut(), size);
            let law = Law::new(0.5, 2.3).with_ages(vec![0, 9]);
            let feedbacks = [Feedback { delay: 2.3, by_group: vec![scaled.clone()] }];
            let found = Poles::new(&law, &feedbacks, Context::default()).unwrap().radius().unwrap();
            let expected = radius(&Law::new(0.5, 11.3), &dense::eigenvalues(scaled.subcols(30, 30)).unwrap());
            assert!((found / expected - 1.0).abs() < 0.006, "{found} for {expected}");
        }
    }

    #[test]
    fn arnoldi_finds_the_pole_that_all_eigenvalues_give() {
        let mut matrix = Random::new(1).normal_matrix(450, 450);
        dense::scale(matrix.as_mut(), 0.06);
        let law = &Law::new(0.5, 2.3);
        let found = radius(law, &outer_eigenvalues(matrix.as_ref(), Context::default()).unwrap());
        assert!((found / radius(law, &dense::eigenvalues(matrix.as_ref()).unwrap()) - 1.0).abs() < 0.01);
    }
}
