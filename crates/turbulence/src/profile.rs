//! How turbulence is shared among heights, and the integrals that astronomers quote.

use crate::Flow;
use crate::strength::{STRUCTURE_COEFFICIENT, WAVENUMBER, cn2dh_from_r0};

/// A thin layer of turbulence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layer {
    /// Vertical height above the site.
    pub height: f64,
    /// The layer's share of the total Cn² dh.
    pub fraction: f64,
}

/// Why some heights and strengths do not make a profile.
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
    wind_spreads: Option<Vec<f64>>,
    decay_rates: Option<Vec<f64>>,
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
        Ok(Self { layers, wind_speeds: None, wind_directions: None, wind_spreads: None, decay_rates: None })
    }

    /// Sets the layers' wind speeds in m/s, and the directions that they blow towards, in radians from x towards y.
    /// Either may be unknown.
    ///
    /// # Panics
    /// Unless each list has one value for each layer.
    pub fn with_winds(self, speeds: Option<Vec<f64>>, directions: Option<Vec<f64>>) -> Self {
        let mut lists = speeds.iter().chain(&directions);
        assert!(lists.all(|list| list.len() == self.layers.len()), "each layer has one wind");
        Self { wind_speeds: speeds, wind_directions: directions, ..self }
    }

    /// Sets the spreads of the layers' winds in m/s, and their decay rates in 1/s.
    ///
    /// # Panics
    /// Unless each list has one value for each layer.
    pub fn with_boiling(self, spreads: Option<Vec<f64>>, decay_rates: Option<Vec<f64>>) -> Self {
        let mut lists = spreads.iter().chain(&decay_rates);
        assert!(lists.all(|list| list.len() == self.layers.len()), "each layer has one spread and one decay");
        Self { wind_spreads: spreads, decay_rates, ..self }
    }

    /// Sets each layer's wind, spread and decay rate.
    pub fn with_flows(self, flows: &[Flow]) -> Self {
        let list = |value: fn(&Flow) -> f64| Some(flows.iter().map(value).collect());
        self.with_winds(list(Flow::speed), list(|flow| flow.wind[1].atan2(flow.wind[0])))
            .with_boiling(list(|flow| flow.spread), list(|flow| flow.decay))
    }

    /// Drops the winds' directions, and keeps their speeds.
    pub fn without_directions(self) -> Self {
        Self { wind_directions: None, ..self }
    }

    /// Whether the profile has wind speeds, but not their directions.
    pub fn lacks_directions(&self) -> bool {
        self.wind_speeds.is_some() && self.wind_directions.is_none()
    }

    /// Each layer's flow, unless nothing is known of how they change. A wind of no known direction is all spread.
    pub fn flows(&self) -> Option<Vec<Flow>> {
        self.flows_towards(|_| None)
    }

    /// [`flows`](Self::flows), where a wind of no known direction blows towards `direction(layer)` if there is one.
    pub fn flows_towards(&self, direction: impl Fn(usize) -> Option<f64>) -> Option<Vec<Flow>> {
        let lists = [&self.wind_speeds, &self.wind_spreads, &self.decay_rates];
        let flow = |layer: usize| {
            let [speed, spread, decay] = lists.map(|list| list.as_ref().map_or(0.0, |list| list[layer]));
            match self.wind_directions.as_ref().map(|known| known[layer]).or_else(|| direction(layer)) {
                Some(angle) => Flow::new([speed * angle.cos(), speed * angle.sin()], spread, decay),
                None => Flow::new([0.0; 2], spread.hypot(speed / std::f64::consts::SQRT_2), decay),
            }
        };
        lists.iter().any(|list| list.is_some()).then(|| (0..self.layers.len()).map(flow).collect())
    }

    /// The flows of layers at other heights. Each stands for those of this profile's layers that are
    /// nearest to it, or else has the flow of the one that it is nearest to.
    pub fn flows_at(&self, heights: &[f64]) -> Option<Vec<Flow>> {
        let flows = self.flows()?;
        let own = self.heights();
        let homes =
            Vec::from_iter(own.iter().map(|&height| nearest(heights, height).map(|index| heights[index])));
        let merged = |&height: &f64| {
            let is_home = homes.contains(&Some(height));
            let neighbour = nearest(&own, height).map(|index| own[index]);
            let belongs = |&layer: &usize| {
                if is_home { homes[layer] == Some(height) } else { Some(own[layer]) == neighbour }
            };
            let part = |layer: usize| (self.layers[layer].fraction, flows[layer]);
            Flow::merged(&Vec::from_iter((0..own.len()).filter(belongs).map(part)))
        };
        Some(heights.iter().map(merged).collect())
    }

    /// The wind speeds, directions, spreads and decay rates of layers at other heights, by
    /// [`flows_at`](Self::flows_at). A list is absent if it is unknown, or would hold only zeros.
    pub fn wind_lists_at(&self, heights: &[f64]) -> [Option<Vec<f64>>; 4] {
        let Some(flows) = self.flows_at(heights) else { return Default::default() };
        let list = |value: fn(&Flow) -> f64| Some(flows.iter().map(value).collect::<Vec<f64>>());
        // Merging a layer with no other leaves only rounding as its spread.
        let unless_zero = |value| list(value).filter(|values| values.iter().any(|&value| value > 1e-9));
        let decay_rates = unless_zero(|flow| flow.decay);
        match self.lacks_directions() {
            true => [list(Flow::rms_speed), None, None, decay_rates],
            false => {
                let directions = list(|flow| flow.wind[1].atan2(flow.wind[0]));
                [list(Flow::speed), directions, unless_zero(|flow| flow.spread), decay_rates]
            }
        }
    }

    /// Gives a profile that has no winds those that `other` has at its heights.
    pub fn or_winds_of(self, other: &Self) -> Self {
        if self.flows().is_some() {
            return self;
        }
        let [speeds, directions, spreads, decay_rates] = other.wind_lists_at(&self.heights());
        self.with_winds(speeds, directions).with_boiling(spreads, decay_rates)
    }

    /// Moves each layer's turbulence, with its flow, to the nearest of these `heights`.
    pub fn moved_to(&self, heights: &[f64]) -> Result<Self, ProfileError> {
        let mut strengths = vec![0.0; heights.len()];
        for layer in &self.layers {
            nearest(heights, layer.height).into_iter().for_each(|index| strengths[index] += layer.fraction);
        }
        Ok(Self::new(heights, &strengths)?.or_winds_of(self))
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

    /// `τ0 = (2.914 k² Σ Cn² dh · v^(5/3))^(-3/5)` in seconds, for each layer's wind speed `v` in m/s.
    pub fn coherence_time(&self, r0: f64, wind_speeds: &[f64]) -> f64 {
        self.decorrelation(r0, wind_speeds.iter().copied())
    }

    fn decorrelation(&self, r0: f64, rates: impl IntoIterator<Item = f64>) -> f64 {
        let moment: f64 =
            self.layers.iter().zip(rates).map(|(layer, rate)| layer.fraction * rate.powf(5.0 / 3.0)).sum();
        (STRUCTURE_COEFFICIENT * WAVENUMBER.powi(2) * cn2dh_from_r0(r0) * moment).powf(-0.6)
    }
}

