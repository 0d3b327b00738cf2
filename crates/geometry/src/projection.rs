//! The map from a layer's lattice to a sensor's values, and its adjoint.

use std::collections::BTreeMap;

use altomo_numerics::dense::{add_scaled, map_columns};
use altomo_numerics::{LANES, LinearOperator, View, ViewMut, vectorised};
use rayon::prelude::*;

use crate::taps::PaddedTaps;
use crate::{Footprint, Interpolation, Lattice, Point, Probe, Sensor, Taps, WeightedPoints};

/// What one sensor measures of a field on a lattice, its blind modes included.
pub struct Projection<'a> {
    sensor: &'a Sensor,
    lattice: Lattice,
    weights: Weights,
}

enum Weights {
    /// Each channel's taps along x and y, for a sensor in line with the lattice.
    Separable(Vec<[Taps; 2]>),
    /// Where the points of its outline fall, for any other sensor.
    Scattered(Vec<Point>, Interpolation),
}

impl<'a> Projection<'a> {
    /// The lattice must cover the sensor's [bounds](Sensor::bounds), and the method's margin.
    pub fn new(sensor: &'a Sensor, footprint: Footprint, lattice: Lattice, method: Interpolation) -> Self {
        let weights = match sensor.responses().filter(|_| sensor.rotation() == 0.0) {
            Some(channels) => {
                let rulers = sensor.rulers(footprint);
                let taps = |axis: usize, response, gain| {
                    Taps::new(rulers[axis], response, gain, [lattice.origin[axis], lattice.pitch], method)
                };
                let channels = channels.iter().zip(sensor.gains());
                Weights::Separable(
                    channels.map(|(&[x, y], gain)| [taps(0, x, gain), taps(1, y, 1.0)]).collect(),
                )
            }
            None => Weights::Scattered(sensor.on_layer(&sensor.outline().points, footprint), method),
        };
        Self { sensor, lattice, weights }
    }

    /// Adds the sensor's view of `field` to `values`.
    pub fn add_view(&self, values: &mut [f64], field: &[f64]) {
        let channels = match &self.weights {
            Weights::Separable(channels) => channels,
            Weights::Scattered(points, method) => {
                let interpolate = |&point: &Point| {
                    let mut sum = 0.0;
                    visit_nodes(point, self.lattice, *method, |node, weight| sum += weight * field[node]);
                    sum
                };
                let samples: Vec<f64> = points.iter().map(interpolate).collect();
                for (value, row) in values.iter_mut().zip(&self.sensor.outline().rows) {
                    *value += row.iter().map(|&(point, weight)| weight * samples[point]).sum::<f64>();
                }
                return;
            }
        };
        let mask = self.sensor.mask();
        let width = self.lattice.shape[0];
        let along_x = Vec::from_iter(channels.iter().map(|[along_x, _]| along_x.padded()));
        let mut line = vec![0.0; width + along_x.iter().map(PaddedTaps::length).max().unwrap_or(0)];
        vectorised(
            #[inline(always)]
            || {
                // The channels go together, since they read the same lines of the field.
                for ([column, row], cells) in mask.runs() {
                    for (channel, ([_, along_y], along_x)) in channels.iter().zip(&along_x).enumerate() {
                        let (top, weights) = along_y.of(*row);
                        let samples = *column..column + cells.len();
                        let nodes = along_x.nodes(samples.clone());
                        let nodes = nodes.start..nodes.end.min(width);
                        sum_lines(
                            &mut line[nodes.clone()],
                            &field[top as usize * width + nodes.start..],
                            width,
                            weights,
                        );
                        let values = &mut values[channel * mask.cells().len()..][cells.clone()];
                        for (value, sample) in values.iter_mut().zip(samples) {
                            *value += along_x.apply(sample, &line);
                        }
                    }
                }
            },
        );
    }

