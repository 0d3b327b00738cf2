//! The maps that show a profile best: those of the stars furthest apart.

use altomo_numerics::{Context, Matrix, Result, View, hermitian};
use altomo_tomography::System;

use super::CovarianceMaps;
use crate::{Measurement, Selection};

impl CovarianceMaps {
    /// The maps of the widest pair of like sensors, if there is one, from frames without static offsets.
    pub fn new(
        system: &System,
        measurement: &Measurement,
        frames: View,
        context: Context,
    ) -> Result<Option<Self>> {
        let Ok(group) = Selection::alike(system) else { return Ok(None) };
        let direction = |index: usize| group.system.guides[index].source.direction;
        let width = |&(a, b): &(usize, usize)| {
            (direction(a)[0] - direction(b)[0]).hypot(direction(a)[1] - direction(b)[1])
        };
        let pairs = hermitian::positions(group.stars.len());
        let widest = pairs.max_by(|a, b| width(a).total_cmp(&width(b)));
        let Some((second, first)) = widest.filter(|(a, b)| a != b) else { return Ok(None) };
        let pair = measurement.applied_to(&group.system.with_guides(&[first, second]));
        let prepared = group.prepare(frames);
        let ranges = altomo_tomography::ranges(&group.system.guides);
        let rows: Vec<usize> = ranges[first].clone().chain(ranges[second].clone()).collect();
        let own = Matrix::from_fn(rows.len(), frames.ncols(), |row, frame| prepared[(rows[row], frame)]);
        let stars = [group.stars[first], group.stars[second]];
        Self::of_pair(&pair, stars, &measurement.fine, measurement.strength, own.as_ref(), context).map(Some)
    }
}
