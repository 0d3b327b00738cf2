//! The one place that chooses between dense matrices and the forms that do without.
//!
//! A dense form is exact, and unmoved by poor conditioning. For each task the planner prices it in
//! operations and in memory, and takes it if it fits and costs no more than it is worth: what the
//! other form would cost or, where that one is less exact, what a user would wait for exactness.

use altomo_geometry::Probe;
use altomo_numerics::Context;

use crate::covariance::Covariance;
use crate::likeness::{is_stationary, split_off_border};
use crate::probes::count;
use crate::{Layering, System, memory};

/// What one iterative solve costs for each measurement, in a matrix product's operations. Through
/// layer grids it costs that for each layer.
const ITERATIVE_COST: f64 = 1e6;
/// [`ITERATIVE_COST`] for a solve with one model, which needs no curvature and no optimality gap.
const SOLVE_COST: f64 = 1e5;
/// The factor on that cost for rotated sensors, which share no preconditioner.
const ROTATED_COST: f64 = 5.0;
/// [`SOLVE_COST`] for one solve of thousands, which a larger deflation serves.
const ROW_COST: f64 = 4e4;
/// Operations that an exact matrix is worth: some minutes'.
const MATRIX_WORTH: f64 = 2e13;
/// Conjugate gradients slow down as the root of signal over noise. Beyond this ratio of variances
/// they lose to a quick factorisation.
const WELL_CONDITIONED: f64 = 2e4;
/// Measurements whose factorisation is quick.
const QUICKLY_FACTORISED: f64 = 3000.0;
/// Measurements whose likelihood is quick enough, at some dozens of factorisations and inverses.
const QUICKLY_FITTED: f64 = 2600.0;
/// Operations that an exact error is worth, once: two or three seconds', which Monte Carlo would take.
const ERROR_WORTH: f64 = 2e11;
/// Operations that an exact error is worth to a caller who wants a quick answer: a few tenths of a second's.
const MOMENT_WORTH: f64 = 1.5e10;
/// Operations that an exact error is worth in each step of a search: a few seconds'.
const STEP_WORTH: f64 = 3e11;
/// Entries of one layer's covariance with some probes that an exact view of it is worth.
const VIEW_WORTH: f64 = 4e7;

/// Whether covariances are stored as matrices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// Matrices and Cholesky factors.
    Dense,
    /// FFTs and conjugate gradients.
    MatrixFree,
}

/// What the covariance `C_ys` of the measurements with other probes is wanted for.
#[derive(Clone, Copy)]
pub(crate) enum CrossUse {
    /// Projecting estimated layers.
    Layers(Layering),
    /// Reconstructing the science wavefronts of any number of frames.
    Frames,
    /// Reconstructing those of a few dozen Monte Carlo draws.
    Draws,
}

/// Chooses the [`Form`] of each task for one system, and [records](Context::record) what it chose.
#[derive(Clone, Copy)]
pub struct Planner<'a> {
    system: &'a System,
    context: Context<'a>,
}

/// A task's dense form: its operations, the most that it is worth, and the values that it holds.
struct Price {
    operations: f64,
    worth: f64,
    values: f64,
}

impl<'a> Planner<'a> {
    /// A planner within the memory of `context`.
    pub fn new(system: &'a System, context: Context<'a>) -> Self {
        Self { system, context }
    }

    /// The form for the joint estimate of so many layers, from so many frames at a time.
    pub fn solving(&self, layers: usize, layering: Layering, frames: usize) -> Form {
        self.choose("solve", "matrix-free", self.price_of_solving(layers, layers, layering, frames))
    }

    /// The form for reconstructing so many frames, with the system as the model.
    pub fn reconstructing(&self, frames: usize) -> Form {
        let system = self.system;
        let solving = self.price_of_solving(system.occupied_layers().len(), 0, Layering::Continuous, frames);
        let values = memory::for_reconstructor(system) + 2.0 * self.size() * count(&system.targets) as f64;
        self.choose("reconstruction", "matrix-free", Price { values: values.max(solving.values), ..solving })
    }

    /// The form for computing so many rows of a reconstructor or control matrix, with the system as the model.
    pub fn building(&self, rows: usize) -> Form {
        let batch = self.size() * rows.min(self.system.science_points()) as f64;
        let dense = Price {
            worth: MATRIX_WORTH.max(ROW_COST * rows as f64 * self.work_of_product()),
            values: memory::for_reconstructor(self.system) + batch,
            ..self.price_of_factor(rows)
        };
        self.choose("matrix", "matrix-free", dense)
    }

