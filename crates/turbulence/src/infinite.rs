//! Phase screens that never repeat, for frozen flow of any length.
//!
//! Each level of a [phase screen](crate::screen) is white noise under a filter of short reach.
//! The noise at a node depends only on the seed and the node, so any tile can be drawn by itself,
//! and meets its neighbours with no seam. Only the tiles that were last seen are kept.

use std::sync::Arc;

use altomo_numerics::{Fft2, Lanes, Random};

use crate::VonKarman;
use crate::recent::Recent;
use crate::screen::{self, Level, RATIO, sum_of_levels};

/// Nodes along the side of a tile. The filter reaches half as far: five times a level's widest Gaussian.
const TILE: usize = 128;
/// A tile with the filter's reach on each side.
const PERIOD: usize = 2 * TILE;

/// A layer's optical path, in metres, on a lattice with no edge and no period.
pub struct InfiniteScreen {
    levels: Vec<Tiles>,
}

impl InfiniteScreen {
    /// A screen with nodes `pitch` apart, to be seen through a moving window of about this `shape`.
    pub fn new(turbulence: VonKarman, pitch: f64, shape: [usize; 2], random: &Random) -> Self {
        let plan = Arc::new(Fft2::new([PERIOD; 2]));
        let level = |(index, terms): (usize, Vec<_>)| {
            let powers = screen::powers(&plan, &terms, pitch * RATIO.pow(index as u32) as f64);
            let gain = |power: Lanes| power.map(f64::sqrt) * (1.0 / (PERIOD * PERIOD) as f64);
            Tiles {
                plan: Arc::clone(&plan),
                filter: powers.into_iter().map(gain).collect(),
                random: random.branch(index),
                kept: Recent::new(tiles_kept(shape, index)),
            }
        };
        let terms = screen::gaussians_by_level(turbulence, pitch);
        Self { levels: terms.into_iter().enumerate().map(level).collect() }
    }

    /// The maximum number of values that an infinite screen keeps in memory, however far its window moves.
    pub fn max_values(turbulence: VonKarman, pitch: f64, shape: [usize; 2]) -> f64 {
        let levels = screen::gaussians_by_level(turbulence, pitch).len();
        let tiles = (0..levels).map(|level| tiles_kept(shape, level) as f64 + 2.0).sum::<f64>();
        tiles * (TILE * TILE) as f64 + (2 * PERIOD * PERIOD) as f64
    }

    /// The values, row by row, on a rectangle of nodes.
    pub fn window(&self, first: [isize; 2], shape: [usize; 2]) -> Vec<f64> {
        sum_of_levels(&self.levels, first, shape)
    }
}

/// A window's tiles and a row more each way, for the threads that are a few frames apart.
fn tiles_kept(shape: [usize; 2], level: usize) -> usize {
    shape.iter().map(|nodes| nodes / RATIO.pow(level as u32) / TILE + 3).product()
}

/// One level, drawn as it is seen.
struct Tiles {
    plan: Arc<Fft2>,
    filter: Vec<Lanes>,
    random: Random,
    kept: Recent<[isize; 2], Vec<f64>>,
}

impl Tiles {
    /// The noise under a tile and its surround: four squares, each shared with three other tiles.
    fn noise(&self, [x, y]: [isize; 2]) -> Vec<f64> {
        let stream = |index: isize| 2 * index.unsigned_abs() - usize::from(index < 0);
        let mut noise = Vec::with_capacity(PERIOD * PERIOD);
        for row in [y, y + 1] {
            let mut squares = [x, x + 1].map(|column| self.random.branch(stream(column)).branch(stream(row)));
            for line in 0..2 * TILE {
                noise.extend((0..TILE).map(|_| squares[line % 2].normal()));
            }
        }
        noise
    }

    fn draw(&self, position: [isize; 2]) -> Vec<f64> {
        let mut image = self.noise(position);
        let mut spectrum = self.plan.transform(&image);
        spectrum.iter_mut().zip(&self.filter).for_each(|(value, &gain)| *value = *value * gain);
        self.plan.inverse(&mut image, PERIOD, &spectrum, 1);
        let middle = image.chunks_exact(PERIOD).skip(TILE / 2).take(TILE);
        middle.map(|row| &row[TILE / 2..][..TILE]).collect::<Vec<_>>().concat()
    }
}

impl Level for Tiles {
    fn add_to(&self, window: &mut [f64], first: [isize; 2], shape: [usize; 2]) {
        for down in spans(first[1], shape[1]) {
            for across in spans(first[0], shape[0]) {
                let position = [across.tile, down.tile];
                let tile = self.kept.slot(position);
                let rows = tile.get_or_init(|| self.draw(position)).chunks_exact(TILE).skip(down.in_tile);
                let sums = window.chunks_exact_mut(shape[0]).skip(down.in_window).take(down.length);
                for (sums, row) in sums.zip(rows) {
                    let sums = &mut sums[across.in_window..][..across.length];
                    sums.iter_mut().zip(&row[across.in_tile..]).for_each(|(sum, value)| *sum += value);
                }
            }
        }
    }
}

/// The nodes along one axis that a window has in one tile.
struct Span {
    tile: isize,
    in_tile: usize,
    in_window: usize,
    length: usize,
}

fn spans(first: isize, nodes: usize) -> impl Iterator<Item = Span> {
    let side = TILE as isize;
    let end = first + nodes as isize;
    (first.div_euclid(side)..=(end - 1).div_euclid(side)).map(move |tile| {
        let start = first.max(tile * side);
        Span {
            tile,
            in_tile: (start - tile * side) as usize,
            in_window: (start - first) as usize,
            length: (end.min((tile + 1) * side) - start) as usize,
        }
    })
}
