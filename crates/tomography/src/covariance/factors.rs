//! Tables as sums of outer products, one for each Gaussian.

use altomo_numerics::dense::{add_product_serial, dot, view, view_mut};

/// An entry that is a smaller share of its column's largest is rounding, or the far tail of a Gaussian.
const NEGLIGIBLE: f64 = 1e-12;
/// A Gaussian is narrow if it reaches a smaller share of a table's entries.
const NARROW: f64 = 0.08;
/// In a smaller table, finding those entries costs more than it saves.
const MIN_SIDE: usize = 48;

/// One layer's covariance tables, each as `X Yᵀ` with a column for each Gaussian that counts.
#[derive(Default)]
pub struct Factors(Vec<Table>);

struct Table {
    side: usize,
    wide: [Vec<f64>; 2],
    narrow: Vec<Patch>,
}

/// The rows of `X` and `Y` that some narrow Gaussians reach.
struct Patch {
    indices: [Vec<usize>; 2],
    factors: [Vec<f64>; 2],
}

impl Factors {
    /// From each table's `X` and `Y`, whose columns are `side` long and go from the widest Gaussian on.
    pub(super) fn new(side: usize, tables: impl Iterator<Item = [Vec<f64>; 2]>) -> Self {
        Self(tables.map(|factors| Table::new(side, factors)).collect())
    }

    /// The factors of the sum of two sets of tables.
    pub(super) fn joined(mut self, other: Self) -> Self {
        for (own, other) in self.0.iter_mut().zip(other.0) {
            own.wide.iter_mut().zip(other.wide).for_each(|(own, other)| own.extend(other));
            own.narrow.extend(other.narrow);
        }
        self
    }

    /// Adds `weight` times the tables to `out`.
    pub(super) fn add_to(&self, out: &mut [Vec<f64>], weight: f64) {
        for (out, Table { side, wide, narrow }) in out.iter_mut().zip(&self.0) {
            add_outer(out, [*side; 2], wide, weight);
            for patch in narrow {
                let shape = patch.indices.each_ref().map(Vec::len);
                let mut values = vec![0.0; shape[0] * shape[1]];
                add_outer(&mut values, shape, &patch.factors, weight);
                patch.entries(*side).zip(values).for_each(|(entry, value)| out[entry] += value);
            }
        }
    }

    /// The inner product of the tables with `weights`.
    pub(crate) fn trace(&self, weights: &[Vec<f64>]) -> f64 {
        let of_table = |(weights, Table { side, wide, narrow }): (&Vec<f64>, &Table)| {
            let of_patch = |patch: &Patch| {
                let own: Vec<f64> = patch.entries(*side).map(|entry| weights[entry]).collect();
                inner(&own, patch.indices.each_ref().map(Vec::len), &patch.factors)
            };
            inner(weights, [*side; 2], wide) + narrow.iter().map(of_patch).sum::<f64>()
        };
        weights.iter().zip(&self.0).map(of_table).sum()
    }
}

impl Table {
    fn new(side: usize, mut wide: [Vec<f64>; 2]) -> Self {
        let terms = Vec::from_iter(0..wide[0].len() / side);
        let reached = |term: usize| wide.each_ref().map(|factor| reached(&factor[term * side..][..side]));
        let is_wide = |&term: &usize| {
            reached(term).iter().map(|indices| indices.len() as f64 / side as f64).product::<f64>() > NARROW
        };
        let count = if side < MIN_SIDE { terms.len() } else { terms.partition_point(is_wide) };
        let patch = Patch::new(side, wide.each_mut().map(|factor| factor.split_off(count * side)));
        wide.iter_mut().for_each(Vec::shrink_to_fit);
        Self { side, wide, narrow: Vec::from_iter(patch) }
    }
}

impl Patch {
    /// `None` if these columns reach no entry.
    fn new(side: usize, full: [Vec<f64>; 2]) -> Option<Self> {
        let indices = full.each_ref().map(|factor| {
            let mut indices: Vec<usize> = factor.chunks(side).flat_map(reached).collect();
            indices.sort_unstable();
            indices.dedup();
            indices
        });
        let factors = [0, 1].map(|axis| {
            let columns = full[axis].chunks(side);
            columns.flat_map(|column| indices[axis].iter().map(|&position| column[position])).collect()
        });
        indices.iter().all(|indices| !indices.is_empty()).then_some(Self { indices, factors })
    }

    /// The indices of the patch's entries in a table.
    fn entries(&self, side: usize) -> impl Iterator<Item = usize> {
        self.indices[1].iter().flat_map(move |y| self.indices[0].iter().map(move |x| y * side + x))
    }
}

/// The indices of a column's entries that count.
fn reached(column: &[f64]) -> Vec<usize> {
    let floor = NEGLIGIBLE * column.iter().fold(0.0, |max, value| value.abs().max(max));
    (0..column.len()).filter(|&position| column[position].abs() > floor).collect()
}

fn add_outer(out: &mut [f64], [width, height]: [usize; 2], [x, y]: &[Vec<f64>; 2], weight: f64) {
    add_product_serial(view_mut(out, width), view(x, width), view(y, height).transpose(), weight);
}

fn inner(weights: &[f64], [width, height]: [usize; 2], [x, y]: &[Vec<f64>; 2]) -> f64 {
    let mut product = vec![0.0; x.len()];
    add_product_serial(view_mut(&mut product, width), view(weights, width), view(y, height), 1.0);
    dot(&product, x)
}

#[cfg(test)]
mod tests {
    use altomo_numerics::Random;

    use super::*;

    #[test]
    fn patches_give_the_plain_product() {
        const SIDE: usize = 70;
        // The last ones fall between the entries, and reach none.
        let gaussians = |centre: f64| -> Vec<f64> {
            let value = |index: usize| {
                let width = 30.0 * 0.6f64.powi((index / SIDE) as i32);
                (-0.5 * (((index % SIDE) as f64 - centre) / width).powi(2)).exp()
            };
            (0..20 * SIDE).map(value).collect()
        };
        let parts = [[gaussians(20.3), gaussians(50.0)], [gaussians(-2.0), gaussians(7.5)]];
        let [first, second] = parts.clone().map(|part| Factors::new(SIDE, [part].into_iter()));
        let factors = first.joined(second);
        assert_eq!(factors.0[0].narrow.len(), 2);

        let mut expected = vec![0.0; SIDE * SIDE];
        parts.iter().for_each(|part| add_outer(&mut expected, [SIDE; 2], part, 1.0));
        let mut found = [vec![0.0; SIDE * SIDE]];
        factors.add_to(&mut found, 1.0);
        assert!(found[0].iter().zip(&expected).all(|(found, expected)| (found - expected).abs() < 1e-11));
        let weights = [Random::new(1).normal_matrix(SIDE * SIDE, 1).col_as_slice(0).to_vec()];
        assert!((factors.trace(&weights) - dot(&weights[0], &expected)).abs() < 1e-9);
    }
}