/// The index of the one of `heights` that is nearest to `height`.
fn nearest(heights: &[f64], height: f64) -> Option<usize> {
    (0..heights.len()).min_by(|&a, &b| (heights[a] - height).abs().total_cmp(&(heights[b] - height).abs()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wind_of_no_known_direction_is_all_spread() {
        let calm = Profile::new(&[0.0, 9000.0], &[3.0, 1.0]).unwrap();
        assert_eq!(calm.flows(), None);
        let speeds = calm.with_winds(Some(vec![5.0, 20.0]), None);
        let unknown = speeds.flows().unwrap()[1];
        assert!(unknown.wind == [0.0; 2] && (unknown.rms_speed() - 20.0).abs() < 1e-12);
        assert_eq!(speeds.flows_towards(|_| Some(0.0)).unwrap()[1], Flow::new([20.0, 0.0], 0.0, 0.0));
    }

    #[test]
    fn fewer_layers_take_the_flows_of_those_nearest() {
        let flows = [2.0, 6.0, 20.0].map(|speed| Flow::new([speed, 0.0], 0.0, 0.0));
        let profile = Profile::new(&[0.0, 1000.0, 9000.0], &[3.0, 1.0, 1.0]).unwrap().with_flows(&flows);
        let found = profile.flows_at(&[200.0, 8000.0, 20_000.0]).unwrap();
        assert!((found[0].wind[0] - 3.0).abs() < 1e-12 && (found[0].spread.powi(2) - 1.5).abs() < 1e-12);
        assert_eq!(found[1..], [flows[2]; 2]);
    }
}
