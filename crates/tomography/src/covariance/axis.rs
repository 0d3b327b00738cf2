//! One axis of a Gaussian covariance, as two rows of samples see it.

use altomo_geometry::{Interpolation, Response, Ruler, Taps};
use altomo_turbulence::Gaussian;

use super::gaussian_table::antiderivatives;

/// How the pairs of two rows of samples are listed in a table.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pairing {
    /// Samples in the first row and in the second.
    pub samples: [usize; 2],
    /// Whether pairs of one lag are alike, and share an entry.
    pub by_lag: bool,
}

impl Pairing {
    pub fn len(&self) -> usize {
        let [first, second] = self.samples;
        if self.by_lag { first + second - 1 } else { first * second }
    }

    /// Pair `(i, j)` is entry `i + offset(j)`.
    #[inline]
    pub fn offset(&self, second: usize) -> usize {
        if self.by_lag { self.samples[1] - 1 - second } else { self.samples[0] * second }
    }

    /// One pair for each entry, in order.
    fn pairs(&self) -> Vec<(usize, usize)> {
        let [first, second] = self.samples;
        match self.by_lag {
            true => (1..second).rev().map(|j| (0, j)).chain((0..first).map(|i| (i, 0))).collect(),
            false => (0..second).flat_map(|j| (0..first).map(move |i| (i, j))).collect(),
        }
    }
}

/// For each pair of responses, a column-major matrix: table entries by Gaussians.
pub(super) type Columns = Vec<Vec<f64>>;

/// The factors for a continuous layer, in closed form.
///
/// A mean is the difference of an antiderivative at two marks, so every factor is a difference of
/// the Gaussian or of its first or second antiderivative, at the separations of the marks.
pub(super) fn continuous(
    pairing: Pairing,
    rulers: [Ruler; 2],
    responses: &[[Response; 2]],
    terms: &[Gaussian],
) -> Columns {
    let marks = Pairing { samples: pairing.samples.map(|samples| samples + 1), ..pairing };
    let separations: Vec<f64> =
        marks.pairs().iter().map(|&(i, j)| rulers[0].mark(i) - rulers[1].mark(j)).collect();
    // Along a run of entries the first sample's mark moves on by one, so each difference is of two slices.
    let (length, starts): (usize, Vec<[usize; 2]>) = match pairing.by_lag {
        true => (pairing.len(), vec![[1, 0]]),
        false => (
            pairing.samples[0],
            (0..pairing.samples[1]).map(|j| [j, j + 1].map(|j| marks.offset(j))).collect(),
        ),
    };
    let mut columns = vec![vec![0.0; pairing.len() * terms.len()]; responses.len()];
    let mut values = std::array::from_fn(|_| vec![0.0; separations.len()]);
    for (index, term) in terms.iter().enumerate() {
        antiderivatives(&mut values, &separations, term.width);
        for (&responses, column) in responses.iter().zip(&mut columns) {
            let is_mean = responses.map(|response| response == Response::Mean);
            let values = &values[usize::from(is_mean[0]) + usize::from(is_mean[1])];
            let per_length =
                |side: usize, sign: f64| if is_mean[side] { sign / rulers[side].pitch } else { 1.0 };
            // Integrating over the second position, which enters negated, flips the sign.
            let scale = per_length(0, 1.0) * per_length(1, -1.0);
            for (run, starts) in column[index * pairing.len()..].chunks_mut(length).zip(&starts) {
                differences(run, responses, scale, starts.map(|start| &values[start..=start + length]));
            }
        }
    }
    columns
}

/// Overwrites a run of entries, from the values at the second sample's `own` mark and at its `next`.
#[inline]
fn differences(run: &mut [f64], responses: [Response; 2], scale: f64, [own, next]: [&[f64]; 2]) {
    let entries = run.iter_mut().zip(own.windows(2).zip(next.windows(2)));
    match responses {
        [Response::Value, Response::Value] => entries.for_each(|(out, (own, _))| *out = own[0] + 1.0),
        [Response::Value, _] => entries.for_each(|(out, (own, next))| *out = scale * (next[0] - own[0])),
        [_, Response::Value] => entries.for_each(|(out, (own, _))| *out = scale * (own[1] - own[0])),
        _ => entries.for_each(|(out, (own, next))| *out = scale * ((next[1] - next[0]) - (own[1] - own[0]))),
    }
}

/// The factors for a layer that is linear between nodes at `grid = [origin, pitch]`.
pub(super) fn on_grid(
    pairing: Pairing,
    rulers: [Ruler; 2],
    responses: &[[Response; 2]],
    terms: &[Gaussian],
    grid: [f64; 2],
) -> Columns {
    let factors = |responses: &[Response; 2]| {
        let taps =
            [0, 1].map(|side| Taps::new(rulers[side], responses[side], 1.0, grid, Interpolation::Linear));
        // Each entry as weights on distances between nodes, which all Gaussians share.
        let weights = |&(i, j): &(usize, usize)| -> Vec<(usize, f64)> {
            let (first_node, first) = taps[0].of(i);
            let (second_node, second) = taps[1].of(j);
            let nodes = |start: isize, weights: &[f64]| (start..).zip(weights.to_vec());
            let products = |(a, left): (isize, f64)| {
                nodes(second_node, second).map(move |(b, right)| (a.abs_diff(b), left * right))
            };
            nodes(first_node, first).flat_map(products).collect()
        };
        let entries: Vec<_> = pairing.pairs().iter().map(weights).collect();
        let farthest = entries.iter().flatten().map(|&(distance, _)| distance).max().unwrap_or(0);
        let mut column = Vec::with_capacity(entries.len() * terms.len());
        let distances: Vec<f64> = (0..=farthest).map(|distance| distance as f64 * grid[1]).collect();
        let mut values = std::array::from_fn(|_| vec![0.0; distances.len()]);
        for term in terms {
            antiderivatives(&mut values, &distances, term.width);
            column.extend(entries.iter().map(|entry| {
                entry.iter().map(|&(distance, weight)| weight * (values[0][distance] + 1.0)).sum::<f64>()
            }));
        }
        column
    };
    responses.iter().map(factors).collect()
}
