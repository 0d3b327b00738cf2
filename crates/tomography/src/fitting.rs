//! The commands that make the mirrors most like some wavefronts, over the weighted field.

use std::sync::OnceLock;

use altomo_geometry::{Probe, Sensor};
use altomo_numerics::dense::{self, Cholesky};
use altomo_numerics::{Claim, Context, LinearOperator, Matrix, Result, Sparse, View, ViewMut};
use rayon::prelude::*;

use crate::penalty::regularise;
use crate::{Penalty, Reconstructor, System};

/// The least-squares fit `c = (Σ_d w_d H_dᵀ H_d + εI)⁻¹ Σ_d w_d H_dᵀ s_d`.
///
/// The commands that cancel the wavefronts are its negative. Mirrors come one after another, and
/// each one's actuators row by row.
pub struct MirrorFit {
    /// The science points, whose blind modes `P` removes.
    points: Sensor,
    /// For each direction, the path `S_d` that each command adds at each science point; `H_d = P S_d`.
    responses: Vec<Sparse>,
    weights: Vec<f64>,
    normal: Cholesky,
    /// Each `H_d` as a matrix, only if a caller has asked for it.
    influences: Vec<OnceLock<Matrix>>,
    _claim: Claim,
}

impl MirrorFit {
    /// The fit of the system's mirrors, of which it must have at least one.
    pub fn new(system: &System, context: Context) -> Result<Self> {
        let counts = system.mirrors.iter().map(|mirror| mirror.mask.cells().len());
        let penalties: Vec<Penalty> = counts.map(|count| Penalty::zonal(count, Penalty::LEAST)).collect();
        Self::of_responses(system, &penalties, |target| target.response_to(&system.mirrors, context), context)
    }

    /// The fit of any mirrors, one for each penalty, that give each direction this `response` to their commands.
    pub fn of_responses(
        system: &System,
        penalties: &[Penalty],
        response: impl Fn(&Probe) -> Result<Sparse> + Sync,
        context: Context,
    ) -> Result<Self> {
        let commands: usize = penalties.iter().map(Penalty::commands).sum();
        let _claim = context.claim("the mirrors' influence functions", most_values(system, commands))?;
        let responses: Vec<Sparse> = system.targets.par_iter().map(&response).collect::<Result<_>>()?;
        let points = system.targets[0].sensor.clone();
        let modes = points.blind_basis().concat();
        let mut normal = Matrix::zeros(commands, commands);
        for (direction, (response, &weight)) in responses.iter().zip(&system.weights).enumerate() {
            context.report("fitting the mirrors", direction, responses.len())?;
            // With P = I − U Uᵀ, HᵀH = SᵀS − (SᵀU)(SᵀU)ᵀ.
            response.add_lower_gram(normal.as_mut(), weight, context)?;
            let blind = response.adjoint_times(dense::view(&modes, points.values()));
            dense::add_lower_product(normal.as_mut(), blind.as_ref(), blind.transpose(), -weight);
        }
        regularise(&mut normal, penalties)?;
        Ok(Self {
            influences: responses.iter().map(|_| OnceLock::new()).collect(),
            weights: system.weights.clone(),
            normal: Cholesky::try_new(normal, context)?,
            points,
            responses,
            _claim,
        })
    }

    /// The system with the science points that were fitted. They may keep modes that its own errors leave out.
    pub fn as_fitted(&self, system: &System) -> System {
        let target = |target: &Probe| Probe { sensor: self.points.clone(), source: target.source };
        System { targets: system.targets.iter().map(target).collect(), ..system.clone() }
    }

    /// Actuators in all.
    pub fn commands(&self) -> usize {
        self.normal.size()
    }

