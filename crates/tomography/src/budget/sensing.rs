//! Science points as if they were sensors, so that the guides' kernels serve for them too.

use altomo_geometry::Probe;

use crate::System;

/// The system with these probes as its sensors, each with unit noise.
fn sensing(system: &System, guides: Vec<Probe>) -> System {
    System {
        noise: vec![1.0; guides.len()],
        guides,
        targets: system.targets[..1].to_vec(),
        weights: vec![1.0],
        mirrors: vec![],
        profile: system.profile.clone(),
        ..*system
    }
    .with_even_noise()
}

/// The guides and then one science direction, as sensors with unit noise.
pub(super) fn with_science(system: &System, direction: usize) -> System {
    sensing(system, [&system.guides, &system.targets[direction..=direction]].concat())
}

/// The science points as the only sensor.
pub(super) fn science_alone(system: &System) -> System {
    sensing(system, system.targets[..1].to_vec())
}
