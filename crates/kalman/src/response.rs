//! What the mirrors' commands add to a frame.

use std::ops::Range;
use std::sync::Arc;

use altomo_geometry::{Mask, Probe, Ruler};
use altomo_numerics::{Matrix, Result};

use crate::plane::Plane;
use crate::separable::Separable;
use crate::{Linear, RegularMirror};

/// An influence function is dropped below this share of its greatest effect.
const NEGLIGIBLE: f64 = 1e-6;
/// Points to each actuator pitch, over which a subaperture's edge is averaged.
const POINTS: f64 = 32.0;

enum Part {
    /// For each channel, each mirror's map from its grid to the sensor's.
    Separable(Mask, Vec<Vec<Separable>>),
    Linear(Linear),
    /// The values of an earlier star, which sees the mirrors alike.
    Same(Range<usize>),
}

/// The interaction matrix, in the quickest form that each star allows. Blind modes may or may not be removed.
#[derive(Clone)]
pub struct Response {
    parts: Arc<[(usize, Part)]>,
    /// For each regular mirror, its commands on its grid, and the index there of each.
    grids: Vec<(Plane, Vec<usize>)>,
    images: Vec<Plane>,
    scratch: Plane,
}

impl Response {
    /// The response of some `guides`. Those that are aligned with regular `mirrors` need no matrix; for each of the
    /// others, and for all if there are no regular mirrors, `rows` gives one from the star's index.
    pub fn new(
        guides: &[Probe],
        mirrors: Option<&[RegularMirror]>,
        mut rows: impl FnMut(usize) -> Result<Linear>,
    ) -> Result<Self> {
        let ranges = altomo_tomography::ranges(guides);
        let mut parts = vec![];
        for (star, guide) in guides.iter().enumerate() {
            let is_alike = |other: &Probe| {
                let [own, others] = [guide, other].map(|Probe { sensor, source }| {
                    let view = |(mirror, _): &RegularMirror| {
                        source.footprint(mirror.height).map(|own| sensor.rulers(own))
                    };
                    (
                        Vec::from_iter(mirrors.into_iter().flatten().map(view)),
                        sensor.mask(),
                        sensor.kind(),
                        sensor.rotation(),
                    )
                });
                mirrors.is_some() && own == others && guide.sensor.responses().is_some()
            };
            let part = match guides[..star].iter().position(is_alike) {
                Some(earlier) => Part::Same(ranges[earlier].clone()),
                None => match mirrors.and_then(|mirrors| separable(guide, mirrors)) {
                    Some(maps) => Part::Separable(guide.sensor.mask().clone(), maps),
                    None => Part::Linear(rows(star)?),
                },
            };
            parts.push((guide.sensor.values(), part));
        }
        let grid = |&(mirror, cells): &RegularMirror| {
            let grid = Plane::zeros(mirror.mask.across(), mirror.mask.across());
            let indices = cells.iter().map(|[x, y]| y * grid.width() + x).collect();
            (grid, indices)
        };
        let grids = Vec::from_iter(mirrors.into_iter().flatten().map(grid));
        let images = Vec::from_iter(
            guides
                .iter()
                .map(|guide| guide.sensor.mask().across())
                .map(|across| Plane::zeros(across, across)),
        );
        let tallest = images.iter().map(Plane::rows).max().unwrap_or(0);
        let scratch = Plane::zeros(tallest, grids.iter().map(|(grid, _)| grid.width()).max().unwrap_or(0));
        Ok(Self { parts: parts.into(), grids, images, scratch })
    }

    /// Overwrites a `frame` with what these `commands` add to one.
    pub fn apply(&mut self, frame: &mut [f32], commands: &[f32]) {
        let mut rest = commands.iter();
        for (grid, indices) in &mut self.grids {
            let grid = grid.values_mut();
            indices.iter().zip(&mut rest).for_each(|(&index, &command)| grid[index] = command);
        }
        let mut first = 0;
        for ((count, part), image) in self.parts.iter().zip(&mut self.images) {
            match part {
                Part::Same(earlier) => frame.copy_within(earlier.clone(), first),
                Part::Linear(matrix) => matrix.apply(&mut frame[first..first + count], commands),
                Part::Separable(mask, channels) => {
                    for (maps, out) in
                        channels.iter().zip(frame[first..].chunks_exact_mut(mask.cells().len()))
                    {
                        for (index, (map, (grid, _))) in maps.iter().zip(&self.grids).enumerate() {
                            map.apply(image, grid, &mut self.scratch, index > 0);
                        }
                        for ([column, row], own) in mask.runs() {
                            out[own.clone()].copy_from_slice(
                                &image.values()[row * image.width() + column..][..own.len()],
                            );
                        }
                    }
                }
            }
            first += count;
        }
    }
}

/// Each channel's map for each mirror, if the sensor has a grid that is aligned with them.
fn separable(Probe { sensor, source }: &Probe, mirrors: &[RegularMirror]) -> Option<Vec<Vec<Separable>>> {
    let channels = sensor.responses().filter(|_| sensor.rotation() == 0.0)?;
    let of_channel = |(responses, gain): (&[altomo_geometry::Response; 2], f64)| {
        let map = |&(mirror, _): &RegularMirror| {
            let rulers = sensor.rulers(source.footprint(mirror.height)?);
            let [along_x, along_y] = [0, 1].map(|axis| {
                let at = |ruler: Ruler| mirror.factors([ruler; 2]).map(|factors| factors[axis].clone());
                along_axis(rulers[axis], responses[axis], mirror.pitch, at)
            });
            Some(Separable::new(thinned(&along_y?, 1.0), thinned(&along_x?, gain).transposed()))
        };
        mirrors.iter().map(map).collect()
    };
    channels.iter().zip(sensor.gains()).map(of_channel).collect()
}

/// Samples by actuators along one axis, given the actuators' shapes `at` any ruler's marks.
fn along_axis(
    ruler: Ruler,
    response: altomo_geometry::Response,
    pitch: f64,
    at: impl Fn(Ruler) -> Option<Matrix>,
) -> Option<Matrix> {
    use altomo_geometry::Response::{Difference, Mean, Value};
    match response {
        Value => at(ruler),
        Difference => Some(at(Ruler { first: ruler.mark(1), ..ruler })? - at(ruler)?),
        Mean => {
            let points = (POINTS * ruler.pitch / pitch).ceil() as usize;
            let step = ruler.pitch / points as f64;
            let fine =
                at(Ruler { first: ruler.first + step / 2.0, pitch: step, samples: points * ruler.samples })?;
            let mean = |sample: usize, actuator: usize| {
                fine.col_as_slice(actuator)[sample * points..][..points].iter().sum::<f64>() / points as f64
            };
            Some(Matrix::from_fn(ruler.samples, fine.ncols(), mean))
        }
    }
}

/// A matrix times a `factor`, without its negligible entries.
fn thinned(matrix: &Matrix, factor: f64) -> Plane {
    let floor = NEGLIGIBLE * matrix.norm_max();
    let entry =
        |row, column| Some(matrix[(row, column)]).filter(|entry: &f64| entry.abs() >= floor).unwrap_or(0.0);
    Plane::from_fn(matrix.nrows(), matrix.ncols(), |row, column| factor * entry(row, column))
}
