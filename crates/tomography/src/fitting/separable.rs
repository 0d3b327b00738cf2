//! Mirrors with Gaussian influence functions that are aligned with the science points.
//!
//! A shape is then a function of x times one of y, so a mirror's wavefront is two small matrix products,
//! and so is the inner product of every two shapes over the pupil.

use altomo_geometry::{Kind, Mask, Mirror, Probe};
use altomo_numerics::dense::{self, add_product_serial, view, view_mut};
use altomo_numerics::{Context, LinearOperator, Matrix, Result, Sparse, View, ViewMut};

/// Two shapes' overlap along an axis, relative to the greatest, below which it is lost in rounding.
const MIN_OVERLAP: f64 = 1e-16;

pub(super) struct Separable {
    points: Mask,
    parts: Vec<Part>,
}

/// One mirror.
struct Part {
    /// Along x and y: points by actuators.
    factors: [Matrix; 2],
    /// The command of each cell of its grid, row by row, counted over all mirrors.
    commands: Vec<Option<usize>>,
}

impl Part {
    fn across(&self) -> usize {
        self.factors[0].ncols()
    }

    /// Along one axis, its actuators and another's that overlap, and the products of their shapes.
    fn overlaps(&self, other: &Self, axis: usize) -> (Vec<[usize; 2]>, Matrix) {
        let [own, other] = [self, other].map(|part| &part.factors[axis]);
        let sums = dense::product(own.transpose(), other.as_ref());
        let floor = MIN_OVERLAP * sums.norm_max();
        let all = (0..other.ncols()).flat_map(|second| (0..own.ncols()).map(move |first| [first, second]));
        let pairs: Vec<[usize; 2]> =
            all.filter(|&[first, second]| sums[(first, second)].abs() > floor).collect();
        let product =
            |point: usize, pair: usize| own[(point, pairs[pair][0])] * other[(point, pairs[pair][1])];
        let products = Matrix::from_fn(own.nrows(), pairs.len(), product);
        (pairs, products)
    }
}

impl Separable {
    /// For mirrors, each with the cell of each of its commands.
    pub fn new(target: &Probe, mirrors: &[(&Mirror, &[[usize; 2]])]) -> Option<Self> {
        let Probe { sensor, source } = target;
        (sensor.kind() == Kind::Wavefront && sensor.rotation() == 0.0).then_some(())?;
        let mut next = 0..;
        let part = |&(mirror, cells): &(&Mirror, &[[usize; 2]])| {
            let across = mirror.mask.across();
            let mut commands = vec![None; across * across];
            cells.iter().for_each(|[x, y]| commands[y * across + x] = next.next());
            Some(Part { factors: mirror.factors(sensor.rulers(source.footprint(mirror.height)?))?, commands })
        };
        Some(Self { parts: mirrors.iter().map(part).collect::<Option<_>>()?, points: sensor.mask().clone() })
    }

    /// Adds `factor` times the inner product of every two commands' paths to the lower triangle of `out`.
    pub fn add_lower_gram(&self, out: ViewMut, factor: f64, context: Context) -> Result<()> {
        let side = self.points.across();
        let mut pupil = vec![0.0; side * side];
        self.points.spread(&mut pupil, &vec![factor; self.points.cells().len()]);
        let mut columns = dense::columns_mut(out);
        for (index, first) in self.parts.iter().enumerate() {
            for second in &self.parts[..=index] {
                context.poll()?;
                let [(x_pairs, x), (y_pairs, y)] = [0, 1].map(|axis| first.overlaps(second, axis));
                let sums =
                    dense::product(x.transpose(), dense::product(view(&pupil, side), y.as_ref()).as_ref());
                for (pair, [first_y, second_y]) in y_pairs.into_iter().enumerate() {
                    let rows = &first.commands[first_y * first.across()..];
                    let others = &second.commands[second_y * second.across()..];
                    for (&[first_x, second_x], sum) in x_pairs.iter().zip(sums.col_as_slice(pair)) {
                        match (rows[first_x], others[second_x]) {
                            (Some(row), Some(column)) if row >= column => columns[column][row] += sum,
                            _ => {}
                        }
                    }
                }
            }
        }
        Ok(())
    }

    pub fn to_sparse(&self) -> Sparse {
        let reached = |factors: &Matrix, point: usize| {
            Vec::from_iter(factors.row(point).iter().copied().enumerate().filter(|(_, share)| *share != 0.0))
        };
        let row = |&[x, y]: &[usize; 2]| {
            let mut entries = vec![];
            for part in &self.parts {
                let along_x = reached(&part.factors[0], x);
                for (line, share) in reached(&part.factors[1], y) {
                    let commands = &part.commands[line * part.across()..];
                    entries.extend(
                        along_x.iter().filter_map(|&(cell, path)| Some((commands[cell]?, path * share))),
                    );
                }
            }
            entries
        };
        Sparse::new(self.shape().1, self.points.cells().iter().map(row))
    }
}

impl LinearOperator for Separable {
    fn shape(&self) -> (usize, usize) {
        (self.points.cells().len(), self.parts.iter().flat_map(|part| &part.commands).flatten().count())
    }

    fn apply(&self, out: ViewMut, commands: View) {
        let side = self.points.across();
        dense::map_columns(out, commands, |out, commands| {
            let mut image = vec![0.0; side * side];
            for part @ Part { factors: [x, y], .. } in &self.parts {
                let grid =
                    Vec::from_iter(part.commands.iter().map(|own| own.map_or(0.0, |own| commands[own])));
                let mut half = Matrix::zeros(side, part.across());
                add_product_serial(half.as_mut(), x.as_ref(), view(&grid, part.across()), 1.0);
                add_product_serial(view_mut(&mut image, side), half.as_ref(), y.transpose(), 1.0);
            }
            self.points.collect(out, &image);
        });
    }

    fn apply_adjoint(&self, out: ViewMut, sums: View) {
        let side = self.points.across();
        dense::map_columns(out, sums, |out, sums| {
            let mut image = vec![0.0; side * side];
            self.points.spread(&mut image, sums);
            for part @ Part { factors: [x, y], .. } in &self.parts {
                let mut half = Matrix::zeros(side, part.across());
                let mut grid = vec![0.0; part.commands.len()];
                add_product_serial(half.as_mut(), view(&image, side), y.as_ref(), 1.0);
                add_product_serial(view_mut(&mut grid, part.across()), x.transpose(), half.as_ref(), 1.0);
                for (command, sum) in part.commands.iter().zip(grid) {
                    command.inspect(|&command| out[command] = sum);
                }
            }
        });
    }
}
