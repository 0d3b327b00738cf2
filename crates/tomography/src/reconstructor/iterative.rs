//! `Σ⁻¹` applied by conjugate gradients, without its matrix.
//!
//! Identical sensors are solved for by covariance maps, many times as fast as through layer grids. A few
//! tip-tilt or low-order sensors beside them would prevent that, and their high signal-to-noise ratio would
//! slow conjugate gradients. So they form a border to the matrix, which a Schur complement eliminates once.

use std::ops::Range;

use altomo_geometry::{Kind, Probe};
use altomo_numerics::dense::{self, Cholesky};
use altomo_numerics::{Context, Failure, Matrix, Result, View, ViewMut};
use altomo_solvers::SystemSolver;

use crate::kernels::{LayerGrids, Side, matrix_free_values, numbered};
use crate::likeness::split_off_border;
use crate::model::OwnedModel;
use crate::probes::value_indices;
use crate::{Layering, System, ranges};

/// The squared residual, relative to `yᵀz`, of the solves that all later ones rest on: the border's and the sodium
/// focus's. It is small because the other sensors can predict all but a thousandth of a border.
pub(super) const SETUP_TOLERANCE: f64 = 1e-6;
/// The noise floor of slope sensors that are rotated against each other, as a share of the slopes' rms. They
/// share no exact spectrum, so the iterations grow with their signal-to-noise ratio.
const MIN_NOISE_IF_ROTATED: f64 = 0.05;

pub(super) struct IterativeInverse {
    /// The values whose noise is raised, and by what factor.
    raised: Vec<(Range<usize>, f64)>,
    body: Body,
    border: Option<Border>,
}

type Solver<'a> = Box<dyn SystemSolver + 'a>;

self_cell::self_cell!(
    struct Body {
        owner: OwnedModel,
        #[covariant]
        dependent: Solver,
    }
);

/// With `Σ = [A B; Bᵀ D]`: the indices of `A`'s values and of `D`'s, `A⁻¹B`, and `D − BᵀA⁻¹B`.
struct Border {
    indices: [Vec<usize>; 2],
    predictor: Matrix,
    complement: Cholesky,
}

/// The peak memory, in `f64` values, of a model's matrix-free inverse while it solves for a few frames.
pub(crate) fn iterative_values(model: &System) -> f64 {
    let model = &with_noise_floor(model);
    let (heights, _) = model.occupied();
    let Some([body, border]) = split_off_border(model) else {
        return matrix_free_values(model, &heights, Layering::Continuous);
    };
    matrix_free_values(&model.with_guides(&body), &heights, Layering::Continuous)
        + LayerGrids::max_values(model, &[], &heights, Layering::Continuous)
        + 5.0 * (model.measurements() * model.with_guides(&border).measurements()) as f64
}

impl IterativeInverse {
    /// Prepares for about so many solves.
    pub fn new(stated: &System, solves: usize, context: Context) -> Result<Self> {
        let model = with_noise_floor(stated);
        let factors = model.noise.iter().zip(&stated.noise).map(|(own, stated)| own / stated);
        let raised = Vec::from_iter(ranges(&model.guides).into_iter().zip(factors).filter(|own| own.1 > 1.0));
        let bordered = |guides: [Vec<usize>; 2]| {
            let solves = solves + 2 * model.with_guides(&guides[1]).measurements();
            let body = body(model.with_guides(&guides[0]), solves, context)?;
            Ok((Some(Border::new(&model, &guides, &body, context)?), body))
        };
        let (border, body) = match split_off_border(&model).map(bordered) {
            // The border comes through grids. If the body all but predicts it, only grids agree with it well enough.
            None | Some(Err(Failure::Singular)) => (None, body(model, solves, context)?),
            Some(parts) => parts?,
        };
        Ok(Self { raised, body, border })
    }

    /// Improves `z` towards `Σ⁻¹ y`, as [`SystemSolver::solve`] does.
    pub fn solve(&self, mut z: ViewMut, y: View, tolerance: f64, context: Context) -> Result<()> {
        if self.raised.is_empty() {
            return self.solve_in_own_units(z, y, tolerance, context);
        }
        let scale = |mut matrix: ViewMut, power: i32| {
            for (rows, factor) in &self.raised {
                dense::scale(matrix.as_mut().get_mut(rows.clone(), ..), factor.powi(power));
            }
        };
        let mut y = y.to_owned();
        scale(y.as_mut(), -1);
        scale(z.as_mut(), 1);
        let outcome = self.solve_in_own_units(z.as_mut(), y.as_ref(), tolerance, context);
        scale(z, -1);
        outcome
    }

