//! A plan reuses its buffers. This is a program of its own, so that no other test's allocations count.

use std::alloc::System;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use altomo_numerics::{Context, Matrix, Progress};
use altomo_tomography::{Form, Reconstructor, Scratch};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[allow(dead_code)]
#[path = "tomography/support.rs"]
mod support;

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

#[test]
fn a_step_of_conjugate_gradients_allocates_less_than_one_frame() {
    for guides in [support::lasers(60), support::lasers_and_tilt_stars(60)] {
        let model = support::system(guides);
        let frame = support::draw(&model, 1).measurements;
        let mut out = Matrix::zeros(3 * model.science_points(), 1);
        let plan = Reconstructor::for_frames(model, Form::MatrixFree, Context::default()).unwrap();
        let steps = AtomicUsize::new(0);
        let count = |progress: Progress| {
            steps.fetch_add(usize::from(progress.task == "conjugate gradients"), Ordering::Relaxed);
            ControlFlow::Continue(())
        };
        let mut scratch = Scratch::default();
        // One thread, so that the first call leaves every buffer that the second needs.
        let bytes = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
            plan.apply(out.as_mut(), frame.as_ref(), &mut scratch, Context::default()).unwrap();
            let region = Region::new(ALLOCATOR);
            plan.apply(out.as_mut(), frame.as_ref(), &mut scratch, Context::default().watched(&count))
                .unwrap();
            region.change().bytes_allocated
        });
        let frames = bytes as f64 / (size_of::<f64>() * frame.nrows() * steps.into_inner()) as f64;
        support::assert_below("frames allocated in a step", frames, 1.0);
    }
}
