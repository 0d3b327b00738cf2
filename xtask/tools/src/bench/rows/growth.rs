//! How the matrix-free solver grows with each size in turn.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use altomo_numerics::{Context, Progress, Random};
use altomo_solvers::{Clusters, Problem, Settings};
use altomo_tomography::{Form, LayerModel, Layering, Motion, Simulator, Truth};
use anyhow::Result;
use serde_json::{Value, json};

use crate::bench::process::{Run, high_water_mark, on_one_thread};
use crate::bench::workbench::Workbench;
use crate::bench::{synthetic, table};

const TOLERANCE: f64 = 1e-4;

/// The sizes of one problem.
#[derive(Clone, Copy)]
pub struct Case {
    pub across: usize,
    pub layers: usize,
    pub frames: usize,
    pub tilt_stars: usize,
}

pub fn run(bench: &Workbench) -> Result<()> {
    table::header(&[
        "Products",
        "Measurements",
        "Layers",
        "Frames",
        "One product, one thread",
        "Growth",
        "n log n",
        "Memory",
        "Growth",
        "Solve",
        "Newton steps",
        "CG steps",
        "Gap",
    ]);
    for (way, tilt_stars) in [("by lag", 0), ("through grids", 3)] {
        let (across, wider) = bench.size((20, 63), (8, 25));
        let base = Case { across, layers: 4, frames: 1, tilt_stars };
        let first = base.in_own_process(bench)?;
        base.print(way, &first, &first)?;
        for case in [Case { across: wider, ..base }, Case { layers: 40, ..base }, Case { frames: 10, ..base }]
        {
            case.print(way, &case.in_own_process(bench)?, &first)?;
        }
    }
    println!("\nA product is with all the frames. A CG step advances up to eight of them.");
    Ok(())
}

impl Case {
    fn in_own_process(self, bench: &Workbench) -> Result<Run> {
        let Self { across, layers, frames, tilt_stars } = self;
        bench.child(&format!("--growth-case {across},{layers},{frames},{tilt_stars}"))?.once()
    }

    fn print(self, way: &str, run: &Run, base: &Run) -> Result<()> {
        let work = |run: &Run| run.number("/measurements").map(|size| size * size.ln());
        table::cells(&[
            way.into(),
            run.output["measurements"].to_string(),
            self.layers.to_string(),
            self.frames.to_string(),
            table::seconds(run.number("/product")?),
            format!("{:.1}", run.number("/product")? / base.number("/product")?),
            format!("{:.1}", work(run)? / work(base)?),
            table::bytes(run.number("/bytes")?),
            format!("{:.1}", run.number("/bytes")? / base.number("/bytes")?),
            table::seconds(run.number("/solve")?),
            run.output["newton"].to_string(),
            run.output["conjugate"].to_string(),
            format!("{:.0e}", run.number("/gap")?),
        ]);
        Ok(())
    }

    /// Solves simulated frames, and then times a product.
    pub fn measure(self) -> Result<Value> {
        let system = synthetic::lasers(self.across, self.layers, self.tilt_stars)?;
        let mut data = Simulator::new(
            &system,
            Truth::Continuous,
            &Motion::Independent,
            Random::new(0),
            Context::default(),
        )?
        .measure(0..self.frames);
        system.whiten(data.as_mut());

        let steps = AtomicUsize::new(0);
        let count = |progress: Progress| {
            // Newton names its own steps, and lets the solves inside it report without a name. A mere poll has no step.
            steps.fetch_add(
                usize::from(progress.task.is_empty() && progress.done > 0 && progress.total == 0),
                Ordering::Relaxed,
            );
            ControlFlow::Continue(())
        };
        let context = Context::default().watched(&count);
        let start = Instant::now();
        let model = LayerModel::new(
            &system,
            &system.profile.heights(),
            Layering::Continuous,
            Form::MatrixFree,
            context,
        )?;
        let mut settings = Settings::default();
        settings.tolerance = TOLERANCE;
        let clusters = Clusters::single(self.layers);
        let solution =
            Problem::new(model.kernels(), &clusters, 1.0).solve(data.as_ref(), &settings, None, context)?;
        // Read now: timing a product takes more frames than the solve did.
        let solve = start.elapsed().as_secs_f64();
        let bytes = high_water_mark(std::process::id()).unwrap_or(0.0);
        let product =
            on_one_thread(|| Ok(synthetic::product_seconds(&system, model.kernels(), self.frames)))?;
        Ok(json!({
            "measurements": system.measurements(),
            "product": product,
            "solve": solve,
            "bytes": bytes,
            "newton": solution.iterations,
            "conjugate": steps.load(Ordering::Relaxed),
            "gap": solution.gap,
        }))
    }
}
