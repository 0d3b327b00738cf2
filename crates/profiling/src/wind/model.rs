//! Moving layers, and the numbers by which they are fitted.
//!
//! Each number has a unit in which a step of one is about the most that the likelihood is smooth over.

use altomo_turbulence::Flow;

/// A layer's numbers, in order.
pub(super) const HEIGHT: usize = 0;
pub(super) const STRENGTH: usize = 1;
pub(super) const WIND: [usize; 2] = [2, 3];
pub(super) const SPREAD: usize = 4;
pub(super) const DECAY: usize = 5;
pub(super) const PER_LAYER: usize = 6;

pub(super) const HEIGHT_UNIT: f64 = 2000.0;
pub(super) const WIND_UNIT: f64 = 5.0;
/// The number for a decay is `ln(1 + decay / DECAY_UNIT)`. Strengths, spreads and noises are logarithms.
pub(super) const DECAY_UNIT: f64 = 3.0;
pub(super) const GAIN_UNIT: f64 = 0.2;

const SPREADS: [f64; 2] = [0.1, 40.0];
const MAX_WIND: f64 = 150.0;
const MAX_DECAY: f64 = 1e4;
/// The minimum noise, as a share of the turbulence's power: it keeps `Σ` invertible for noiseless data.
pub(super) const NOISE_FLOOR: f64 = 1e-5;

#[derive(Clone, Copy, Debug)]
pub(super) struct MovingLayer {
    pub height: f64,
    /// As a multiple of the system's own turbulence.
    pub strength: f64,
    pub flow: Flow,
    /// Which of the dome's outer scales it has, if it is in the dome.
    pub dome: Option<usize>,
}

impl MovingLayer {
    pub fn numbers(&self) -> [f64; PER_LAYER] {
        let Flow { wind, spread, decay, .. } = self.flow;
        [
            self.height / HEIGHT_UNIT,
            self.strength.ln(),
            wind[0] / WIND_UNIT,
            wind[1] / WIND_UNIT,
            spread.ln(),
            (decay / DECAY_UNIT).ln_1p(),
        ]
    }

    pub fn moved(&self, step: &[f64]) -> Self {
        let numbers = self.numbers();
        let own = |index: usize| numbers[index] + step[index];
        let decay = (DECAY_UNIT * own(DECAY).exp_m1()).max(0.0);
        Self {
            height: (HEIGHT_UNIT * own(HEIGHT)).max(0.0),
            strength: own(STRENGTH).exp(),
            flow: Flow::new(WIND.map(|index| WIND_UNIT * own(index)), own(SPREAD).exp(), decay),
            dome: self.dome,
        }
    }

    /// The minimum and maximum step of each of its numbers, below a `ceiling`.
    fn bounds(&self, ceiling: f64) -> [[f64; 2]; PER_LAYER] {
        let top = if self.dome.is_some() { 0.0 } else { ceiling / HEIGHT_UNIT };
        let wind = [-MAX_WIND, MAX_WIND].map(|wind| wind / WIND_UNIT);
        let decay = [0.0, (MAX_DECAY / DECAY_UNIT).ln_1p()];
        let limits =
            [[0.0, top], [f64::NEG_INFINITY, f64::INFINITY], wind, wind, SPREADS.map(f64::ln), decay];
        let numbers = self.numbers();
        std::array::from_fn(|index| limits[index].map(|limit| limit - numbers[index]))
    }

    /// One layer for the two. A much weaker one only adds its strength.
    pub fn merged(self, other: Self) -> Self {
        let strength = self.strength + other.strength;
        let [weak, strong] = if self.strength < other.strength { [self, other] } else { [other, self] };
        if weak.strength < 0.1 * strength {
            return Self { strength, ..strong };
        }
        let height = (self.strength * self.height + other.strength * other.height) / strength;
        let flow = Flow::merged(&[self, other].map(|own| (own.strength, own.flow)));
        Self { height, strength, flow, dome: None }
    }
}

/// The parameters of a wind fit: the layers', the noises, the gains, and last the interaction matrix's gain.
#[derive(Clone, Debug)]
pub(super) struct WindModel {
    pub layers: Vec<MovingLayer>,
    /// Each sensor's variance, as a multiple of the system's.
    pub noises: Vec<f64>,
    /// They sum to zero.
    pub log_gains: Vec<f64>,
    /// The logarithm of what the mirrors truly do over what the interaction matrix says, if that is fitted.
    pub log_interaction: Option<f64>,
}

impl WindModel {
    pub fn first_noise(&self) -> usize {
        PER_LAYER * self.layers.len()
    }

    pub fn gains(&self) -> std::ops::Range<usize> {
        self.first_noise() + self.noises.len()..self.first_noise() + 2 * self.noises.len()
    }

    pub fn count(&self) -> usize {
        self.gains().end + self.log_interaction.iter().len()
    }

    /// The layers above the dome, with their indices.
    pub fn free_layers(&self) -> impl Iterator<Item = (usize, &MovingLayer)> + Clone {
        self.layers.iter().enumerate().filter(|(_, layer)| layer.dome.is_none())
    }

    /// The total strength of the layers above the dome.
    pub fn strength(&self) -> f64 {
        self.free_layers().map(|(_, layer)| layer.strength).sum()
    }

    pub fn moved(&self, step: &[f64]) -> Self {
        let layers = self.layers.iter().zip(step.chunks(PER_LAYER));
        let noises = self.noises.iter().zip(&step[self.first_noise()..]);
        let gains = self.log_gains.iter().zip(&step[self.gains()]);
        Self {
            layers: layers.map(|(layer, step)| layer.moved(step)).collect(),
            noises: noises.map(|(noise, step)| noise * step.exp()).collect(),
            log_gains: gains.map(|(gain, step)| gain + GAIN_UNIT * step).collect(),
            log_interaction: self.log_interaction.map(|gain| gain + GAIN_UNIT * step[step.len() - 1]),
        }
    }

    /// The minimum and maximum step of each number, with no layer above `ceiling` and no noise below `floors`.
    pub fn bounds(&self, ceiling: f64, floors: &[f64]) -> Vec<[f64; 2]> {
        let layers = self.layers.iter().flat_map(|layer| layer.bounds(ceiling));
        let noises = self.noises.iter().zip(floors).map(|(noise, floor)| [(floor / noise).ln(), 1.0]);
        let mut bounds: Vec<[f64; 2]> = layers.chain(noises).collect();
        bounds.resize(self.count(), [-1.0, 1.0]);
        bounds.iter().map(|[low, high]| [low.clamp(-1.0, 0.0), high.clamp(0.0, 1.0)]).collect()
    }
}