    /// The form for solving so many simulated frames, with the system as the model.
    pub(crate) fn correcting(&self, frames: usize) -> Form {
        let price = self.price_of_factor(frames);
        let worth = if self.size() <= QUICKLY_FACTORISED { f64::INFINITY } else { price.worth };
        self.choose("reconstruction", "matrix-free", Price { worth, ..price })
    }

    /// The form for so many solves of a Monte Carlo error. Only sensors that need layer grids are worth a factor.
    pub(crate) fn sampling(&self, solves: usize) -> Form {
        let price = self.price_of_factor(solves);
        let is_worth_it =
            !self.has_lags() && self.size() > QUICKLY_FACTORISED && price.operations <= price.worth;
        if is_worth_it { self.choose("reconstruction", "matrix-free", price) } else { Form::MatrixFree }
    }

    /// The form of `C_ys` for these `targets`. The matrix-free form goes through layer grids.
    pub(crate) fn cross_covariance(&self, targets: &[Probe], purpose: CrossUse) -> Form {
        let system = self.system;
        let entries = self.size() * count(targets) as f64;
        let tables = |layering| Covariance::new(system, layering).values_to_fill(&system.guides, targets);
        let (worth, beside) = match purpose {
            // Grid layers are projected exactly through their grids.
            CrossUse::Layers(Layering::Grid) => (0.0, tables(Layering::Grid)),
            // Several mirrors can nearly cancel, and make the grids' error five times as large in their commands.
            CrossUse::Frames if system.mirrors.len() > 1 => (f64::INFINITY, tables(Layering::Continuous)),
            CrossUse::Frames | CrossUse::Layers(_) => (VIEW_WORTH, tables(Layering::Continuous)),
            CrossUse::Draws => (VIEW_WORTH / 10.0, 2.0 * entries),
        };
        self.choose("projection", "grids", Price { operations: entries, worth, values: entries + beside })
    }

    /// The form for an error budget at the science points. The other form is Monte Carlo.
    pub(crate) fn budgeting(&self) -> Form {
        let commands: usize = self.system.mirrors.iter().map(|mirror| mirror.mask.cells().len()).sum();
        let values = memory::for_exact_budget(self.system) + 2.0 * self.size() * commands as f64;
        let operations = self.operations_of_error(5.0);
        self.choose("error", "monte-carlo", Price { operations, worth: ERROR_WORTH, values })
    }

    /// The form for the total error over the pupil, with so many mirror commands fitted in so many directions.
    ///
    /// The other form is Monte Carlo or, if the caller `is_quick`, the Fourier model.
    pub(crate) fn budgeting_total(&self, commands: usize, fitted: usize, is_quick: bool) -> Form {
        let system = self.system;
        let size = self.size();
        let directions = system.targets.len() as f64;
        let points = system.science_points() as f64;
        let commands = commands as f64;
        let (columns, crosses) = match commands > 0.0 {
            true => (commands, directions + fitted as f64),
            false => (points * directions, 2.0 * directions),
        };
        let operations =
            size * size * (size / 3.0 + 4.0 * columns) + crosses * self.operations_of_cross(commands);
        let stored = size * (size + directions * if commands > 0.0 { commands } else { points });
        let values =
            2.0 * memory::for_exact_budget(system) + stored + 2.0 * size * commands + 3.0 * points * points;
        let (other, worth) = if is_quick { ("fourier", MOMENT_WORTH) } else { ("monte-carlo", ERROR_WORTH) };
        self.choose("whole error", other, Price { operations, worth, values })
    }

    /// The form for trying weaker penalties on the strokes of so many commands. The other form keeps the first.
    pub fn relaxing(&self, commands: usize) -> Form {
        let size = self.size();
        let commands = commands as f64;
        let operations = self.price_of_factor(commands as usize).operations
            + self.system.targets.len() as f64 * self.operations_of_cross(commands)
            + 10.0 * commands.powi(3);
        let values = memory::for_reconstructor(self.system) + commands * (3.0 * size + 6.0 * commands);
        self.choose("stroke penalty", "fixed", Price { operations, worth: MOMENT_WORTH, values })
    }

    /// The operations in the measurements' covariance with one direction's wavefront, and then with so many
    /// commands.
    fn operations_of_cross(&self, commands: f64) -> f64 {
        // A table between a laser star and a direction has a term for each layer and Gaussian.
        let tables = 300.0 * self.system.occupied_layers().len() as f64;
        self.size() * self.system.science_points() as f64 * (tables + 2.0 * commands)
    }

