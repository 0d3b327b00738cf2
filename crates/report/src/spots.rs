//! Values at scattered points, as discs and as printed numbers.

use crate::canvas::{Anchor, Canvas};
use crate::colour_scale::ColourScale;
use crate::frame::Frame;
use crate::number::significant;
use crate::style::{INK, MUTED, ellipse};
use crate::text::width;

/// Scattered values are printed when there are no more than this.
const MAX_PRINTED: usize = 36;

/// The scattered values that are in view.
#[derive(Debug)]
pub(crate) struct Spots<'a> {
    /// The pixel, value and colour level of each.
    spots: Vec<([f64; 2], f64, u8)>,
    colours: &'a ColourScale<'a>,
    /// The typical distance to the nearest neighbour, in pixels.
    spacing: f64,
}

impl<'a> Spots<'a> {
    pub fn new(frame: &Frame, points: &[[f64; 2]], values: &[f64], colours: &'a ColourScale) -> Self {
        let spot = |(&point, &value)| Some((*frame.visible(&[point]).first()?, value, colours.level(value)?));
        let spots: Vec<_> = points.iter().zip(values).filter_map(spot).collect();
        let nearest = |&([x, y], ..): &([f64; 2], f64, u8)| {
            let distances = spots.iter().map(|(other, ..)| (other[0] - x).hypot(other[1] - y));
            distances.filter(|&distance| distance > 0.0).fold(f64::INFINITY, f64::min)
        };
        // A sample keeps the search linear in the number of points.
        let mut distances: Vec<f64> = spots.iter().step_by(spots.len() / 64 + 1).map(nearest).collect();
        distances.sort_by(f64::total_cmp);
        let spacing = distances.get(distances.len() / 4).copied().unwrap_or(f64::INFINITY);
        Self { spots, colours, spacing }
    }

    fn radius(&self) -> f64 {
        (0.48 * self.spacing).clamp(2.5, 19.0)
    }

    pub fn draw_discs(&self, canvas: &mut Canvas, frame: &Frame) {
        frame.draw_grid(canvas);
        for &(centre, _, level) in &self.spots {
            canvas.outlined(&ellipse(centre, [self.radius(); 2]), &self.colours.hex(level), MUTED, 0.4);
        }
    }

    pub fn draw_values(&self, canvas: &mut Canvas, marks: &[[f64; 2]], on_discs: bool) {
        if self.spots.len() > MAX_PRINTED {
            return;
        }
        let room = if on_discs { 2.0 * self.radius() } else { self.spacing } - 4.0;
        for &([x, y], value, level) in &self.spots {
            let fitting = |digits| Some(significant(value, digits)).filter(|text| width(text, 9.0) <= room);
            let text = fitting(3).unwrap_or_else(|| significant(value, 2)).replace('-', "−");
            let size = (room / width(&text, 1.0)).clamp(8.0, 11.0);
            let half_width = width(&text, size) / 2.0;
            let covers =
                |mark: &&[f64; 2]| (mark[0] - x).abs() < half_width + 5.0 && (mark[1] - y).abs() < 11.0;
            // A value steps aside for a mark: within its cell, or out from under its disc.
            let (y, ink, halo) = match marks.iter().find(covers) {
                Some(_) if on_discs => (y + self.radius().max(8.0) + 7.0, INK, "#fff".into()),
                mark => {
                    let y = mark.map_or(y, |mark| mark[1] + if mark[1] > y + 0.5 { -14.0 } else { 14.0 });
                    (y, self.colours.ink(level), self.colours.hex(level))
                }
            };
            let extra =
                format!(r#" font-size="{size:.1}" stroke="{halo}" stroke-width="2.5" paint-order="stroke""#);
            canvas.text([x, y], Anchor::Middle, &text, ink, &extra);
        }
    }
}