    /// `H_d` as a dense matrix.
    #[deprecated(note = "use `wavefronts`, which stores no matrix")]
    pub fn influence(&self, direction: usize) -> View<'_> {
        if self.influences[direction].get().is_none() {
            // Built outside `get_or_init`: a thread that waits in there could be handed this same job.
            let matrix =
                self.wavefronts(direction, Matrix::identity(self.commands(), self.commands()).as_ref());
            self.influences[direction].get_or_init(|| matrix);
        }
        self.influences[direction].wait().as_ref()
    }

    /// `H_d commands`: the mirrors' wavefronts in one direction.
    pub fn wavefronts(&self, direction: usize, commands: View) -> Matrix {
        let mut wavefronts = self.responses[direction].times(commands);
        dense::columns_mut(wavefronts.as_mut())
            .into_iter()
            .for_each(|frame| self.points.remove_blind_modes(frame));
        wavefronts
    }

    /// `H_dᵀ sums`.
    pub(crate) fn wavefronts_adjoint(&self, direction: usize, sums: View) -> Matrix {
        let mut sums = sums.to_owned();
        dense::columns_mut(sums.as_mut()).into_iter().for_each(|sum| self.points.remove_blind_modes(sum));
        self.responses[direction].adjoint_times(sums.as_ref())
    }

    /// Adds `control · H_dᵀ` to `out`: from a row for each measurement's commands to one for its
    /// wavefront, without the blind modes of the `points` that judge it.
    pub(crate) fn add_wavefront_rows(
        &self,
        mut out: ViewMut,
        direction: usize,
        points: &Sensor,
        control: View,
        context: Context,
    ) -> Result<()> {
        let response = &self.responses[direction];
        response.add_adjoint_product_after(out.as_mut(), control, context)?;
        let modes = points.blind_basis().concat();
        let modes = dense::view(&modes, points.values());
        let blind = dense::product(control, response.adjoint_times(modes).as_ref());
        dense::add_product(out, blind.as_ref(), modes.transpose(), -1.0);
        Ok(())
    }

    /// The fit to frames that hold every direction's wavefront, one after another.
    pub fn fit(&self, wavefronts: View) -> Matrix {
        let points = self.points.values();
        assert_eq!(wavefronts.nrows(), points * self.weights.len(), "a frame holds every direction");
        let mut commands = Matrix::zeros(self.commands(), wavefronts.ncols());
        for (direction, &weight) in self.weights.iter().enumerate() {
            let own = self.wavefronts_adjoint(direction, wavefronts.subrows(direction * points, points));
            dense::add_matrix(commands.as_mut(), weight, own.as_ref());
        }
        self.normal.solve(commands.as_mut());
        commands
    }

    /// The adjoint of [`fit`](Self::fit).
    pub(crate) fn fit_adjoint(&self, mut commands: Matrix) -> Matrix {
        self.normal.solve(commands.as_mut());
        let points = self.points.values();
        let mut wavefronts = Matrix::zeros(points * self.weights.len(), commands.ncols());
        for (direction, &weight) in self.weights.iter().enumerate() {
            let own = self.wavefronts(direction, commands.as_ref());
            dense::add_matrix(wavefronts.subrows_mut(direction * points, points), weight, own.as_ref());
        }
        wavefronts
    }

    /// The transpose of the matrix from measurements to fitted commands.
    pub fn transposed(
        &self,
        model: &System,
        reconstructor: &Reconstructor,
        context: Context,
    ) -> Result<Matrix> {
        context.reserve("the control matrix", 2.0 * self.commands() as f64 * model.measurements() as f64)?;
        let model = self.as_fitted(model);
        let mut control = Matrix::zeros(model.measurements(), self.commands());
        for (direction, (response, &weight)) in self.responses.iter().zip(&self.weights).enumerate() {
            context.report("control matrix", direction, self.responses.len())?;
            // This covariance holds no blind mode, so S_d serves for H_d.
            let cross = reconstructor.try_cross(&model.targets[direction..=direction], context)?;
            response.add_product_after(control.as_mut(), cross.as_ref(), weight, context)?;
        }
        self.normal.try_solve(control.as_mut().transpose_mut(), context)?;
        reconstructor.try_solved(control, context)
    }
}

/// The sparse responses, with the points and the panels of those under way, and the normal matrix.
fn most_values(system: &System, commands: usize) -> f64 {
    let in_reach: usize = system.mirrors.iter().map(|mirror| mirror.most_actuators_in_reach()).sum();
    let directions = 1.5 * system.targets.len() as f64 + 1.5 * crate::busy_threads();
    directions * system.science_points() as f64 * (in_reach + 8) as f64 + 2.0 * (commands as f64).powi(2)
}
