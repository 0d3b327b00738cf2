//! What makes a sensor's noise differ from one sample to the next.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use altomo_formats::array::Array;
use serde::{Serialize, Serializer};

use crate::Mask;
use crate::suggest::shown;

/// The factors that a noise map may hold.
const FACTORS: RangeInclusive<f64> = 1e-3..=1e4;

/// The geometry that elongates the spots of a laser guide star.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Elongation {
    /// The launch telescope's position `[x, y]` in the pupil plane.
    pub launch_m: [f64; 2],
    /// The sodium layer's vertical FWHM.
    pub sodium_thickness_m: f64,
    /// The FWHM of a spot that is not elongated.
    pub spot_arcsec: f64,
}

/// A file of factors on the noise's standard deviation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NoiseMap {
    /// The file's absolute path.
    pub path: PathBuf,
    /// The factor for each cell of the grid, row by row; 1 where it is not valid.
    pub factors: Vec<f64>,
}

impl NoiseMap {
    /// Reads a factor for each cell, or for each valid one in the order of the data.
    /// The error completes a sentence about the map.
    pub(crate) fn new(path: PathBuf, Array { shape, values }: &Array, mask: &Mask) -> Result<Self, String> {
        let across = mask.across;
        let sides: Vec<usize> = shape.iter().copied().filter(|&side| side != 1).collect();
        let is_list = sides.len() < 2 && values.len() == mask.count();
        if !is_list && sides != [across, across] && sides != [across * across] {
            return Err(format!(
                "has the shape {shape:?}, but must be {across} x {across}, or list the {} valid samples",
                mask.count()
            ));
        }
        let mut factors = vec![1.0; across * across];
        for (index, cell) in (0..factors.len()).filter(|&cell| mask.valid[cell]).enumerate() {
            let stored = mask.places.as_ref().map_or(index, |indices| indices[index]);
            factors[cell] = values[if is_list { stored } else { cell }];
            if !FACTORS.contains(&factors[cell]) {
                let position = format!("row {}, column {} (counted from 0)", cell / across, cell % across);
                return Err(format!(
                    "has {} for the valid sample in {position}; give a factor from 0.001 to 10000, \
                     or take the sample out of the mask",
                    shown(factors[cell])
                ));
            }
        }
        Ok(Self { path, factors })
    }
}

impl Serialize for NoiseMap {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.path.display())
    }
}
