//! The Kalman filter's step allocates nothing. This is a program of its own, so that no other test's allocations count.

use altomo::{Controller, Job, Overrides, System};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<std::alloc::System> = &INSTRUMENTED_SYSTEM;

#[test]
fn a_step_allocates_nothing() {
    let slow_star =
        ["star.5.x_arcsec=0", "star.5.y_arcsec=9", "star.5.samples=1", "star.5.frame_rate_hz=250"];
    // The field makes the fit large enough to go one frequency at a time.
    let rotated = [
        "star.2.rotation_deg=20",
        "science.directions_arcsec=[[0,0],[1,0],[2,0],[3,0],[4,0],[5,0],[6,0],[7,0],[8,0],[9,0]]",
    ];
    for keys in [&slow_star[..], &rotated] {
        let mut overrides = Overrides::default();
        overrides.set = keys.iter().chain(&["control.reconstructor=kalman"]).map(|&key| key.into()).collect();
        let system = System::load("kapa", &overrides).unwrap();
        let mut controller = Controller::new(&system, None, &Job::default()).unwrap();
        let mut frame = vec![0.1f32; system.measurements()];
        let allocations = |_| {
            let region = Region::new(ALLOCATOR);
            for missing in 0..100 {
                frame[..2].fill(if missing % 2 == 0 { 0.1 } else { f32::NAN });
                assert!(controller.step(&frame).unwrap().iter().all(|command| command.is_finite()));
            }
            controller.reset();
            region.change().allocations + region.change().reallocations
        };
        // The design's threads allocate as they end, which may be during the first rounds.
        assert_eq!((0..10).map(allocations).min(), Some(0));
    }
}
