//! Each hot kernel beside the time that the machine needs for its bare arithmetic or traffic.

use std::time::Instant;

use altomo_geometry::{Bounds, Interpolation, Probe};
use altomo_numerics::dense::Cholesky;
use altomo_numerics::{Context, Failure, Fft2, Matrix, Random, View, fast_length};
use altomo_profiling::{Profiler, Settings};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Form, LayerModel, Layering, System};
use altomo_turbulence::LatticeCovariance;
use anyhow::{Result, ensure};

use crate::bench::process::{min_seconds, on_one_thread};
use crate::bench::workbench::Workbench;
use crate::bench::{bare, synthetic, table};

const LAYERS: usize = 9;
/// The x and y slopes of six sensors.
const CHANNELS: f64 = 12.0;
/// Nodes to a subaperture in the grids that stand in for continuous layers.
const REFINEMENT: usize = 3;

pub fn run(bench: &Workbench) -> Result<()> {
    let (across, dense_across, order) = bench.size((80, 20, 4000), (20, 10, 1000));
    table::header(&["Kernel", "Time", "The machine's rate", "Time at that rate", "Share"]);
    on_one_thread(|| {
        fft(2 * across);
        fft(512);
        product_by_lag(across)?;
        product_through_grids(across)?;
        frame_stream(across)?;
        dense_fill(dense_across)?;
        cholesky(order)
    })?;
    println!(
        "\nBare transforms work on every row and column; ours skip the padding, so a share can pass 100%."
    );
    Ok(())
}

fn print(kernel: &str, seconds: f64, rate: &str, bound: f64) {
    let share = format!("{:.1}%", 100.0 * bound / seconds);
    table::cells(&[kernel, &table::seconds(seconds), rate, &table::seconds(bound), &share]);
}

/// Prints a kernel that must make `count` transforms at each of some periods.
fn print_against_fft(kernel: &str, seconds: f64, count: f64, periods: &[[usize; 2]]) {
    let bare: f64 = periods.iter().copied().map(bare::fft_seconds).sum();
    let pixels = periods.iter().map(|[width, height]| (width * height) as f64);
    let operations: f64 = pixels.map(|pixels| 2.5 * pixels * pixels.log2()).sum();
    print(kernel, seconds, &format!("FFT, {:.1} Gflop/s", operations / bare / 1e9), count * bare);
}

fn fft(side: usize) {
    let plan = Fft2::new([side; 2]);
    let mut random = Random::new(0);
    let image: Vec<f64> = (0..side * side).map(|_| random.normal()).collect();
    let mut spectrum = plan.spectrum();
    let mut back = image.clone();
    let seconds = min_seconds(|| {
        plan.forward(&mut spectrum, &image, side);
        plan.inverse(&mut back, side, &spectrum, 1);
    });
    print_against_fft(&format!("2-D FFT and inverse, {side} x {side}"), seconds, 2.0, &[[side; 2]]);
}

fn product_seconds(system: &System) -> Result<f64> {
    let heights = system.profile.heights();
    let model =
        LayerModel::new(system, &heights, Layering::Continuous, Form::MatrixFree, Context::default())?;
    Ok(synthetic::product_seconds(system, model.kernels(), 1))
}

fn product_by_lag(across: usize) -> Result<()> {
    let seconds = product_seconds(&synthetic::lasers(across, LAYERS, 0)?)?;
    let kernel = format!("Product by lag, 6 sensors of {across} x {across}");
    print_against_fft(&kernel, seconds, 2.0 * CHANNELS, &[[fast_length(2 * across - 1); 2]]);
    Ok(())
}

fn product_through_grids(across: usize) -> Result<()> {
    let system = synthetic::lasers(across, LAYERS, 3)?;
    let period = |height: f64| {
        let bounds = |guide: &Probe| Some(guide.sensor.bounds(guide.source.footprint(height)?));
        let seen = Bounds::union(system.guides.iter().filter_map(bounds));
        LatticeCovariance::period_for(system.lattice(seen, REFINEMENT, Interpolation::Cubic.margin()).shape)
    };
    let periods: Vec<_> = system.profile.heights().into_iter().map(period).collect();
    let kernel = format!("Product through {LAYERS} grids, the same with 3 tip-tilt stars");
    print_against_fft(&kernel, product_seconds(&system)?, 2.0, &periods);
    Ok(())
}

fn frame_stream(across: usize) -> Result<()> {
    const BLOCK: usize = 64;
    let system = synthetic::lasers(across, 2, 0)?;
    let mut settings = Settings::default();
    settings.heights = Some(system.profile.heights());
    let profiler = Profiler::new(&system, &settings, Context::default())?;
    let block = Random::new(0).normal_matrix(system.measurements(), BLOCK);
    let mut seconds = 0.0;
    // The record is said to be long and then broken off, so that no fit follows.
    let read = |add: &mut dyn FnMut(View)| {
        seconds = min_seconds(|| add(block.as_ref())) / BLOCK as f64;
        Err(Failure::Cancelled)
    };
    let outcome = profiler.measure(100_000_000, read, Context::default());
    ensure!(matches!(outcome, Err(Failure::Cancelled)), "the profiler did not read its frames");
    let kernel = format!("A frame into the profile, 6 sensors of {across} x {across}");
    print_against_fft(&kernel, seconds, CHANNELS, &[[fast_length(across); 2]]);
    Ok(())
}

fn dense_fill(across: usize) -> Result<()> {
    let system = synthetic::lasers(across, LAYERS, 0)?;
    let covariance = Covariance::new(&system, Layering::Continuous);
    let size = system.measurements();
    let mut matrix = Matrix::zeros(size, size);
    let seconds = min_seconds(|| {
        covariance.fill_whitened(
            matrix.as_mut(),
            system.noise_operator(),
            system.profile.layers(),
            &[],
            Context::default(),
        )
    });
    let values = size * (size + 1) / 2;
    let rate = bare::write_rate(values);
    let bound = (values * size_of::<f64>()) as f64 / rate;
    print(&format!("Dense fill, order {size}"), seconds, &format!("memory, {:.1} GB/s", rate / 1e9), bound);
    Ok(())
}

fn cholesky(order: usize) -> Result<()> {
    let mut seconds = f64::INFINITY;
    for _ in 0..3 {
        let matrix = bare::positive_definite(order);
        let start = Instant::now();
        let _factor = Cholesky::new(matrix)?;
        seconds = seconds.min(start.elapsed().as_secs_f64());
    }
    let rate = bare::product_rate(order / 2);
    let bound = (order as f64).powi(3) / 3.0 / rate;
    print(
        &format!("Cholesky, order {order}"),
        seconds,
        &format!("matrix product, {:.1} Gflop/s", rate / 1e9),
        bound,
    );
    Ok(())
}
