//! The least-squares fit of the deformable mirrors to wavefronts, over the weighted field.

mod paths;
mod relaxation;
mod separable;

use std::ops::Range;
use std::sync::Arc;

use altomo_geometry::{Mirror, Probe, Sensor, Source};
use altomo_numerics::dense::{self, Cholesky};
use altomo_numerics::{Claim, Context, Matrix, Result, View};
use rayon::prelude::*;

pub use self::paths::Paths;
use crate::covariance::Covariance;
use crate::penalty::regularise;
use crate::{Layering, Penalty, Reconstructor, System};

const BLIND_MODES_AT_ONCE: usize = 128;

/// The least-squares fit `c = (Σ_d w_d H_dᵀ H_d + εI)⁻¹ Σ_d w_d H_dᵀ s_d`.
///
/// The commands that cancel the wavefronts are its negative. Mirrors come one after another, and
/// each one's actuators row by row.
#[derive(Clone)]
pub struct MirrorFit {
    fitted: Arc<Responses>,
    /// The responses at the points where errors are judged, which by default are the fitted ones.
    judged: Arc<Responses>,
    /// The directions that were fitted, and their weights.
    sources: Vec<Source>,
    weights: Vec<f64>,
    normal: Arc<Cholesky>,
    _claim: Arc<Claim>,
}

/// For each direction, the path `S_d` that each command adds at some points. `H_d = P S_d`, where `P`
/// removes their blind modes.
struct Responses {
    points: Sensor,
    paths: Vec<Paths>,
    _claim: Claim,
}

impl Responses {
    fn new(
        system: &System,
        response: impl Fn(&Probe) -> Result<Paths> + Sync,
        context: Context,
    ) -> Result<Self> {
        let _claim = context.claim("the mirrors' influence functions", max_values(system))?;
        let paths = system.targets.par_iter().map(&response).collect::<Result<_>>()?;
        Ok(Self { points: system.targets[0].sensor.clone(), paths, _claim })
    }

    /// `H_d commands`.
    fn times(&self, direction: usize, commands: View) -> Matrix {
        self.without_blind_modes(self.paths[direction].operator().times(commands))
    }

    /// `H_dᵀ sums`.
    fn adjoint_times(&self, direction: usize, sums: View) -> Matrix {
        self.paths[direction].operator().adjoint_times(self.without_blind_modes(sums.to_owned()).as_ref())
    }

    fn without_blind_modes(&self, mut frames: Matrix) -> Matrix {
        for frame in dense::columns_mut(frames.as_mut()) {
            self.points.remove_blind_modes(frame);
        }
        frames
    }

    /// `Σ_d w_d C_ys H_d`, for a model that has these points and directions.
    fn cross(
        &self,
        model: &System,
        covariance: &Covariance,
        commands: usize,
        context: Context,
    ) -> Result<Matrix> {
        let mut sum = context.zeros("the control matrix", model.measurements(), commands)?;
        let layers = model.occupied_layers();
        for (direction, (response, &weight)) in self.paths.iter().zip(&model.weights).enumerate() {
            context.report("control matrix", direction, self.paths.len())?;
            // This covariance holds no blind mode, so S_d serves for H_d.
            let entries = response.entries();
            let target = &model.targets[direction..=direction];
            let blocks =
                dense::row_blocks_mut(sum.as_mut(), model.guides.iter().map(|own| own.sensor.values()));
            blocks.into_par_iter().enumerate().with_max_len(1).try_for_each(|(guide, rows)| {
                let cross = covariance.between(&model.guides[guide..=guide], target, &layers, context)?;
                entries.add_product_after(rows, cross.as_ref(), weight, context)
            })?;
        }
        Ok(sum)
    }

    /// `U` and `S_dᵀ U`, where `P = I − U Uᵀ`.
    fn blind(&self, direction: usize) -> (Matrix, Matrix) {
        let modes = dense::view(&self.points.blind_basis().concat(), self.points.values()).to_owned();
        let commands = self.paths[direction].operator().adjoint_times(modes.as_ref());
        (modes, commands)
    }
}

