//! The Kalman filter at 39 m, against one product with the dense matrix.

use std::path::Path;
use std::time::Instant;

use altomo::{Controller, Job, Overrides, System};
use altomo_numerics::Random;
use altomo_numerics::statistics::{median, quantile};
use anyhow::Result;

use super::large::sized;
use super::large_matrices::elt_with_mirror;
use crate::bench::table::{self, Line};
use crate::bench::workbench::Workbench;

const KALMAN: &str = "control.reconstructor=kalman";
const SEVEN_LAYERS: &str = "control.layer_heights_m=[100,1500,4200,7400,11500,14500,19500]";
/// Frames of noise that are given in turn. They are too many to stay in any cache.
const STORED_FRAMES: usize = 200;

pub fn run(bench: &Workbench) -> Result<()> {
    Line::header();
    compare(bench, "ELT", &elt_with_mirror(bench)?, 30.0)?;
    compare(bench, "MORFEO", &sized(bench, "morfeo", &bench.preset("morfeo")?, 68)?, 15.0)
}

fn compare(bench: &Workbench, name: &str, path: &Path, speed_up: f64) -> Result<()> {
    let mut overrides = Overrides::default();
    overrides.set = vec![KALMAN.into(), SEVEN_LAYERS.into()];
    let system = System::load(path, &overrides)?;
    let mut controller = Controller::new(&system, None, &Job::default())?;
    let shape = format!("{} {}", controller.commands(), system.measurements());
    let product = bench.peer("dense_product.py")?.words(&shape).once()?.number("/seconds")?;

    let mut times = vec![];
    let mut designs = vec![];
    for seed in 0..bench.size(5, 1) {
        let mut random = Random::new(bench.seed + seed);
        let frames =
            Vec::from_iter((0..STORED_FRAMES * system.measurements()).map(|_| 0.1 * random.normal() as f32));
        for frame in frames.chunks(system.measurements()).cycle().take(bench.size(2000, 100)) {
            let start = Instant::now();
            controller.step(frame)?;
            times.push(start.elapsed().as_secs_f64());
        }
        let start = Instant::now();
        controller.set_model(None, &Job::default())?;
        designs.push(start.elapsed().as_secs_f64());
    }
    let [typical, slow] = [0.5, 0.99].map(|share| quantile(times.clone(), share).unwrap_or(f64::NAN));
    let against = |line: Line, ratio: f64| line.against(table::seconds(product), ratio);
    against(
        Line::new(format!("{name}: a frame, seven layers, one thread"), table::seconds(typical)),
        product / typical,
    )
    .ratio_at_least(speed_up)
    .target(format!("99th percentile {} within twice that", table::seconds(slow)), slow <= 2.0 * typical)
    .print();

    let design = median(designs).unwrap_or(f64::NAN);
    let alone =
        bench.altomo("reconstructor", path).words(&format!("--set {KALMAN} --set {SEVEN_LAYERS}")).once()?;
    against(Line::new(format!("{name}: a new model"), table::seconds(design)), design / product)
        .ratio_at_most(100.0)
        .memory_under(500e6, alone.bytes)
        .note(format!("`reconstructor`, with the margins: {alone}"))
        .print();

    let frames = bench.size(1500, 200);
    let options = format!("--set {KALMAN} --set {SEVEN_LAYERS} --frames {frames}");
    let closed = bench.altomo("loop", path).words(&options).once()?;
    let each = closed.seconds / f64::from(frames);
    against(
        Line::new(format!("{name}: `loop` under 35 layers, for each frame"), table::seconds(each)),
        each / product,
    )
    .ratio_at_most(1.0)
    .memory_under(4e9, closed.bytes)
    .note(format!("the whole process: {closed}"))
    .print();
    Ok(())
}
