//! Frames that hold several probes' values, one after another.

use std::ops::Range;

use altomo_geometry::{Age, Bounds, Point, Probe, Sensor};

/// Where each probe's values are in a frame that holds them one after another.
pub fn ranges(probes: &[Probe]) -> Vec<Range<usize>> {
    let mut end = 0;
    let next = |probe: &Probe| {
        let start = end;
        end += probe.sensor.values();
        start..end
    };
    probes.iter().map(next).collect()
}

/// The indices in a frame of the values of some `chosen` probes.
pub(crate) fn value_indices(probes: &[Probe], chosen: &[usize]) -> Vec<usize> {
    let ranges = ranges(probes);
    chosen.iter().flat_map(|&probe| ranges[probe].clone()).collect()
}

/// Values in a frame of these probes.
pub(crate) fn count(probes: &[Probe]) -> usize {
    probes.iter().map(|probe| probe.sensor.values()).sum()
}

/// Each probe's part of a frame.
pub(crate) fn parts<'a>(probes: &[Probe], mut frame: &'a mut [f64]) -> impl Iterator<Item = &'a mut [f64]> {
    assert_eq!(frame.len(), count(probes), "a frame holds the values of all its probes");
    probes.iter().filter_map(move |probe| frame.split_off_mut(..probe.sensor.values()))
}

/// Takes each probe's blind modes out of its part of a frame.
pub(crate) fn remove_blind_modes(probes: &[Probe], frame: &mut [f64]) {
    for (probe, values) in probes.iter().zip(parts(probes, frame)) {
        probe.sensor.remove_blind_modes(values);
    }
}

/// A box around all that the probes see at a height.
pub(crate) fn seen<'a>(probes: impl IntoIterator<Item = &'a Probe>, height: f64) -> Bounds {
    Bounds::union(
        probes.into_iter().filter_map(|probe| Some(probe.sensor.bounds(probe.source.footprint(height)?))),
    )
}

/// Whether a sensor's pitches are these, but for rounding.
pub(crate) fn has_pitches(sensor: &Sensor, pitches: Point) -> bool {
    sensor.pitches().iter().zip(pitches).all(|(own, pitch)| (own / pitch - 1.0).abs() < 1e-12)
}

/// Now, and then the other distinct ages of some probes.
pub(crate) fn ages<'a>(probes: impl IntoIterator<Item = &'a Probe>) -> Vec<Age> {
    let mut ages = vec![Age::NOW];
    for age in probes.into_iter().map(|probe| probe.sensor.age()) {
        if !ages.contains(&age) {
            ages.push(age);
        }
    }
    ages
}
