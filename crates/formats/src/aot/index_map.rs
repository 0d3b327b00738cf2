//! A subaperture mask, whose cells hold each subaperture's place in the stored data.

use super::container::Container;
use crate::Result;
use crate::array::limits::MAX_AOT_SAMPLES;

const UNLIT: f64 = -1.0;

pub(super) struct IndexMap {
    pub samples: usize,
    /// Row by row.
    pub lit: Vec<bool>,
    /// For each lit subaperture, row by row, its stored place counted from zero.
    pub places: Vec<usize>,
    /// Against the standard, but so in files converted from GALACSI.
    pub counts_from_one: bool,
}

impl IndexMap {
    /// Reads the mask of the sensor called `sensor`, which has `count` lit subapertures.
    pub(super) fn read(container: &Container, reference: &str, sensor: &str, count: usize) -> Result<Self> {
        let fault = |cause: String| {
            container
                .fault(format!("the SUBAPERTURE_MASK of sensor `{sensor}` {cause}; correct it with aotpy"))
        };
        let reader = container.image(reference)?.reader;
        let samples = match *reader.shape() {
            [rows, columns] if rows == columns && rows <= MAX_AOT_SAMPLES => rows,
            ref shape => {
                return Err(fault(format!(
                    "has shape {shape:?}, but must be square and at most {MAX_AOT_SAMPLES} across"
                )));
            }
        };
        let cells = reader.into_array()?.values;
        let indices: Vec<_> = cells.iter().copied().filter(|&cell| cell != UNLIT).collect();
        let counts_from_one = !indices.contains(&0.0);
        let first = usize::from(counts_from_one);
        let mut sorted = indices.clone();
        sorted.sort_by(f64::total_cmp);
        if !sorted.into_iter().eq((first..first + count).map(|index| index as f64)) {
            return Err(fault(format!(
                "must hold each index from 0 to {} once, and -1 where unlit",
                count - 1
            )));
        }
        let lit = cells.iter().map(|&cell| cell != UNLIT).collect();
        let places = indices.iter().map(|&index| index as usize - first).collect();
        Ok(Self { samples, lit, places, counts_from_one })
    }
}