    /// Adds the adjoint of [`add_view`](Self::add_view), applied to `values`, to `field`.
    pub fn add_back(&self, field: &mut [f64], values: &[f64]) {
        let channels = match &self.weights {
            Weights::Separable(channels) => channels,
            Weights::Scattered(points, method) => {
                let mut samples = vec![0.0; points.len()];
                for (value, row) in values.iter().zip(&self.sensor.outline().rows) {
                    row.iter().for_each(|&(point, weight)| samples[point] += weight * value);
                }
                for (&point, sample) in points.iter().zip(samples) {
                    visit_nodes(point, self.lattice, *method, |node, weight| field[node] += weight * sample);
                }
                return;
            }
        };
        let cells = self.sensor.mask().cells();
        let width = self.lattice.shape[0];
        let mut line = vec![0.0; width];
        for ([along_x, along_y], values) in channels.iter().zip(values.chunks_exact(cells.len())) {
            let window = along_x.nodes();
            let mut values = values.iter();
            for row in cells.chunk_by(|a, b| a[1] == b[1]) {
                line[window.clone()].fill(0.0);
                for (cell, &value) in row.iter().zip(&mut values) {
                    let (first, weights) = along_x.of(cell[0]);
                    add_scaled(&mut line[first as usize..], value, weights);
                }
                let (first, weights) = along_y.of(row[0][1]);
                let lines = field[first as usize * width..].chunks_mut(width);
                vectorised(
                    #[inline(always)]
                    || {
                        for (&weight, nodes) in weights.iter().zip(lines) {
                            add_scaled(&mut nodes[window.clone()], weight, &line[window.clone()]);
                        }
                    },
                );
            }
        }
    }

    /// Each value's nodes, by their indices in a field, with their weights.
    pub fn rows(&self) -> Vec<Vec<(usize, f64)>> {
        let channels = match &self.weights {
            Weights::Scattered(points, method) => return self.onto_nodes(points, *method),
            Weights::Separable(channels) => channels,
        };
        let row = |[along_x, along_y]: &[Taps; 2], &[column, row]: &[usize; 2]| {
            let (left, x_weights) = along_x.of(column);
            let (top, y_weights) = along_y.of(row);
            let mut nodes = vec![];
            for (y, y_weight) in (top as usize..).zip(y_weights) {
                let first = y * self.lattice.shape[0] + left as usize;
                nodes.extend((first..).zip(x_weights).map(|(node, x_weight)| (node, x_weight * y_weight)));
            }
            nodes.retain(|&(_, weight)| weight != 0.0);
            nodes
        };
        let cells = self.sensor.mask().cells();
        channels.iter().flat_map(|taps| cells.iter().map(move |cell| row(taps, cell))).collect()
    }

    fn onto_nodes(&self, points: &[Point], method: Interpolation) -> Vec<Vec<(usize, f64)>> {
        let merge = |row: &Vec<(usize, f64)>| {
            let mut nodes = BTreeMap::new();
            for &(point, weight) in row {
                visit_nodes(points[point], self.lattice, method, |node, share| {
                    *nodes.entry(node).or_insert(0.0) += weight * share
                });
            }
            nodes.into_iter().collect()
        };
        self.sensor.outline().rows.iter().map(merge).collect()
    }

    /// The sensor's values as sums over the nodes that it touches.
    pub fn weighted_nodes(&self) -> WeightedPoints {
        WeightedPoints::from_keys(self.rows(), |node| self.lattice.node(node))
    }
}

/// Overwrites `out` with a weighted sum of a field's lines, which start `width` apart.
#[inline(always)]
fn sum_lines(out: &mut [f64], field: &[f64], width: usize, weights: &[f64]) {
    const STEP: usize = 4 * LANES;
    let Some(last) = out.len().checked_sub(STEP) else {
        out.fill(0.0);
        for (line, &weight) in weights.iter().enumerate() {
            add_scaled(out, weight, &field[line * width..]);
        }
        return;
    };
    // The sums stay in registers, and the last step overlaps the one before it.
    for start in (0..out.len()).step_by(STEP).map(|start| start.min(last)) {
        let mut sums = [0.0; STEP];
        for (line, &weight) in weights.iter().enumerate() {
            add_scaled(&mut sums, weight, &field[line * width + start..][..STEP]);
        }
        out[start..start + STEP].copy_from_slice(&sums);
    }
}

