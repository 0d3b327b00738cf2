//! How thick bars are, and how those at one position share it.

use std::collections::HashMap;

use crate::axis::Axis;
use crate::frame::Frame;
use crate::number::{distinct, gaps};
use crate::series::{Drawing, Series};

/// The smallest distance between two bars of one series, in the coordinate of `axis`, which lies `across` them.
pub(crate) fn pitch(all: &[Series], axis: &Axis, across: usize) -> Option<f64> {
    let min_gap = |series: &Series| {
        let positions = distinct(series.points.iter().filter_map(|point| axis.coordinate(point[across])));
        gaps(&positions).map(|[min, _]| min)
    };
    all.iter().filter(|series| series.kind == Drawing::Bars(1 - across)).filter_map(min_gap).reduce(f64::min)
}

/// The bars of a chart that run one way.
#[derive(Debug)]
pub(crate) struct BarLayout {
    pub thickness: f64,
    /// The series that have a bar at each pixel. Only those move aside, so a lone bar marks its true position.
    occupants: HashMap<i64, Vec<usize>>,
}

impl BarLayout {
    pub fn new(all: &[Series], frame: &Frame, along: usize) -> Self {
        let across = 1 - along;
        let scale = [frame.y, frame.x][along];
        let mut occupants: HashMap<i64, Vec<usize>> = HashMap::new();
        for (index, series) in
            all.iter().enumerate().filter(|(_, series)| series.kind == Drawing::Bars(along))
        {
            for pixel in series.points.iter().filter_map(|point| scale.pixel(point[across])) {
                let here = occupants.entry(pixel.round() as i64).or_default();
                if here.last() != Some(&index) {
                    here.push(index);
                }
            }
        }
        let abreast = occupants.values().map(Vec::len).max().unwrap_or(1) as f64;
        let fraction = pitch(all, scale.axis, across).map_or(0.3, |pitch| pitch / scale.span());
        let thickest = [16.0, 44.0][along];
        Self { thickness: (0.78 * fraction * scale.length() / abreast).clamp(2.5, thickest), occupants }
    }

    /// How far the bar of `series` at `pixel` moves aside.
    pub fn offset(&self, series: usize, pixel: f64) -> f64 {
        let Some(here) = self.occupants.get(&(pixel.round() as i64)) else { return 0.0 };
        let rank = here.iter().position(|&occupant| occupant == series).unwrap_or(0);
        (rank as f64 - (here.len() - 1) as f64 / 2.0) * self.thickness
    }
}
