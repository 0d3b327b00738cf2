//! Values as colours, and the bar that explains them.

use crate::axis::{Axis, Scale};
use crate::canvas::{Anchor, Area, CRISP, Canvas};
use crate::frame::{VERTICAL_ROOM, draw_vertical_label, widest};
use crate::number::extent;
use crate::style::{INK, MUTED, polyline, rectangle};
use crate::ticks::ticks;

/// One short of a byte's range, which leaves a palette entry for blank cells.
pub(crate) const LEVELS: u8 = 255;

const VIRIDIS: [u32; 11] = [
    0x440154, 0x482475, 0x414487, 0x355f8d, 0x2a788e, 0x21918c, 0x22a884, 0x44bf70, 0x7ad151, 0xbddf26,
    0xfde725,
];
/// ColorBrewer's RdBu, by Cynthia Brewer, from its blue end.
const BLUE_TO_RED: [u32; 9] =
    [0x2166ac, 0x4393c3, 0x92c5de, 0xd1e5f0, 0xf7f7f7, 0xfddbc7, 0xf4a582, 0xd6604d, 0xb2182b];

#[derive(Debug)]
pub(crate) struct ColourScale<'a> {
    axis: &'a Axis,
    domain: [f64; 2],
    stops: &'static [u32],
}

impl<'a> ColourScale<'a> {
    pub fn new(axis: &'a Axis, values: &[f64], diverging: bool) -> Self {
        let mut data = extent(values.iter().filter_map(|&value| axis.coordinate(value)));
        if diverging {
            data = data.map(|[low, high]| [low.min(-high), high.max(-low)]);
        }
        let stops: &[u32] = if diverging { &BLUE_TO_RED } else { &VIRIDIS };
        Self { axis, domain: axis.domain(data, [0.0; 2]), stops }
    }

    pub fn level(&self, value: f64) -> Option<u8> {
        let fraction = (self.axis.coordinate(value)? - self.domain[0]) / (self.domain[1] - self.domain[0]);
        Some((fraction.clamp(0.0, 1.0) * f64::from(LEVELS - 1)).round() as u8)
    }

    pub fn rgb(&self, level: u8) -> [u8; 3] {
        let position = f64::from(level) / f64::from(LEVELS - 1) * (self.stops.len() - 1) as f64;
        let below = (position as usize).min(self.stops.len() - 2);
        [1, 2, 3].map(|channel| {
            let [from, to] =
                [below, below + 1].map(|stop| f64::from(self.stops[stop].to_be_bytes()[channel]));
            (from + (position - below as f64) * (to - from)).round() as u8
        })
    }

    pub fn hex(&self, level: u8) -> String {
        let [red, green, blue] = self.rgb(level);
        format!("#{red:02x}{green:02x}{blue:02x}")
    }

    /// The colour of text that can be read on `level`.
    pub fn ink(&self, level: u8) -> &'static str {
        let [red, green, blue] = self.rgb(level).map(f64::from);
        if 0.21 * red + 0.72 * green + 0.07 * blue > 132.0 { INK } else { "#fff" }
    }

    /// The width that the bar and its labels take.
    pub fn room(&self) -> f64 {
        48.0 + widest(&ticks(&self.along([290.0, 0.0]), VERTICAL_ROOM))
    }

    /// Draws the bar to the right of `data`.
    pub fn draw(&self, canvas: &mut Canvas, data: Area) {
        const BANDS: u8 = 64;
        let bar = Area { left: data.right + 10.0, right: data.right + 21.0, ..data };
        for band in 0..BANDS {
            let edge = |band: u8| bar.bottom - bar.height() * f64::from(band) / f64::from(BANDS);
            let level = (f64::from(band) / f64::from(BANDS - 1) * f64::from(LEVELS - 1)) as u8;
            let band = rectangle([bar.left, edge(band + 1)], [bar.right, edge(band)]);
            canvas.fill(&band, &self.hex(level), CRISP);
        }
        let scale = self.along([bar.bottom, bar.top]);
        let ticks = ticks(&scale, VERTICAL_ROOM);
        for tick in &ticks {
            let y = scale.at_coordinate(tick.coordinate);
            canvas.stroke(&polyline([[bar.right, y], [bar.right + 3.5, y]]), MUTED, 0.8, "");
            canvas.text([bar.right + 6.0, y], Anchor::Start, &tick.label, MUTED, "");
        }
        let centre = [bar.right + 19.0 + widest(&ticks), (bar.top + bar.bottom) / 2.0];
        draw_vertical_label(canvas, centre, &self.axis.label);
    }

    fn along(&self, pixels: [f64; 2]) -> Scale<'a> {
        Scale { axis: self.axis, domain: self.domain, pixels }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_diverging_scale_is_white_at_zero_and_limits_saturate() {
        let axis = Axis::new("");
        let scale = ColourScale::new(&axis, &[-1.0, 5.0], true);
        assert_eq!(scale.level(0.0).map(|level| scale.hex(level)).as_deref(), Some("#f7f7f7"));
        let axis = axis.range(0.0, 1.0);
        let scale = ColourScale::new(&axis, &[-1.0, 5.0], false);
        assert_eq!([-1.0, 5.0, f64::NAN].map(|value| scale.level(value)), [Some(0), Some(LEVELS - 1), None]);
    }
}
