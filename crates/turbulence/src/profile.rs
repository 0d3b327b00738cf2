//! How turbulence is shared among heights, and the integrals that astronomers quote.

use crate::strength::{STRUCTURE_COEFFICIENT, WAVENUMBER, cn2dh_from_r0};

/// A thin layer of turbulence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layer {
    /// Vertical height above the site.
    pub height: f64,
    /// Its strength, as a share of some whole.
    pub fraction: f64,
}

/// Why some layers are no profile.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ProfileError {
    /// Heights and strengths do not pair up.
    #[error("there are {0} heights but {1} strengths")]
    Lengths(usize, usize),
    /// A layer, counted from 1, has a height or strength that is negative or not a number.
    #[error("layer {0} has a height or a strength that is negative or not finite")]
    Layer(usize),
    /// Nothing to normalise.
    #[error("no layer has any turbulence")]
    Empty,
}

/// Layers whose fractions sum to one, with their winds if those are known.
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    layers: Vec<Layer>,
    wind_speeds: Option<Vec<f64>>,
    wind_directions: Option<Vec<f64>>,
}

impl Profile {
    /// Normalises strengths given in any unit. The layers keep their order.
    pub fn new(heights: &[f64], strengths: &[f64]) -> Result<Self, ProfileError> {
        if heights.len() != strengths.len() {
            return Err(ProfileError::Lengths(heights.len(), strengths.len()));
        }
        let is_valid = |value: &f64| value.is_finite() && *value >= 0.0;
        if let Some(index) = heights.iter().zip(strengths).position(|(a, b)| !is_valid(a) || !is_valid(b)) {
            return Err(ProfileError::Layer(index + 1));
        }
        let total: f64 = strengths.iter().sum();
        if !total.is_normal() {
            return Err(ProfileError::Empty);
        }
        let layer = |(&height, strength): (&f64, &f64)| Layer { height, fraction: strength / total };
        let layers = heights.iter().zip(strengths).map(layer).collect();
        Ok(Self { layers, wind_speeds: None, wind_directions: None })
    }

    /// The same layers with their wind speeds in m/s, and the directions that they blow towards, from x
    /// towards y. Either may be unknown.
    ///
    /// # Panics
    /// Unless each list has one value for each layer.
    pub fn with_winds(self, speeds: Option<Vec<f64>>, directions: Option<Vec<f64>>) -> Self {
        let mut lists = speeds.iter().chain(&directions);
        assert!(lists.all(|list| list.len() == self.layers.len()), "each layer has one wind");
        Self { wind_speeds: speeds, wind_directions: directions, ..self }
    }

    /// Each layer's wind `[x, y]` in m/s, if both the speeds and the directions are known.
    pub fn winds(&self) -> Option<Vec<[f64; 2]>> {
        let directions = self.wind_directions.as_ref()?;
        self.frame_shifts(1.0, |layer| directions[layer])
    }

    /// How far frozen flow moves each layer in one frame at this `rate` in Hz, if the speeds are known.
    ///
    /// Where the directions are not, a layer blows towards `direction(layer)`.
    pub fn frame_shifts(&self, rate: f64, direction: impl Fn(usize) -> f64) -> Option<Vec<[f64; 2]>> {
        let shift = |(layer, speed): (usize, &f64)| {
            let angle = self.wind_directions.as_ref().map_or_else(|| direction(layer), |known| known[layer]);
            [speed / rate * angle.cos(), speed / rate * angle.sin()]
        };
        Some(self.wind_speeds.as_ref()?.iter().enumerate().map(shift).collect())
    }

    /// The layers.
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// The layers' heights.
    pub fn heights(&self) -> Vec<f64> {
        self.layers.iter().map(|layer| layer.height).collect()
    }

    /// The layers' fractions.
    pub fn fractions(&self) -> Vec<f64> {
        self.layers.iter().map(|layer| layer.fraction).collect()
    }

    /// `θ0 = (2.914 k² Σ Cn² dh · h^(5/3))^(-3/5)` in radians; infinite if all is at the ground.
    pub fn isoplanatic_angle(&self, r0: f64) -> f64 {
        self.decorrelation(r0, self.heights())
    }

    /// `τ0`, the same integral over each layer's wind speed in m/s, in seconds.
    pub fn coherence_time(&self, r0: f64, wind_speeds: &[f64]) -> f64 {
        self.decorrelation(r0, wind_speeds.iter().copied())
    }

    fn decorrelation(&self, r0: f64, rates: impl IntoIterator<Item = f64>) -> f64 {
        let moment: f64 =
            self.layers.iter().zip(rates).map(|(layer, rate)| layer.fraction * rate.powf(5.0 / 3.0)).sum();
        (STRUCTURE_COEFFICIENT * WAVENUMBER.powi(2) * cn2dh_from_r0(r0) * moment).powf(-0.6)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wind_is_known_only_with_its_speed_and_its_direction() {
        let calm = Profile::new(&[0.0, 9000.0], &[3.0, 1.0]).unwrap();
        assert_eq!(calm.frame_shifts(1.0, |_| 0.0), None);
        let speeds = calm.clone().with_winds(Some(vec![5.0, 20.0]), None);
        assert_eq!(speeds.winds(), None);
        assert_eq!(speeds.frame_shifts(10.0, |_| 0.0), Some(vec![[0.5, 0.0], [2.0, 0.0]]));
        let known = calm.with_winds(Some(vec![5.0, 20.0]), Some(vec![0.0, 90f64.to_radians()]));
        assert_eq!(known.frame_shifts(1.0, |_| 1.0), known.winds());
        let [x, y] = known.winds().unwrap()[1];
        assert!(x.abs() < 1e-14 && y == 20.0);
    }
}