impl MirrorFit {
    /// The fit of the system's own mirrors, of which it must have at least one.
    pub fn new(system: &System, context: Context) -> Result<Self> {
        let counts = system.mirrors.iter().map(|mirror| mirror.mask.cells().len());
        let penalties: Vec<Penalty> =
            counts.map(|count| Penalty::zonal(count, Penalty::MIN_STRENGTH)).collect();
        let cells: Vec<_> = system.mirrors.iter().map(|mirror| (mirror, mirror.mask.cells())).collect();
        let response = |target: &Probe| match Paths::separable(target, &cells) {
            Some(paths) => Ok(paths),
            None => Ok(target.response_to(&system.mirrors, context)?.into()),
        };
        Self::of_responses(system, &penalties, response, context)
    }

    /// The fit of any mirrors, one for each penalty, that give each direction this `response` to their commands.
    pub fn of_responses(
        system: &System,
        penalties: &[Penalty],
        response: impl Fn(&Probe) -> Result<Paths> + Sync,
        context: Context,
    ) -> Result<Self> {
        let commands: usize = penalties.iter().map(|penalty| penalty.commands).sum();
        let _claim = context.claim("the mirrors' fit", 2.0 * (commands as f64).powi(2))?;
        let fitted = Arc::new(Responses::new(system, response, context)?);
        let mut normal = Matrix::zeros(commands, commands);
        let mut blind = vec![];
        for (direction, (paths, &weight)) in fitted.paths.iter().zip(&system.weights).enumerate() {
            context.report("fitting the mirrors", direction, system.weights.len())?;
            paths.add_lower_gram(normal.as_mut(), weight, context)?;
            let (_, modes) = fitted.blind(direction);
            blind.extend(modes.col_iter().flat_map(|mode| mode.iter()).map(|x| x * weight.sqrt()));
            // HᵀH = SᵀS − (SᵀU)(SᵀU)ᵀ. Each such update passes over the whole matrix, so many go together.
            if blind.len() > BLIND_MODES_AT_ONCE * commands || direction + 1 == system.weights.len() {
                let modes = dense::view(&blind, commands);
                dense::add_lower_product(normal.as_mut(), modes, modes.transpose(), -1.0);
                blind.clear();
            }
        }
        let cross = |context: Context| {
            fitted.cross(system, &Covariance::new(system, Layering::Continuous), commands, context)
        };
        let factor = relaxation::factor(system, cross, &normal, penalties, context)?;
        regularise(&mut normal, penalties, factor)?;
        Ok(Self {
            sources: system.targets.iter().map(|target| target.source).collect(),
            weights: system.weights.clone(),
            normal: Arc::new(Cholesky::new_in_steps(normal, context)?),
            judged: fitted.clone(),
            fitted,
            _claim: Arc::new(_claim),
        })
    }

    /// Keeps the fit, but gives its [`wavefronts`](Self::wavefronts) and its errors at another system's science
    /// points and directions.
    pub fn judged_at(
        self,
        system: &System,
        response: impl Fn(&Probe) -> Result<Paths> + Sync,
        context: Context,
    ) -> Result<Self> {
        Ok(Self { judged: Arc::new(Responses::new(system, response, context)?), ..self })
    }

    /// The system with the science points and directions that were fitted.
    pub fn as_fitted(&self, system: &System) -> System {
        let targets = self.sources.iter().map(|&source| Probe { sensor: self.fitted.points.clone(), source });
        System { targets: targets.collect(), weights: self.weights.clone(), ..system.clone() }
    }

    /// The number of commands, over all mirrors.
    pub fn commands(&self) -> usize {
        self.normal.size()
    }

    /// `H_d commands`: the mirrors' wavefronts in one direction.
    pub fn wavefronts(&self, direction: usize, commands: View) -> Matrix {
        self.judged.times(direction, commands)
    }

    /// `Σ H_dᵀ sums_d`, for sums over the points of some directions, one after another.
    pub(crate) fn wavefronts_adjoint(&self, directions: Range<usize>, sums: View) -> Matrix {
        let points = self.judged.points.values();
        let mut commands = Matrix::zeros(self.commands(), sums.ncols());
        for (position, direction) in directions.enumerate() {
            commands += self.judged.adjoint_times(direction, sums.subrows(position * points, points));
        }
        commands
    }

