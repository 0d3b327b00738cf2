//! Layers' winds and boiling, as results give them.

use altomo_turbulence::{Flow, Profile};
use serde::{Deserialize, Serialize};

/// How each layer moves. The lists are empty if that is not known.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LayerWinds {
    /// The speed of each layer's mean wind, across the pupil.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub wind_speeds_m_s: Vec<f64>,
    /// Where it blows towards, from x towards y.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub wind_directions_deg: Vec<f64>,
    /// The standard deviation of the wind along each axis, with whatever is not known of it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub wind_spreads_m_s: Vec<f64>,
    /// Boiling: the layer's correlation falls as `exp(−rate × time)`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub decay_rates_per_s: Vec<f64>,
}

impl LayerWinds {
    pub(crate) fn new(flows: &[Flow]) -> Self {
        let list = |value: fn(&Flow) -> f64| flows.iter().map(value).collect();
        Self {
            wind_speeds_m_s: list(Flow::speed),
            wind_directions_deg: list(|flow| flow.wind[1].atan2(flow.wind[0]).to_degrees().rem_euclid(360.0)),
            wind_spreads_m_s: list(|flow| flow.spread),
            decay_rates_per_s: list(|flow| flow.decay),
        }
    }

    /// The speed, the direction, the spread and the decay of each layer.
    pub(crate) fn rows(&self) -> impl Iterator<Item = [f64; 4]> {
        let lists = [
            &self.wind_speeds_m_s,
            &self.wind_directions_deg,
            &self.wind_spreads_m_s,
            &self.decay_rates_per_s,
        ];
        (0..lists.map(Vec::len).into_iter().min().unwrap_or(0))
            .map(move |layer| lists.map(|list| list[layer]))
    }

    pub(crate) fn flows(&self) -> Vec<Flow> {
        let flow = |[speed, direction, spread, decay]: [f64; 4]| {
            let (sin, cos) = direction.to_radians().sin_cos();
            Flow::new([speed * cos, speed * sin], spread.abs(), decay.abs())
        };
        self.rows().map(flow).collect()
    }

    /// A profile with these winds, if they are its layers'.
    pub(crate) fn on(&self, profile: Profile) -> Profile {
        let flows = self.flows();
        if flows.len() == profile.layers().len() { profile.with_flows(&flows) } else { profile }
    }
}
