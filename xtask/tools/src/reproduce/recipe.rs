//! The paper's methods and settings, in the paper's units.

use altomo_solvers::{ClusterError, Clusters, InnerSolve, Method, Settings, Step};

/// The `α` of the paper's comparison of AMA with the gradient method.
pub const AMA_ALPHA: f64 = 0.1;
/// The `α` at which the paper lets ISTA pick its layers.
pub const PICKING_ALPHA: f64 = 0.5;
/// The paper's sweep for ISTA.
pub const ISTA_ALPHAS: [f64; 6] = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5];
/// The last layers of the paper's three clusters, counted from 1.
pub const THREE_CLUSTERS: [usize; 3] = [1, 6, 9];

/// One way to estimate the layers.
///
/// `alpha` and a fixed step are the paper's: they go with data in radians and `N = I`.
#[derive(Clone)]
pub struct Recipe {
    pub settings: Settings,
    pub clusters: Clusters,
    pub alpha: f64,
}

impl Recipe {
    /// Algorithm 1: 100 iterations of 10 gradient steps.
    pub fn ama(clusters: &Clusters, alpha: f64) -> Self {
        Self::new(Method::Ama, clusters, alpha).iterations(100)
    }

    /// Algorithm 3 as section 5 runs it, without `C`. Its step of 0.25 needs the weighted adjoint.
    pub fn ista(clusters: &Clusters, alpha: f64) -> Self {
        // As printed, ISTA minimises with twice the alpha that it is given.
        Self::new(Method::Ista, clusters, 2.0 * alpha).iterations(10).weighted().with(|settings| {
            settings.covariance_in_step = false;
            settings.step = Step::Fixed(0.25);
        })
    }

    /// So many gradient steps with fractions that stay as given.
    pub fn gradient(fractions: &[f64], steps: usize) -> Self {
        Self::new(Method::Gradient, &Clusters::single(fractions.len()), AMA_ALPHA).iterations(1).with(
            |settings| {
                settings.inner = steps;
                settings.start = Some(fractions.to_vec());
            },
        )
    }

    /// What the gradient method converges to.
    pub fn converged(fractions: &[f64]) -> Self {
        Self::gradient(fractions, 1).with(|settings| settings.inner_solve = InnerSolve::Direct)
    }

    /// The exact minimiser of the objective that this recipe aims at.
    pub fn optimum(&self) -> Self {
        Self { settings: Settings::new(Method::Newton), ..self.clone() }
    }

    fn new(method: Method, clusters: &Clusters, alpha: f64) -> Self {
        let mut settings = Settings::new(method);
        settings.inner = 10;
        settings.tolerance = 0.0;
        settings.inner_solve = InnerSolve::Gradient;
        settings.start = Some(simple_weights(clusters.layers()));
        Self { settings, clusters: clusters.clone(), alpha }
    }

    pub fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    pub fn iterations(self, iterations: usize) -> Self {
        self.with(|settings| settings.iterations = iterations)
    }

    /// Weights each layer's step by its fraction.
    pub fn weighted(self) -> Self {
        self.with(|settings| settings.weighted = true)
    }

    /// ISTA with the plain adjoint, and a step short enough for it.
    pub fn plain_adjoint(self) -> Self {
        self.with(|settings| (settings.weighted, settings.step) = (false, Step::Automatic))
    }

    /// The solvers' `alpha` and settings, for data divided by a noise of this variance in square radians.
    pub fn whitened(&self, variance: f64) -> (f64, Settings) {
        let mut settings = self.settings.clone();
        if let Step::Fixed(length) = settings.step {
            settings.step = Step::Fixed(length * variance);
        }
        (self.alpha / variance, settings)
    }
}

/// The paper's starting weights: half on the ground, and the rest shared equally.
pub fn simple_weights(layers: usize) -> Vec<f64> {
    (0..layers).map(|layer| if layer == 0 { 0.5 } else { 0.5 / (layers - 1) as f64 }).collect()
}

/// Runs of layers that end at `ends`, counted from 1, each with its true total.
pub fn clusters(fractions: &[f64], ends: &[usize]) -> Result<Clusters, ClusterError> {
    let starts = [0].into_iter().chain(ends.iter().copied());
    let members: Vec<Vec<usize>> = starts.zip(ends).map(|(start, &end)| (start..end).collect()).collect();
    let totals = members.iter().map(|layers| layers.iter().map(|&layer| fractions[layer]).sum()).collect();
    Clusters::new(members, totals)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ista_at_a_tenth_of_a_radian_gets_200_times_the_alpha() {
        let (alpha, settings) = Recipe::ista(&Clusters::single(9), 0.5).whitened(0.01);
        assert_eq!((alpha, settings.step), (100.0, Step::Fixed(0.0025)));
    }

    #[test]
    fn clusters_keep_their_true_totals() {
        let clusters = clusters(&[0.5, 0.125, 0.125, 0.25], &[1, 3, 4]).unwrap();
        assert_eq!(clusters.members(), [vec![0], vec![1, 2], vec![3]]);
        assert_eq!(clusters.totals(), [0.5, 0.25, 0.25]);
    }
}