    /// The form for the last steps of a search for layers. The other form is the Fourier model.
    pub fn searching(&self) -> Form {
        let values = memory::for_search(self.system);
        let operations = self.operations_of_step();
        self.choose("search", "spectral", Price { operations, worth: STEP_WORTH, values })
    }

    /// The operations in one exact error with its gradient.
    pub fn operations_of_step(&self) -> f64 {
        self.operations_of_error(8.0)
    }

    /// The form for the expectation of the paper's objective among so many layers. The other form draws one frame,
    /// since a large pupil averages over the turbulence by itself.
    pub fn selecting(&self, layers: usize) -> Form {
        let stored = if is_stationary(self.system, Layering::Continuous) { 0 } else { layers };
        self.choose("selection", "one-frame", self.price_of_matrices(stored + 8, QUICKLY_FACTORISED))
    }

    /// The form for the likelihood of a profile from unlike sensors, whose dense form holds so many matrices. The
    /// other form fits the cross-spectra of the sensors that are alike.
    pub fn profiling(&self, matrices: usize) -> Form {
        self.choose("profile", "spectral", self.price_of_matrices(matrices, QUICKLY_FITTED))
    }

    fn choose(&self, task: &'static str, other_form: &'static str, dense: Price) -> Form {
        let is_worth_it = dense.operations <= dense.worth;
        let is_dense = is_worth_it && self.context.reserve(task, dense.values).is_ok();
        self.context.record(task, if is_dense { "dense" } else { other_form }, is_worth_it && !is_dense);
        if is_dense { Form::Dense } else { Form::MatrixFree }
    }

    fn has_lags(&self) -> bool {
        is_stationary(self.system, Layering::Continuous) || split_off_border(self.system).is_some()
    }

    /// The measurements, times the layers that a product with one model's covariance must go through.
    fn work_of_product(&self) -> f64 {
        let is_rotated = self.system.guides.iter().any(|guide| guide.sensor.rotation() != 0.0);
        let layers = self.system.occupied_layers().len() as f64 * if is_rotated { ROTATED_COST } else { 1.0 };
        self.size() * if self.has_lags() { 1.0 } else { layers }
    }

    /// One model's factor and so many solves, against conjugate gradients.
    fn price_of_factor(&self, solves: usize) -> Price {
        let size = self.size();
        Price {
            operations: size * size * (size / 3.0 + 2.0 * solves as f64),
            worth: SOLVE_COST * solves as f64 * self.work_of_product(),
            values: 1.5 * size * size,
        }
    }

    fn size(&self) -> f64 {
        self.system.measurements() as f64
    }

    /// `stored` of the layers need a matrix each, unless they are covariance maps.
    fn price_of_solving(&self, layers: usize, stored: usize, layering: Layering, frames: usize) -> Price {
        let size = self.size();
        let frames = frames as f64;
        let by_lag = is_stationary(self.system, layering);
        let matrices = if by_lag { 1.0 } else { 1.0 + stored as f64 };
        let iterative = size * frames * ITERATIVE_COST * if by_lag { 1.0 } else { layers as f64 };
        let is_safer = size <= QUICKLY_FACTORISED && !(by_lag && self.is_well_conditioned());
        Price {
            operations: size * size * (size / 3.0 + frames * (2.0 + stored as f64) + 100.0 * matrices),
            worth: if is_safer { f64::INFINITY } else { iterative },
            values: 2.0 * matrices * size * size,
        }
    }

    fn is_well_conditioned(&self) -> bool {
        let System { turbulence, guides, .. } = self.system;
        let signal = match self.system.measures_points() {
            true => turbulence.variance(),
            false => self.system.signal_across_cell(self.system.finest()),
        };
        let noise = self.system.noise_operator();
        (0..guides.len()).all(|guide| signal <= WELL_CONDITIONED * noise.level(guide).powi(2))
    }

    /// A factorisation, and so many products with a row for each science point.
    fn operations_of_error(&self, products: f64) -> f64 {
        self.size().powi(2) * (self.size() / 3.0 + products * count(&self.system.targets) as f64)
    }

    fn price_of_matrices(&self, matrices: usize, max_size: f64) -> Price {
        let size = self.size();
        Price { operations: size.powi(3), worth: max_size.powi(3), values: matrices as f64 * size.powi(2) }
    }
}
