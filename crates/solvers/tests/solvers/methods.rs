use altomo_numerics::Random;
use altomo_numerics::dense::{Cholesky, gram, product};
use altomo_solvers::*;
use proptest::prelude::*;

const ALPHA: f64 = 2.0;

/// Five layers of eight nodes with a known `C = F Fᵀ`, and two frames of thirty noisy values.
struct Case {
    projections: Vec<Matrix>,
    root: Matrix,
    kernels: DenseKernels,
    nodes: Vec<NodalLayer<'static>>,
    clusters: Clusters,
    data: Matrix,
}

impl Case {
    fn new(seed: u64) -> Self {
        let mut random = Random::new(seed);
        let covariance = Matrix::from_fn(8, 8, |a, b| 0.6f64.powi(a.abs_diff(b) as i32));
        let factor = Cholesky::new(covariance).unwrap();
        let projections: Vec<Matrix> = (0..5).map(|_| random.normal_matrix(30, 8) * 0.5).collect();
        let root = factor.lower();
        let kernel = |projection: &Matrix| gram(product(projection.as_ref(), root.as_ref()).transpose());
        let nodal = |projection: &Matrix| NodalLayer {
            projection: Box::new(projection.clone()),
            precision: Box::new(factor.inverse()),
        };
        let signal = |layer: usize, random: &mut Random| {
            projections[layer].times(root.times(random.normal_matrix(8, 2).as_ref()).as_ref())
        };
        Self {
            data: signal(0, &mut random) + signal(3, &mut random) + random.normal_matrix(30, 2) * 0.5,
            kernels: DenseKernels::new(projections.iter().map(kernel).collect()),
            nodes: projections.iter().map(nodal).collect(),
            clusters: Clusters::new(vec![vec![0, 1], vec![2, 3, 4]], vec![0.6, 0.4]).unwrap(),
            projections,
            root,
        }
    }

    fn problem(&self) -> Problem<'_> {
        Problem::new(&self.kernels, &self.clusters, ALPHA).with_nodes(&self.nodes)
    }

    fn solve(&self, settings: &Settings) -> Result<Solution, Failure> {
        self.problem().solve(self.data.as_ref(), settings, None, Context::default())
    }

    /// `G` from its definition, with explicit layers.
    fn objective(&self, estimate: &Estimate) -> f64 {
        let mut residual = self.data.clone();
        let mut norms = vec![];
        for (layer, projection) in self.projections.iter().enumerate() {
            let sources = match estimate {
                Estimate::Nodal(_) => self.nodes[layer].precision.times(estimate.layer(layer).as_ref()),
                _ => projection.adjoint_times(estimate.layer(layer).as_ref()),
            };
            let white = self.root.adjoint_times(sources.as_ref());
            residual -= projection.times(self.root.times(white.as_ref()).as_ref());
            norms.push(white.norm_l2());
        }
        residual.squared_norm_l2()
            + ALPHA * ((norms[0] + norms[1]).powi(2) / 0.6 + (norms[2] + norms[3] + norms[4]).powi(2) / 0.4)
    }
}

fn settings(method: Method, change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::new(method);
    change(&mut settings);
    settings
}

fn exact_methods() -> Vec<Settings> {
    let ama = |inner_solve| settings(Method::Ama, |settings| settings.inner_solve = inner_solve);
    let weighted = settings(Method::Ama, |settings| {
        (settings.inner_solve, settings.weighted) = (InnerSolve::Gradient, true)
    });
    let mut methods = [Method::Newton, Method::Ista, Method::Fista].map(Settings::new).to_vec();
    methods.extend([ama(InnerSolve::Direct), ama(InnerSolve::Preconditioned), weighted]);
    methods
}

fn other_methods() -> Vec<Settings> {
    vec![
        Settings::new(Method::Gradient),
        settings(Method::Ama, |settings| settings.inner_solve = InnerSolve::Gradient),
        settings(Method::Ista, |settings| (settings.inner, settings.step) = (5, Step::SteepestDescent)),
        settings(Method::Fista, |settings| (settings.covariance_in_step, settings.weighted) = (false, true)),
    ]
}

proptest! {
    #![proptest_config(crate::seeded(8))]

    #[test]
    fn exact_methods_reach_one_objective(seed in any::<u64>()) {
        let case = Case::new(seed);
        let minimum = case.solve(&Settings::default()).unwrap();
        prop_assert!(minimum.status == Status::Converged && minimum.iterations < 12);
        for settings in exact_methods() {
            let solution = case.solve(&settings).unwrap();
            prop_assert!((solution.objective / minimum.objective - 1.0).abs() < 1e-4, "{settings:?}");
        }
    }

    #[test]
    fn every_result_is_what_it_says(seed in any::<u64>(), iterations in 1..30usize) {
        let case = Case::new(seed);
        let minimum = case.solve(&settings(Method::Newton, |settings| settings.tolerance = 1e-12)).unwrap().objective;
        for mut settings in exact_methods().into_iter().chain(other_methods()) {
            settings.iterations = iterations;
            let solution = case.solve(&settings).unwrap();
            prop_assert!((case.objective(&solution.estimate) / solution.objective - 1.0).abs() < 1e-9, "{settings:?}");
            prop_assert!(solution.objective >= minimum * (1.0 - 1e-10));
            prop_assert!(solution.objective * (1.0 - solution.gap) <= minimum * (1.0 + 1e-10));
            prop_assert_eq!(solution.status == Status::Converged, solution.gap <= settings.tolerance);
            prop_assert!(solution.fractions.iter().all(|&fraction| fraction >= 0.0));
            prop_assert!((solution.fractions[..2].iter().sum::<f64>() - 0.6).abs() < 1e-12);
            prop_assert!((solution.fractions[2..].iter().sum::<f64>() - 0.4).abs() < 1e-12);
        }
    }

    #[test]
    fn ista_and_ama_descend(seed in any::<u64>()) {
        let case = Case::new(seed);
        let ama = |inner_solve| settings(Method::Ama, |settings| (settings.inner_solve, settings.inner) = (inner_solve, 2));
        for mut settings in [Settings::new(Method::Ista), ama(InnerSolve::Gradient), ama(InnerSolve::Preconditioned), ama(InnerSolve::Direct)] {
            settings.iterations = 100;
            let history = case.solve(&settings).unwrap().history;
            prop_assert!(history.len() > 3);
            prop_assert!(history.windows(2).all(|pair| pair[1].objective <= pair[0].objective * (1.0 + 1e-9)), "{settings:?}");
        }
    }
}

