//! Criterion benchmarks of altomo's kernels.