    /// `control · H_dᵀ` for some directions side by side: from each measurement's commands to its wavefronts.
    pub(crate) fn wavefront_rows(
        &self,
        directions: Range<usize>,
        control: View,
        context: Context,
    ) -> Result<Matrix> {
        let points = self.judged.points.values();
        let mut rows = Matrix::zeros(control.nrows(), directions.len() * points);
        for (index, direction) in directions.enumerate() {
            let mut out = rows.subcols_mut(index * points, points);
            let entries = self.judged.paths[direction].entries();
            entries.add_adjoint_product_after(out.as_mut(), control, context)?;
            let (modes, blind) = self.judged.blind(direction);
            let in_modes = dense::product(control, blind.as_ref());
            dense::add_product(out, in_modes.as_ref(), modes.transpose(), -1.0);
        }
        Ok(rows)
    }

    /// `H_dᵀ H_d`.
    pub(crate) fn gram(&self, direction: usize, context: Context) -> Result<Matrix> {
        let mut gram = Matrix::zeros(self.commands(), self.commands());
        self.judged.paths[direction].add_lower_gram(gram.as_mut(), 1.0, context)?;
        let (_, blind) = self.judged.blind(direction);
        dense::add_lower_product(gram.as_mut(), blind.as_ref(), blind.transpose(), -1.0);
        dense::mirror_lower(&mut gram);
        Ok(gram)
    }

    /// `cross · H_d`, for a covariance with one direction's wavefront that holds no blind mode.
    pub(crate) fn with_commands(&self, cross: View, direction: usize, context: Context) -> Result<Matrix> {
        let mut product = Matrix::zeros(cross.nrows(), self.commands());
        self.judged.paths[direction].entries().add_product_after(product.as_mut(), cross, 1.0, context)?;
        Ok(product)
    }

    /// The commands that best match frames of every direction's wavefront, one after another, [as
    /// fitted](Self::as_fitted).
    pub fn fit(&self, wavefronts: View) -> Matrix {
        let points = self.fitted.points.values();
        assert_eq!(wavefronts.nrows(), points * self.weights.len(), "a frame holds every direction");
        let mut commands = Matrix::zeros(self.commands(), wavefronts.ncols());
        for (direction, &weight) in self.weights.iter().enumerate() {
            let own = self.fitted.adjoint_times(direction, wavefronts.subrows(direction * points, points));
            dense::add_matrix(commands.as_mut(), weight, own.as_ref());
        }
        self.normal.solve(commands.as_mut());
        commands
    }

    /// The transpose of the matrix of [`fit`](Self::fit).
    pub fn rows(&self) -> Matrix {
        self.fit_adjoint(Matrix::identity(self.commands(), self.commands()))
    }

    /// The adjoint of [`fit`](Self::fit).
    pub(crate) fn fit_adjoint(&self, mut commands: Matrix) -> Matrix {
        self.normal.solve(commands.as_mut());
        let points = self.fitted.points.values();
        let mut wavefronts = Matrix::zeros(points * self.weights.len(), commands.ncols());
        for (direction, &weight) in self.weights.iter().enumerate() {
            let own = self.fitted.times(direction, commands.as_ref());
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
        reconstructor.solved(self.cross(model, context)?, context)
    }

    /// The covariance of the measurements with the commands that fit the true wavefronts, under a `model`.
    pub fn cross(&self, model: &System, context: Context) -> Result<Matrix> {
        // The model's own sum of Gaussians, which its reconstructor uses too.
        let covariance = Covariance::new(model, Layering::Continuous);
        let mut control = self.fitted.cross(&self.as_fitted(model), &covariance, self.commands(), context)?;
        self.normal.solve_in_steps(control.as_mut().transpose_mut(), context)?;
        Ok(control)
    }
}

/// The memory, in `f64` values, of the responses and of the scratch space of those under way.
fn max_values(system: &System) -> f64 {
    let in_reach: usize = system.mirrors.iter().map(|mirror| mirror.max_actuators_in_reach()).sum();
    let sparse = 1.5 * system.science_points() as f64 * (in_reach + 8) as f64;
    let points = system.targets[0].sensor.mask().across();
    let separable = |mirror: &Mirror| 2 * mirror.mask.across() * (points + mirror.mask.across());
    let each = match system.mirrors.iter().all(Mirror::is_separable) {
        true => system.mirrors.iter().map(separable).sum::<usize>() as f64,
        false => sparse,
    };
    system.targets.len() as f64 * each + crate::busy_threads() * sparse
}