    /// [`solve`](Self::solve) in units of the raised noise.
    fn solve_in_own_units(&self, mut z: ViewMut, y: View, tolerance: f64, context: Context) -> Result<()> {
        let solver = self.body.borrow_dependent();
        let Some(Border { indices, predictor, complement }) = &self.border else {
            return solver.solve(z, y, tolerance, context).map(drop);
        };
        let [seen, mut innovation] = indices.each_ref().map(|indices| rows(y, indices));
        let [mut solved, guess] = indices.each_ref().map(|indices| rows(z.as_ref(), indices));
        dense::add_product(solved.as_mut(), predictor.as_ref(), guess.as_ref(), 1.0);
        solver.solve(solved.as_mut(), seen.as_ref(), tolerance, context)?;
        dense::add_product(innovation.as_mut(), predictor.transpose(), seen.as_ref(), -1.0);
        complement.solve(innovation.as_mut());
        dense::add_product(solved.as_mut(), predictor.as_ref(), innovation.as_ref(), -1.0);
        for (part, indices) in [solved, innovation].iter().zip(indices) {
            for (row, &index) in part.row_iter().zip(indices) {
                z.as_mut().row_mut(index).copy_from(row);
            }
        }
        Ok(())
    }
}

fn with_noise_floor(model: &System) -> System {
    let floored = |(Probe { sensor, .. }, &noise): (&Probe, &f64)| {
        let is_rotated = |Probe { sensor: other, .. }: &Probe| {
            [sensor.kind(), other.kind()] == [Kind::Slopes; 2] && other.rotation() != sensor.rotation()
        };
        match model.guides.iter().any(is_rotated) {
            true => noise.max(MIN_NOISE_IF_ROTATED * model.signal_across_cell(sensor).sqrt()),
            false => noise,
        }
    };
    System { noise: model.guides.iter().zip(&model.noise).map(floored).collect(), ..model.clone() }
}

fn body(model: System, solves: usize, context: Context) -> Result<Body> {
    let (heights, fractions) = model.occupied();
    Body::try_new(OwnedModel::at(model, &heights, context)?, |layers| {
        let mut solver = layers.kernels().system(&fractions, context)?;
        solver.prepare_for(solves, context)?;
        Ok(solver)
    })
}

fn rows(matrix: View, indices: &[usize]) -> Matrix {
    Matrix::from_fn(indices.len(), matrix.ncols(), |row, column| matrix[(indices[row], column)])
}

impl Border {
    fn new(model: &System, guides: &[Vec<usize>; 2], body: &Body, context: Context) -> Result<Self> {
        let indices = guides.each_ref().map(|guides| value_indices(&model.guides, guides));
        let count = indices[1].len();
        let (heights, fractions) = model.occupied();
        let units =
            Matrix::from_fn(model.measurements(), count, |row, column| f64::from(row == indices[1][column]));
        let grids = LayerGrids::new(model, &[], &heights, Layering::Continuous, context)?;
        let columns =
            grids.product(&numbered(&fractions), Side::Guides, units.as_ref(), Side::Guides, context)?;
        let [cross, mut complement] = indices.each_ref().map(|indices| rows(columns.as_ref(), indices));
        (0..count).for_each(|value| complement[(value, value)] += 1.0);

        // The tolerance is of all the columns together, so none may dwarf another.
        let sizes: Vec<f64> = (0..count).map(|value| complement[(value, value)].sqrt()).collect();
        let scaled = |matrix: &Matrix, power: i32| {
            Matrix::from_fn(matrix.nrows(), count, |row, column| {
                matrix[(row, column)] * sizes[column].powi(power)
            })
        };
        let mut predictor = Matrix::zeros(cross.nrows(), count);
        let wanted = scaled(&cross, -1);
        let solver = body.borrow_dependent();
        let residual = solver.solve(predictor.as_mut(), wanted.as_ref(), SETUP_TOLERANCE, context.quiet())?;
        let predictor = scaled(&predictor, 1);
        // With the solver's residual, this is the exact variance of what that predictor misses.
        dense::add_product(complement.as_mut(), cross.transpose(), predictor.as_ref(), -1.0);
        dense::add_product(complement.as_mut(), predictor.transpose(), scaled(&residual, 1).as_ref(), -1.0);
        Ok(Self { indices, predictor, complement: Cholesky::new(complement)? })
    }
}
