//! Criterion benchmarks of altomo's kernels: `cargo bench -p altomo-benches`.

use std::hint::black_box;

use altomo_geometry::{
    ARCSEC, Bounds, Interpolation, Modes, Probe, Pupil, Sensor, Source, StackedProjection, rotate,
};
use altomo_numerics::{Context, Fft2, LinearOperator, Matrix, Random};
use altomo_solvers::{Clusters, Problem, Settings};
use altomo_tomography::covariance::Covariance;
use altomo_tomography::{Form, LayerModel, Layering, Motion, Simulator, System, Truth};
use altomo_turbulence::ScreenPlan;
use criterion::{BatchSize, Criterion};

const PUPIL: Pupil = Pupil { diameter: 10.0, obscuration: 0.15 };

fn paper() -> System {
    altomo::System::load("paper", &Default::default()).expect("the preset is valid").optics().clone()
}

/// `count` stars on a ring, `arcsec` from the axis.
fn ring(sensor: Sensor, count: u32, arcsec: f64, altitude: f64) -> Vec<Probe> {
    let star = |index| {
        let direction =
            rotate([arcsec * ARCSEC, 0.0], std::f64::consts::TAU * f64::from(index) / f64::from(count));
        Probe { sensor: sensor.clone(), source: Source { direction, altitude } }
    };
    (0..count).map(star).collect()
}

/// Six laser stars and some tip-tilt stars, under the paper's atmosphere.
fn lasers(across: usize, tilt_stars: u32) -> System {
    let mut guides = ring(Sensor::slopes(PUPIL, across).blind_to(Modes::Tilt), 6, 20.0, 90e3);
    guides.extend(ring(Sensor::slopes(PUPIL, 1), tilt_stars, 40.0, f64::INFINITY));
    System { noise: vec![0.05 * ARCSEC; guides.len()], guides, ..paper() }
}

fn normals(count: usize, random: &mut Random) -> Vec<f64> {
    (0..count).map(|_| random.normal()).collect()
}

fn cluster_prox(criterion: &mut Criterion) {
    let clusters = Clusters::single(35);
    let mut random = Random::new(1);
    let layers: Vec<Vec<f64>> = (0..35).map(|_| normals(4096, &mut random)).collect();
    criterion.bench_function("cluster prox, 35 layers of 4096", |bencher| {
        bencher.iter_batched_ref(
            || layers.clone(),
            |layers| clusters.prox(layers, 0.5),
            BatchSize::LargeInput,
        );
    });
}

fn projection(criterion: &mut Criterion) {
    let system = lasers(80, 0);
    let height = 10e3;
    let bounds = |guide: &Probe| Some(guide.sensor.bounds(guide.source.footprint(height)?));
    let lattice = system.lattice(Bounds::union(system.guides.iter().filter_map(bounds)), 1, 0);
    let projection = StackedProjection::new(&system.guides, height, lattice, Interpolation::Linear);
    let field = Random::new(2).normal_matrix(lattice.nodes(), 1);
    let mut values = projection.times(field.as_ref());
    let mut back = field.clone();
    criterion.bench_function("projection, 6 sensors of 80 x 80", |bencher| {
        bencher.iter(|| projection.apply(values.as_mut(), black_box(field.as_ref())));
    });
    criterion.bench_function("adjoint projection, 6 sensors of 80 x 80", |bencher| {
        bencher.iter(|| projection.apply_adjoint(back.as_mut(), black_box(values.as_ref())));
    });
}

fn fft(criterion: &mut Criterion) {
    for side in [160, 512] {
        let plan = Fft2::new([side; 2]);
        let image = normals(side * side, &mut Random::new(3));
        let mut spectrum = plan.spectrum();
        let mut back = image.clone();
        criterion.bench_function(&format!("FFT and inverse, {side} x {side}"), |bencher| {
            bencher.iter(|| {
                plan.forward(&mut spectrum, black_box(&image), side);
                plan.inverse(&mut back, side, &spectrum, 1);
            });
        });
    }
}

fn screen(criterion: &mut Criterion) {
    let plan = ScreenPlan::new(paper().turbulence, 0.05, [512; 2]);
    let mut random = Random::new(4);
    criterion.bench_function("screen, 512 x 512", |bencher| {
        bencher.iter(|| plan.draw(&mut random).window([0; 2], [512; 2]));
    });
}

fn covariance_fill(criterion: &mut Criterion) {
    let system = lasers(20, 0);
    let covariance = Covariance::new(&system, Layering::Continuous);
    let mut matrix = Matrix::zeros(system.measurements(), system.measurements());
    criterion.bench_function("dense covariance, 6 sensors of 20 x 20", |bencher| {
        bencher.iter(|| {
            covariance.fill_whitened(
                matrix.as_mut(),
                system.noise_operator(),
                system.profile.layers(),
                &[],
                Context::default(),
            )
        });
    });
}

/// Every layer's product with one frame. Tip-tilt stars are what force the way through grids.
fn kernel_products(criterion: &mut Criterion) {
    for (way, tilt_stars) in [("by lag", 0), ("through grids", 3)] {
        let system = lasers(80, tilt_stars);
        let heights = system.profile.heights();
        let model =
            LayerModel::new(&system, &heights, Layering::Continuous, Form::MatrixFree, Context::default())
                .expect("memory is not limited");
        let frame = Random::new(5).normal_matrix(system.measurements(), 1);
        criterion.bench_function(&format!("kernel products {way}, 6 sensors of 80 x 80"), |bencher| {
            bencher.iter(|| model.kernels().apply_each(black_box(frame.as_ref())));
        });
    }
}

fn newton(criterion: &mut Criterion) {
    let system = paper();
    let context = Context::default();
    let simulator = Simulator::new(&system, Truth::Continuous, &Motion::Independent, Random::new(6), context);
    let mut data = simulator.expect("memory is not limited").measure(0..1);
    system.whiten(data.as_mut());
    let heights = system.profile.heights();
    let model = LayerModel::new(&system, &heights, Layering::Grid, Form::Dense, context)
        .expect("memory is not limited");
    let clusters = Clusters::single(heights.len());
    let problem = Problem::new(model.kernels(), &clusters, 1.0);
    criterion.bench_function("Newton, the paper's system in one cluster", |bencher| {
        bencher.iter(|| {
            problem.solve(data.as_ref(), &Settings::default(), None, context).expect("it is well posed")
        });
    });
}

fn main() {
    let mut criterion = Criterion::default().sample_size(20).configure_from_args();
    for benchmark in [cluster_prox, projection, fft, screen, covariance_fill, kernel_products, newton] {
        benchmark(&mut criterion);
    }
    criterion.final_summary();
}
