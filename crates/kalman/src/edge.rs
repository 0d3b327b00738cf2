//! What a mirror's real actuators do in place of those that it lacks.

use altomo_geometry::{Influence, Mirror, Point};
use altomo_numerics::dense::{self, Cholesky};
use altomo_numerics::{Matrix, Result};
use altomo_tomography::System;
use rayon::prelude::*;

/// A mirror whose influence functions are Gaussians on a grid along the pupil's axes, and the cell of each of its commands.
pub type RegularMirror<'a> = (&'a Mirror, &'a [[usize; 2]]);

/// The rows of missing actuators that are added on each side of a mirror's grid.
pub(crate) const RIM: usize = 3;
/// A missing actuator's work goes to the real ones within so many pitches along each axis.
const REACH: isize = 3;
/// Points to each pitch, at which the shapes are compared.
const POINTS: isize = 4;
/// A missing actuator is ignored if the science field sees less than this share of its shape's power.
const MIN_SEEN: f64 = 1e-6;

/// A missing actuator's cell in the grid with its rim, and the real commands that best give its shape.
type Missing = ([usize; 2], Vec<(usize, f64)>);

/// Each missing actuator that the `field` would see.
pub(crate) fn missing_actuators(
    field: &System,
    (mirror, cells): RegularMirror,
    penalty: f64,
) -> Result<Vec<Missing>> {
    let Influence::Gaussian(coupling) = mirror.influence else { return Ok(vec![]) };
    let across = mirror.mask.across() + 2 * RIM;
    let mut commands = vec![None; across * across];
    cells
        .iter()
        .enumerate()
        .for_each(|(command, [x, y])| commands[(y + RIM) * across + x + RIM] = Some(command));
    let command = |[x, y]: [isize; 2]| {
        let is_inside = [x, y].iter().all(|index| (0..across as isize).contains(index));
        is_inside.then(|| commands[y as usize * across + x as usize]).flatten()
    };
    let pupil = field.targets[0].sensor.pupil();
    let pitches = [mirror.pitch, mirror.pitch * mirror.anamorphosis()];
    let seen = |point: Point| -> f64 {
        let centre = (across - 1) as f64 / 2.0;
        let point = [0, 1].map(|axis| (point[axis] - centre) * pitches[axis] + mirror.shift[axis]);
        let is_lit = |direction: Point| {
            pupil.contains([0, 1].map(|axis| point[axis] - direction[axis] * mirror.height))
        };
        field
            .targets
            .iter()
            .zip(&field.weights)
            .filter(|(own, _)| is_lit(own.source.direction))
            .map(|own| own.1)
            .sum()
    };
    let square = |reach: isize| (-reach..=reach).flat_map(move |y| (-reach..=reach).map(move |x| [x, y]));
    let shape = |offset: [isize; 2], [x, y]: Point| {
        coupling.powf((x - offset[0] as f64).powi(2) + (y - offset[1] as f64).powi(2))
    };
    let points = Vec::from_iter(
        square((REACH + 2) * POINTS).map(|point| point.map(|index| index as f64 / POINTS as f64)),
    );
    let offsets = Vec::from_iter(square(REACH));
    let shapes =
        Matrix::from_fn(points.len(), offsets.len(), |point, offset| shape(offsets[offset], points[point]));
    let own_shape = shapes.col_as_slice(offsets.len() / 2);
    let effect = dense::dot(own_shape, own_shape);
    let missing = |index: usize| {
        let cell = [index % across, index / across];
        let neighbour = |(index, [x, y]): (usize, &[isize; 2])| {
            Some((index, command([cell[0] as isize + x, cell[1] as isize + y])?))
        };
        let neighbours = Vec::from_iter(offsets.iter().enumerate().filter_map(neighbour));
        if commands[index].is_some() || neighbours.is_empty() {
            return Ok(None);
        }
        let roots =
            Vec::from_iter(points.iter().map(|[x, y]| seen([cell[0] as f64 + x, cell[1] as f64 + y]).sqrt()));
        let wanted = Matrix::from_fn(points.len(), 1, |point, _| roots[point] * own_shape[point]);
        if wanted.squared_norm_l2() < MIN_SEEN * effect {
            return Ok(None);
        }
        let real = Matrix::from_fn(points.len(), neighbours.len(), |point, own| {
            roots[point] * shapes[(point, neighbours[own].0)]
        });
        let mut normal = Matrix::zeros(neighbours.len(), neighbours.len());
        let mut shares = Matrix::zeros(neighbours.len(), 1);
        dense::add_product_serial(normal.as_mut(), real.transpose(), real.as_ref(), 1.0);
        dense::add_product_serial(shares.as_mut(), real.transpose(), wanted.as_ref(), 1.0);
        dense::add_diagonal(&mut normal, penalty * effect);
        Cholesky::new(normal)?.solve(shares.as_mut());
        Ok(Some((
            cell,
            neighbours.iter().map(|own| own.1).zip(shares.col_as_slice(0).iter().copied()).collect(),
        )))
    };
    (0..across * across).into_par_iter().filter_map(|index| missing(index).transpose()).collect()
}
