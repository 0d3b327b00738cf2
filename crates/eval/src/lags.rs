//! Square maps by the separation (lag) of two pupil points: x by y, with zero in the middle.

use altomo_numerics::{Matrix, dense};

/// Nodes on each side of a polynomial's centre.
const REACH: isize = 4;

/// `rows · map · rowsᵀ`: the same weights along x and along y.
pub(crate) fn along_both(rows: &Matrix, map: &Matrix) -> Matrix {
    dense::product(dense::product(rows.as_ref(), map.as_ref()).as_ref(), rows.transpose())
}

/// The weights that interpolate a map of this `side` at some positions, counted in lags.
///
/// Lagrange's polynomials about the two nearest nodes are blended. One alone would have a kink at no lag, which
/// would throw light into an image's far halo.
pub(crate) fn interpolating(side: usize, positions: &[f64]) -> Matrix {
    let middle = (side / 2) as isize;
    let mut weights = Matrix::zeros(positions.len(), side);
    for (row, &position) in positions.iter().enumerate() {
        let past = position - position.floor();
        let of_next = past * past * (3.0 - 2.0 * past);
        for (centre, share) in (position.floor() as isize..).zip([1.0 - of_next, of_next]) {
            let nodes = centre - REACH..=centre + REACH;
            for node in nodes.clone() {
                let others = nodes.clone().filter(|&other| other != node);
                let weight: f64 =
                    others.map(|other| (position - other as f64) / (node - other) as f64).product();
                weights[(row, (node + middle).clamp(0, 2 * middle) as usize)] += share * weight;
            }
        }
    }
    weights
}

/// The mean at each lag, from its `sums` over so many `pairs`. A lag with none takes that of a shorter one.
pub(crate) fn means(sums: &Matrix, pairs: &Matrix) -> Matrix {
    let middle = sums.nrows() / 2;
    Matrix::from_fn(sums.nrows(), sums.ncols(), |x, y| {
        let shorter = |step: usize| {
            let share = step as f64 / middle.max(1) as f64;
            [x, y].map(|lag| (middle as f64 + share * (lag as f64 - middle as f64)).round() as usize).into()
        };
        let mut lags = (0..=middle).rev().map(shorter);
        lags.find(|&lag: &(usize, usize)| pairs[lag] > 0.5).map_or(0.0, |lag| sums[lag] / pairs[lag])
    })
}

/// [`means`] with long lags averaged over their neighbours, which takes the speckles of a few frames out of an
/// image.
pub(crate) fn smooth_means(sums: &Matrix, pairs: &Matrix) -> Matrix {
    let side = sums.nrows();
    let width = side as f64 / 80.0;
    let blur = Matrix::from_fn(side, side, |a, b| {
        (-(0.5 * (a.abs_diff(b) as f64 / width).powi(2)).min(100.0)).exp()
    });
    let [sharp, smooth] = [means(sums, pairs), means(&along_both(&blur, sums), &along_both(&blur, pairs))];
    Matrix::from_fn(side, side, |x, y| {
        let lag = (x.abs_diff(side / 2) as f64).hypot(y.abs_diff(side / 2) as f64);
        let kept = (-(lag / (8.0 * width)).powi(4).min(100.0)).exp();
        kept * sharp[(x, y)] + (1.0 - kept) * smooth[(x, y)]
    })
}
