//! Covariances, simulation, reconstructors and error budgets for atmospheric tomography.