#[test]
fn realisations_in_a_batch_do_not_mix() {
    let case = Case::new(3);
    for mut settings in exact_methods().into_iter().chain(other_methods()) {
        (settings.iterations, settings.tolerance) = (3, 0.0);
        let batch = case.problem().solve_each(case.data.as_ref(), 1, &settings, Context::default()).unwrap();
        let alone =
            case.problem().solve(case.data.subcols(1, 1), &settings, None, Context::default()).unwrap();
        assert!((batch[1].objective / alone.objective - 1.0).abs() < 1e-10, "{settings:?}");
        assert!((batch[1].estimate.layer(3) - alone.estimate.layer(3)).norm_max() < 1e-9);
    }
}

#[test]
fn the_gradient_method_keeps_its_fractions_and_finds_their_layers() {
    let case = Case::new(4);
    let start = vec![0.5, 0.1, 0.0, 0.3, 0.1];
    let solve = |inner_solve| {
        case.solve(&settings(Method::Gradient, |settings| {
            (settings.inner_solve, settings.start) = (inner_solve, Some(start.clone()))
        }))
        .unwrap()
    };
    let direct = solve(InnerSolve::Direct);
    for solution in [solve(InnerSolve::Gradient), solve(InnerSolve::Preconditioned)] {
        assert!(solution.fractions.iter().zip(&start).all(|(a, b)| (a - b).abs() < 1e-15));
        assert_eq!(solution.status, Status::Stalled);
        assert!((solution.objective / direct.objective - 1.0).abs() < 1e-6);
    }
}

#[test]
fn operators_give_what_their_matrices_give() {
    let case = Case::new(5);
    let factors = FactoredKernels(
        case.projections.iter().map(|projection| projection.times(case.root.as_ref())).collect(),
    );
    let problem = Problem::new(&factors, &case.clusters, ALPHA);
    let solution = problem.solve(case.data.as_ref(), &Settings::default(), None, Context::default()).unwrap();
    assert_eq!(solution.status, Status::Converged);
    assert!((solution.objective / case.solve(&Settings::default()).unwrap().objective - 1.0).abs() < 2e-6);
}

#[test]
fn a_warm_start_saves_iterations() {
    let case = Case::new(6);
    for settings in [Method::Newton, Method::Fista].map(Settings::new) {
        let cold = case.solve(&settings).unwrap();
        let nearby = Problem::new(&case.kernels, &case.clusters, ALPHA * 1.01);
        let warm = nearby.solve(case.data.as_ref(), &settings, Some(&cold), Context::default()).unwrap();
        assert!(warm.status == Status::Converged && warm.iterations < cold.iterations);
    }
}

#[test]
fn a_long_step_is_an_error_and_no_data_is_not() {
    let mut case = Case::new(7);
    for method in [Method::Ista, Method::Fista, Method::Ama, Method::Gradient] {
        let long = settings(method, |settings| settings.step = Step::Fixed(5.0));
        assert_eq!(case.solve(&long).unwrap_err(), Failure::Diverged);
    }
    case.data.fill(0.0);
    for settings in exact_methods() {
        let solution = case.solve(&settings).unwrap();
        assert_eq!((solution.objective, solution.gap, solution.status), (0.0, 0.0, Status::Converged));
    }
    case.data[(3, 1)] = f64::NAN;
    assert!(case.solve(&Settings::default()).unwrap_err().to_string().contains("NaN"));
}

#[test]
fn conjugate_gradients_that_run_out_say_so() {
    use altomo_solvers::{Context, Failure, Matrix, View, ViewMut, conjugate_gradients};
    // A condition of 1e24, with no two eigenvalues alike, needs far more steps than are allowed.
    let system = |mut out: ViewMut, x: View| {
        (0..400).for_each(|row| out[(row, 0)] = 1.15f64.powi(row as i32) * x[(row, 0)])
    };
    let data = Matrix::full(400, 1, 1.0);
    let mut solution = Matrix::zeros(400, 1);
    let copy = |mut out: ViewMut, x: View| out.copy_from(x);
    let outcome =
        conjugate_gradients(system, copy, solution.as_mut(), data.as_ref(), 1e-12, Context::default());
    assert!(matches!(outcome, Err(Failure::Unconverged(_))), "{outcome:?}");
}