/// Calls `visit(node, weight)` for the nodes from which the field at a point is interpolated.
#[inline]
fn visit_nodes(point: Point, lattice: Lattice, method: Interpolation, mut visit: impl FnMut(usize, f64)) {
    let position = |axis: usize| (point[axis] - lattice.origin[axis]) / lattice.pitch;
    if method == Interpolation::Cubic && lattice.shape.iter().all(|&nodes| nodes >= 4) {
        let [(left, along_x), (top, along_y)] =
            [0, 1].map(|axis| Interpolation::cubic(position(axis), lattice.shape[axis]));
        for (row, y_weight) in (top..).zip(along_y) {
            let nodes = (row * lattice.shape[0] + left..).zip(along_x);
            nodes.for_each(|(node, x_weight)| visit(node, x_weight * y_weight));
        }
        return;
    }
    let along_x = method.around(position(0));
    for (y, y_weight) in method.around(position(1)) {
        for (x, x_weight) in along_x.clone() {
            visit(y as usize * lattice.shape[0] + x as usize, x_weight * y_weight);
        }
    }
}

/// One layer as several probes see it: `A_l`, with the probes' values one after another.
///
/// It is parallel over frames and directions. Layers are independent, and callers share them out.
pub struct StackedProjection<'a> {
    /// Each probe's count of values, and its projection unless the layer is above its source.
    parts: Vec<(usize, Option<Projection<'a>>)>,
    lattice: Lattice,
}

impl<'a> StackedProjection<'a> {
    /// The projection of a layer at `height`, sampled on a lattice that covers every footprint.
    pub fn new(probes: &'a [Probe], height: f64, lattice: Lattice, method: Interpolation) -> Self {
        let part = |Probe { sensor, source }: &'a Probe| {
            let project = |footprint| Projection::new(sensor, footprint, lattice, method);
            (sensor.values(), source.footprint(height).map(project))
        };
        Self { parts: probes.iter().map(part).collect(), lattice }
    }

    /// Adds every probe's view of `field` to `values`.
    pub fn add_view(&self, mut values: &mut [f64], field: &[f64]) {
        let mut share = |count| values.split_off_mut(..count).expect("there is room for every probe");
        let shares: Vec<_> =
            self.parts.iter().map(|(count, projection)| (share(*count), projection)).collect();
        shares.into_par_iter().for_each(|(values, projection)| {
            projection.iter().for_each(|projection| projection.add_view(values, field));
        });
    }

    /// Adds the adjoint of [`add_view`](Self::add_view), applied to `values`, to `field`.
    pub fn add_back(&self, field: &mut [f64], mut values: &[f64]) {
        for (count, projection) in &self.parts {
            let own = values.split_off(..*count).expect("there are values for every probe");
            projection.iter().for_each(|projection| projection.add_back(field, own));
        }
    }

    /// Each value's nodes, by their indices in a field, with their weights.
    pub fn rows(&self) -> Vec<Vec<(usize, f64)>> {
        let rows = |(count, projection): &(usize, Option<Projection>)| {
            projection.as_ref().map_or_else(|| vec![vec![]; *count], Projection::rows)
        };
        self.parts.iter().flat_map(rows).collect()
    }
}

impl LinearOperator for StackedProjection<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.parts.iter().map(|(count, _)| count).sum(), self.lattice.nodes())
    }

    fn apply(&self, mut out: ViewMut, x: View) {
        out.fill(0.0);
        map_columns(out, x, |values, field| self.add_view(values, field));
    }

    fn apply_adjoint(&self, mut out: ViewMut, y: View) {
        out.fill(0.0);
        map_columns(out, y, |field, values| self.add_back(field, values));
    }
}
