//! Large jobs under a cap on the address space. `cargo xtask bench memory-cap` tries many more.
#![cfg(target_os = "linux")]

use crate::support::{Desk, SMALL};

const CAPPED: &str = "ulimit -v 2000000; altomo";

/// `small.toml` with a square of so many directions, each of 257 points across.
fn wide(desk: &Desk, side: usize) {
    let directions: Vec<[usize; 2]> = (0..side * side).map(|index| [index % side, index / side]).collect();
    let science = format!("science = {{ samples = 257, directions_arcsec = {directions:?} }}");
    let lines = SMALL.lines().map(|line| if line.starts_with("science") { &science } else { line });
    desk.write("wide.toml", lines.collect::<Vec<_>>().join("\n"));
}

#[test]
fn what_cannot_fit_is_refused() {
    let desk = Desk::new();
    wide(&desk, 64);
    for job in [
        "budget small.toml --set mirror.1.actuators=300",
        "simulate wide.toml --frames 64",
        "budget small.toml --set sensor.samples=400 --set star.1.x_arcsec=3000",
        "reconstructor elt",
    ] {
        desk.fail(&format!("{CAPPED} {job} --threads 2"), 2, "of memory");
    }
}

#[test]
fn a_long_frozen_record_needs_no_long_screen() {
    for frames in [230_000, 10_000_000] {
        Desk::new().succeed(&format!("{CAPPED} simulate canary --frames {frames} --no-solve --threads 2"));
    }
}

#[test]
fn modes_too_many_to_fit_are_refused_before_they_are_allocated() {
    let desk = Desk::new();
    desk.save("all.npy", &vec![vec![1.0; 5]; 5]);
    let modes =
        |actuator: usize| Vec::from_iter((0..20_000).map(|mode| ((actuator * 20_000 + mode) as f64).sin()));
    desk.save("modes.npy", &Vec::from_iter((0..25).map(modes)));
    let mirror = "--set mirror.1.actuators=5 --set mirror.1.mask=all.npy --set mirror.1.modes=modes.npy";
    for job in ["budget", "budget --quick", "reconstructor", "reduce --layers 2", "loop"] {
        let output = desk.shell(&format!("{CAPPED} {job} small.toml {mirror} --threads 2"));
        assert_eq!(output.status.code(), Some(2), "{job}: {}", String::from_utf8_lossy(&output.stderr));
    }
}
