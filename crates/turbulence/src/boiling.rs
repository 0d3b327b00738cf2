//! Phase screens whose correlation decays, for records of any length.
//!
//! A new screen for every frame would cost too much. So time goes in blocks, each with one new screen
//! `Y`, and the layer is `X cos θ + Y sin θ`, where `X` is what it was when the block began. The angle
//! is a Brownian bridge, which makes the decay exponential within a block too, to a percent.

use altomo_numerics::Random;
use altomo_numerics::dense::add_scaled;

use crate::recent::Recent;

/// A block lasts this many decay times, and a screen is forgotten after this many.
const BLOCK: f64 = 0.35;
const MEMORY: f64 = 3.5;
/// Frames that threads may be apart.
const THREAD_SPAN: usize = 64;

/// A frozen screen. It gives the values, row by row, on a rectangle of nodes: its first node, and its shape.
pub type Window = Box<dyn Fn([isize; 2], [usize; 2]) -> Vec<f64> + Send + Sync>;

/// A layer that boils. Any frame can be drawn by itself.
pub struct BoilingScreen {
    decay: f64,
    random: Random,
    draw: Box<dyn Fn(Random) -> Window + Send + Sync>,
    screens: Recent<usize, Window>,
}

/// A window of a boiling screen during one block.
pub struct Mixture {
    old: Vec<f64>,
    new: Vec<f64>,
}

/// The frames in a block, and the blocks that are remembered.
fn blocks(decay: f64) -> [usize; 2] {
    let length = (BLOCK / decay).clamp(1.0, 1e15).floor();
    [length as usize, (MEMORY / (decay * length)).clamp(1.0, 2.0 * MEMORY / BLOCK).ceil() as usize]
}

impl BoilingScreen {
    /// A screen whose correlation falls by `exp(−decay)` a frame, with `decay > 0`. `draw` gives independent frozen
    /// screens.
    pub fn new(decay: f64, random: Random, draw: impl Fn(Random) -> Window + Send + Sync + 'static) -> Self {
        assert!(decay > 0.0, "it boils");
        Self { decay, random, draw: Box::new(draw), screens: Recent::new(Self::screens_kept(decay)) }
    }

    /// The number of frames for which one frozen screen contributes.
    pub fn lifetime(decay: f64) -> usize {
        let [length, remembered] = blocks(decay);
        length * (remembered + 1)
    }

    /// The maximum number of frozen screens that are kept in memory.
    pub fn screens_kept(decay: f64) -> usize {
        let [length, remembered] = blocks(decay);
        remembered + 2 + (THREAD_SPAN / length).min(remembered)
    }

    /// The block of a frame.
    pub fn block(&self, frame: usize) -> usize {
        frame / blocks(self.decay)[0]
    }

    /// The correlation that is kept from the start of a block to its end.
    fn kept(&self) -> f64 {
        (-self.decay * blocks(self.decay)[0] as f64).exp()
    }

    /// The old and the new screen on a rectangle of nodes, during one block.
    pub fn mixture(&self, block: usize, first: [isize; 2], shape: [usize; 2]) -> Mixture {
        let remembered = blocks(self.decay)[1];
        let of_age = |age: usize| {
            let number = block + remembered - age;
            let slot = self.screens.slot(number);
            slot.get_or_init(|| (self.draw)(self.random.branch(0).branch(number)))(first, shape)
        };
        let weight = |age: usize| self.kept().powi(age as i32 - 1);
        let norm = (1..=remembered).map(|age| weight(age).powi(2)).sum::<f64>().sqrt();
        let mut old = vec![0.0; shape[0] * shape[1]];
        (1..=remembered).rev().for_each(|age| add_scaled(&mut old, weight(age) / norm, &of_age(age)));
        Mixture { old, new: of_age(0) }
    }

    /// Overwrites `field` with the values in one frame of the mixture's block.
    pub fn mix(&self, field: &mut Vec<f64>, mixture: &Mixture, frame: usize) {
        let (sin, cos) = self.angle(frame).sin_cos();
        field.clear();
        field.extend(mixture.old.iter().zip(&mixture.new).map(|(old, new)| cos * old + sin * new));
    }

    /// Lévy's construction: each middle of the bridge is drawn from its two ends.
    fn angle(&self, frame: usize) -> f64 {
        let length = blocks(self.decay)[0];
        let start = frame / length * length;
        let mut ends = [(start, 0.0), (start + length, self.kept().acos())];
        while ends[0].0 != frame {
            let [(first, from), (last, to)] = ends;
            let middle = first.midpoint(last);
            let share = (middle - first) as f64 / (last - first) as f64;
            let deviation = (2.0 * self.decay * share * (last - middle) as f64).sqrt();
            let angle =
                from + share * (to - from) + deviation * self.random.branch(1).branch(middle).normal();
            ends[usize::from(frame < middle)] = (middle, angle);
        }
        ends[0].1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_correlation_falls_exponentially() {
        const NODES: usize = 64;
        for decay in [0.01, 0.3, 2.0] {
            let white = |random: Random| -> Window {
                Box::new(move |_, _| random.clone().normal_matrix(NODES, 1).col_as_slice(0).to_vec())
            };
            let screen = BoilingScreen::new(decay, Random::new(1), white);
            let field = |frame: usize| {
                let mut field = vec![];
                screen.mix(&mut field, &screen.mixture(screen.block(frame), [0; 2], [NODES, 1]), frame);
                field
            };
            let fields: Vec<Vec<f64>> = (0..20_000).map(field).collect();
            for lag in [1, 7, 100] {
                let squares = fields
                    .iter()
                    .zip(&fields[lag..])
                    .flat_map(|(a, b)| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)));
                let lost = squares.sum::<f64>() / (2 * NODES * (fields.len() - lag)) as f64;
                let expected = 1.0 - (-decay * lag as f64).exp();
                assert!(
                    (lost / expected - 1.0).abs() < 0.06,
                    "decay {decay}, lag {lag}: {lost} for {expected}"
                );
            }
        }
    }
}
