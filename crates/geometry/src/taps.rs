//! A row of samples as weights on a row of lattice nodes.

use crate::{Response, Ruler};

/// How a field is continued between the nodes of a lattice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interpolation {
    /// Bilinear, as in the paper.
    Linear,
    /// Keys' cubic convolution, which loses far less of the small scales.
    Cubic,
}

impl Interpolation {
    /// Nodes that it needs beyond those around a point.
    pub fn margin(self) -> usize {
        match self {
            Self::Linear => 0,
            Self::Cubic => 1,
        }
    }

    /// The weight of a node `distance` pitches away.
    #[inline]
    fn weight(self, distance: f64) -> f64 {
        let x = distance.abs();
        match self {
            Self::Linear => (1.0 - x).max(0.0),
            Self::Cubic if x < 1.0 => 1.0 + x * x * (1.5 * x - 2.5),
            Self::Cubic if x < 2.0 => -0.5 * (x - 1.0) * (x - 2.0) * (x - 2.0),
            Self::Cubic => 0.0,
        }
    }

    /// The integral of [`weight`](Self::weight) from zero to `distance`.
    #[inline]
    fn integral(self, distance: f64) -> f64 {
        let x = distance.abs();
        let area = match self {
            Self::Linear if x < 1.0 => x - 0.5 * x * x,
            Self::Cubic if x < 1.0 => x + x * x * x * (0.375 * x - 5.0 / 6.0),
            Self::Cubic if x < 2.0 => 0.5 - (x - 2.0).powi(3) * ((x - 2.0) / 8.0 + 1.0 / 6.0),
            _ => 0.5,
        };
        area.copysign(distance)
    }

    /// The first and last nodes with any weight between two positions, in pitches.
    fn reach(self, from: f64, to: f64) -> (isize, isize) {
        let margin = self.margin() as isize;
        ((from + 1e-9).floor() as isize - margin, (to - 1e-9).ceil() as isize + margin)
    }

    /// The first of the four nodes, among so many, from which the cubic takes a position, and their weights. It has no branches.
    #[inline]
    pub(crate) fn cubic(position: f64, nodes: usize) -> (usize, [f64; 4]) {
        let node = (position as usize).clamp(1, nodes - 3);
        let after = position - node as f64;
        let before = 1.0 - after;
        let near = |x: f64| 1.0 + x * x * (1.5 * x - 2.5);
        (node - 1, [-0.5 * after * before * before, near(after), near(before), -0.5 * before * after * after])
    }

    /// The nodes around a position that is counted in nodes, each with its weight.
    pub fn around(self, position: f64) -> impl Iterator<Item = (isize, f64)> + Clone {
        let (first, last) = self.reach(position, position);
        (first..=last).map(move |node| (node, self.weight(position - node as f64)))
    }
}

/// For each sample along a ruler, its exact weights on a run of nodes.
#[derive(Clone, Debug)]
pub struct Taps {
    first_nodes: Vec<isize>,
    ends: Vec<usize>,
    weights: Vec<f64>,
}

impl Taps {
    /// The weights, times `gain`, on nodes `pitch` apart that are counted from one at `origin`.
    pub fn new(
        ruler: Ruler,
        response: Response,
        gain: f64,
        [origin, pitch]: [f64; 2],
        method: Interpolation,
    ) -> Self {
        let span = if response == Response::Value { 0.0 } else { ruler.pitch / pitch };
        let mut taps = Self {
            first_nodes: Vec::with_capacity(ruler.samples),
            ends: Vec::with_capacity(ruler.samples + 1),
            weights: Vec::with_capacity(ruler.samples * (span as usize + 5)),
        };
        taps.ends.push(0);
        for sample in 0..ruler.samples {
            let start = (ruler.mark(sample) - origin) / pitch;
            let (first, last) = method.reach(start, start + span);
            taps.weights.extend((first..=last).map(|node| {
                let from = start - node as f64;
                gain * match response {
                    Response::Value => method.weight(from),
                    Response::Difference => method.weight(from + span) - method.weight(from),
                    Response::Mean => (method.integral(from + span) - method.integral(from)) / span,
                }
            }));
            taps.first_nodes.push(first);
            taps.ends.push(taps.weights.len());
        }
        taps
    }

    /// A sample's first node, and the weights from there on.
    #[inline(always)]
    pub fn of(&self, sample: usize) -> (isize, &[f64]) {
        (self.first_nodes[sample], &self.weights[self.ends[sample]..self.ends[sample + 1]])
    }

    /// The same taps, all of one length.
    pub(crate) fn padded(&self) -> PaddedTaps<'_> {
        let quads = self.ends.windows(2).map(|ends| (ends[1] - ends[0]).div_ceil(QUAD)).max().unwrap_or(1);
        let mut weights = vec![[0.0; QUAD]; quads * self.first_nodes.len()];
        for (sample, out) in weights.chunks_exact_mut(quads).enumerate() {
            let (_, own) = self.of(sample);
            out.as_flattened_mut()[..own.len()].copy_from_slice(own);
        }
        PaddedTaps { first_nodes: &self.first_nodes, quads, weights }
    }

    /// The nodes that any sample touches.
    pub(crate) fn nodes(&self) -> std::ops::Range<usize> {
        let (last, weights) = self.of(self.first_nodes.len() - 1);
        self.first_nodes[0] as usize..last as usize + weights.len()
    }
}

/// Weights that are applied together.
const QUAD: usize = 4;

/// [`Taps`] that zeros have made equally long, so that each sample takes a few vector instructions and no branch.
pub(crate) struct PaddedTaps<'a> {
    first_nodes: &'a [isize],
    quads: usize,
    weights: Vec<[f64; QUAD]>,
}

impl PaddedTaps<'_> {
    /// The nodes that each sample reads, which may go past those of its lattice.
    pub fn length(&self) -> usize {
        QUAD * self.quads
    }

    /// The nodes that some samples read.
    #[inline(always)]
    pub fn nodes(&self, samples: std::ops::Range<usize>) -> std::ops::Range<usize> {
        self.first_nodes[samples.start] as usize..self.first_nodes[samples.end - 1] as usize + self.length()
    }

    /// One sample of a `line` of nodes.
    #[inline(always)]
    pub fn apply(&self, sample: usize, line: &[f64]) -> f64 {
        let nodes = line[self.first_nodes[sample] as usize..].as_chunks::<QUAD>().0;
        let weights = &self.weights[sample * self.quads..];
        let products = |quad: usize| std::array::from_fn(|tap| weights[quad][tap] * nodes[quad][tap]);
        let add = |sums: [f64; QUAD], more: [f64; QUAD]| std::array::from_fn(|tap| sums[tap] + more[tap]);
        // Points and subapertures of the usual sizes get code with no loop.
        let [a, b, c, d] = match self.quads {
            1 => products(0),
            2 => add(products(0), products(1)),
            quads => (1..quads).map(products).fold(products(0), add),
        };
        (a + c) + (b + d)
    }
}
