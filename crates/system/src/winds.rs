//! Layers' winds and boiling, as results give them.

use altomo_turbulence::{Flow, Profile};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How each layer moves, as far as that is known.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct LayerWinds {
    /// The speed of each layer's mean wind, across the pupil.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub wind_speeds_m_s: Vec<f64>,
    /// Where each wind blows towards, from x towards y.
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
    /// The winds of layers with these flows.
    pub fn new(flows: &[Flow]) -> Self {
        let list = |value: fn(&Flow) -> f64| flows.iter().map(value).collect();
        Self {
            wind_speeds_m_s: list(Flow::speed),
            wind_directions_deg: list(|flow| flow.wind[1].atan2(flow.wind[0]).to_degrees().rem_euclid(360.0)),
            wind_spreads_m_s: list(|flow| flow.spread),
            decay_rates_per_s: list(|flow| flow.decay),
        }
    }

    /// The winds of layers at `heights`, each of which stands for the nearest layers of a `profile`.
    pub fn reduced(profile: &Profile, heights: &[f64]) -> Self {
        Self::known_as(profile, &profile.flows_at(heights).unwrap_or_default())
    }

    /// The winds of layers with these `flows`, with directions only if a `profile` has them.
    pub fn known_as(profile: &Profile, flows: &[Flow]) -> Self {
        let decay_rates_per_s = flows.iter().map(|flow| flow.decay).collect();
        match profile.lacks_directions() {
            true => Self {
                wind_speeds_m_s: flows.iter().map(Flow::rms_speed).collect(),
                decay_rates_per_s,
                ..Self::default()
            },
            false => Self::new(flows),
        }
    }

    /// Gives a profile these winds. A list of the wrong length is ignored.
    pub fn on(&self, profile: Profile) -> Profile {
        let count = profile.layers().len();
        let list = |values: &[f64], convert: fn(f64) -> f64| {
            (values.len() == count).then(|| values.iter().copied().map(convert).collect())
        };
        profile
            .with_winds(
                list(&self.wind_speeds_m_s, f64::abs),
                list(&self.wind_directions_deg, f64::to_radians),
            )
            .with_boiling(list(&self.wind_spreads_m_s, f64::abs), list(&self.decay_rates_per_s, f64::abs))
    }
}
