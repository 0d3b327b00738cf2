//! What makes a sensor's noise differ from one sample to the next.

use std::path::PathBuf;

use serde::{Serialize, Serializer};

use crate::Mask;
use crate::suggest::shown;

/// The least and the greatest factor in a map.
const FACTORS: [f64; 2] = [1e-3, 1e4];

/// The geometry that draws a laser star's spots out.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Elongation {
    /// The laser's place `[x, y]` in the pupil's plane.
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
    /// Its absolute path.
    pub path: PathBuf,
    /// For each cell of the grid, row by row; 1 where it is unlit.
    pub factors: Vec<f64>,
}

impl NoiseMap {
    /// From a value for each cell, or for each lit one in the order of the data. The error completes a sentence about the map.
    pub(crate) fn new(path: PathBuf, shape: &[usize], values: &[f64], mask: &Mask) -> Result<Self, String> {
        let across = mask.across;
        let sides: Vec<usize> = shape.iter().copied().filter(|&side| side != 1).collect();
        let is_list = sides.len() < 2 && values.len() == mask.count();
        if !is_list && sides != [across, across] && sides != [across * across] {
            return Err(format!(
                "has the shape {shape:?}, but must be {across} x {across}, or list the {} lit samples",
                mask.count()
            ));
        }
        let mut factors = vec![1.0; across * across];
        for (lit, cell) in (0..factors.len()).filter(|&cell| mask.lit[cell]).enumerate() {
            factors[cell] =
                values[if is_list { mask.places.as_ref().map_or(lit, |places| places[lit]) } else { cell }];
            if !(FACTORS[0]..=FACTORS[1]).contains(&factors[cell]) {
                return Err(format!(
                    "has {} for the lit sample in row {}, column {} (counted from 0); give a factor from {} to {}, or take the sample out of the mask",
                    shown(factors[cell]),
                    cell / across,
                    cell % across,
                    FACTORS[0],
                    FACTORS[1]
                ));
            }
        }
        Ok(Self { path, factors })
    }
}

impl Serialize for NoiseMap {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        crate::paths::path(&self.path, serializer)
    }
}
