//! The commands that make the mirrors most like some wavefronts, over the weighted field.

use altomo_geometry::{Point, Probe};
use altomo_numerics::dense::{self, Cholesky, stepwise};
use altomo_numerics::{Context, Failure, Matrix, View};
use rayon::prelude::*;

use crate::System;

/// The penalty on a command, relative to the effect of its mirror's best-seen actuator.
///
/// It settles what the field leaves open: mirrors that cancel each other, actuators barely seen,
/// and the modes that are left out of the error.
const REGULARISATION: f64 = 1e-5;
/// Science points at which a mirror is sampled between two polls.
const POINTS_AT_ONCE: usize = 256;

/// The least-squares fit `c = (Σ_d w_d H_dᵀ H_d + εI)⁻¹ Σ_d w_d H_dᵀ s_d`.
///
/// The commands that cancel the wavefronts are its negative. Mirrors come one after another, and
/// each one's actuators row by row.
pub struct MirrorFit {
    /// For each direction, `H_d`: the path that each command adds at each science point.
    influences: Vec<Matrix>,
    weights: Vec<f64>,
    normal: Cholesky,
}

impl MirrorFit {
    /// The fit of the system's mirrors, of which it must have at least one.
    pub fn new(system: &System, context: Context) -> Result<Self, Failure> {
        let counts: Vec<usize> = system.mirrors.iter().map(|mirror| mirror.mask.cells().len()).collect();
        let commands: usize = counts.iter().sum();
        let rows = system.science_points() * system.targets.len() + commands;
        context.reserve("the mirrors' influence functions", rows as f64 * commands as f64)?;
        let influence = |target| influence(system, target, commands, context);
        let influences: Vec<Matrix> = system.targets.par_iter().map(influence).collect::<Result<_, _>>()?;
        let mut normal = Matrix::zeros(commands, commands);
        for (direction, (influence, &weight)) in influences.iter().zip(&system.weights).enumerate() {
            context.report("fitting the mirrors", direction, influences.len())?;
            stepwise::add_lower_product(
                normal.as_mut(),
                influence.transpose(),
                influence.as_ref(),
                weight,
                context,
            )?;
        }
        let mut first = 0;
        for (mirror, count) in counts.into_iter().enumerate() {
            let best = (first..first + count).map(|index| normal[(index, index)]).fold(0.0, f64::max);
            if best == 0.0 {
                return Err(Failure::Invalid(format!(
                    "mirror {} changes no science wavefront: check its pitch, shift and mask",
                    mirror + 1
                )));
            }
            (first..first + count).for_each(|index| normal[(index, index)] += REGULARISATION * best);
            first += count;
        }
        Ok(Self { influences, weights: system.weights.clone(), normal: Cholesky::try_new(normal, context)? })
    }

    /// Actuators in all.
    pub fn commands(&self) -> usize {
        self.normal.size()
    }

    /// `H_d`.
    pub fn influence(&self, direction: usize) -> View<'_> {
        self.influences[direction].as_ref()
    }

    /// The fit to frames that hold every direction's wavefront, one after another.
    pub fn fit(&self, wavefronts: View) -> Matrix {
        let points = self.influences[0].nrows();
        let mut commands = Matrix::zeros(self.commands(), wavefronts.ncols());
        for (direction, (influence, &weight)) in self.influences.iter().zip(&self.weights).enumerate() {
            dense::add_product(
                commands.as_mut(),
                influence.transpose(),
                wavefronts.subrows(direction * points, points),
                weight,
            );
        }
        self.normal.solve(commands.as_mut());
        commands
    }

    /// The adjoint of [`fit`](Self::fit).
    pub(crate) fn fit_adjoint(&self, mut commands: Matrix) -> Matrix {
        self.normal.solve(commands.as_mut());
        let points = self.influences[0].nrows();
        let mut wavefronts = Matrix::zeros(points * self.influences.len(), commands.ncols());
        for (direction, (influence, &weight)) in self.influences.iter().zip(&self.weights).enumerate() {
            dense::add_product(
                wavefronts.subrows_mut(direction * points, points),
                influence.as_ref(),
                commands.as_ref(),
                weight,
            );
        }
        wavefronts
    }

    /// The transpose of the matrix from measurements to fitted commands.
    pub fn transposed(
        &self,
        model: &System,
        reconstructor: &crate::Reconstructor,
        context: Context,
    ) -> Result<Matrix, Failure> {
        context.reserve("the control matrix", 2.0 * self.commands() as f64 * model.measurements() as f64)?;
        let mut commands = Matrix::zeros(self.commands(), model.measurements());
        for (direction, (influence, &weight)) in self.influences.iter().zip(&self.weights).enumerate() {
            context.report("control matrix", direction, self.influences.len())?;
            let cross = reconstructor.try_cross(&model.targets[direction..=direction], context)?;
            stepwise::add_product(
                commands.as_mut(),
                influence.transpose(),
                cross.transpose(),
                weight,
                context,
            )?;
        }
        self.normal.try_solve(commands.as_mut(), context)?;
        reconstructor.try_solved(commands.transpose().to_owned(), context)
    }
}

fn influence(system: &System, target: &Probe, commands: usize, context: Context) -> Result<Matrix, Failure> {
    let sensor = &target.sensor;
    let mut first = 0;
    let mut influence = Matrix::zeros(sensor.values(), commands);
    for mirror in &system.mirrors {
        let footprint = target.source.footprint(mirror.height).expect("science targets are at infinity");
        let points: Vec<Point> =
            sensor.mask().cells().iter().map(|&cell| footprint.place(sensor.centre(cell))).collect();
        let actuators = mirror.mask.cells().len();
        for (part, points) in points.chunks(POINTS_AT_ONCE).enumerate() {
            context.poll()?;
            let mut own = influence.submatrix_mut(part * POINTS_AT_ONCE, first, points.len(), actuators);
            own.copy_from(mirror.influence_at(points));
        }
        first += actuators;
    }
    dense::columns_mut(influence.as_mut()).into_iter().for_each(|column| sensor.hide(column));
    Ok(influence)
}
