//! Finds which of four random operators made some data.

use altomo_numerics::Random;
use altomo_solvers::{Clusters, Context, FactoredKernels, Failure, LinearOperator, Problem, Settings};

fn main() -> Result<(), Failure> {
    let mut random = Random::new(1);
    let operators: Vec<_> = (0..4).map(|_| random.normal_matrix(60, 10)).collect();
    let data = operators[2].times(random.normal_matrix(10, 1).as_ref()) + random.normal_matrix(60, 1);

    let kernels = FactoredKernels(operators);
    let clusters = Clusters::single(4);
    let problem = Problem::new(&kernels, &clusters, 10.0);
    let solution = problem.solve(data.as_ref(), &Settings::default(), None, Context::default())?;
    println!("fractions {:.3?}, gap {:.1e}", solution.fractions, solution.gap);
    Ok(())
}
