//! Draws one series, and its sample in the legend.

use std::collections::HashSet;

use crate::bars::BarLayout;
use crate::canvas::{Canvas, DASHED};
use crate::frame::Frame;
use crate::series::{Drawing, Series};
use crate::style::{self, INK, Marker, ellipse, polyline, rectangle};

const MARKER_SIZE: f64 = 3.2;
/// Beyond this many points, markers along a line would merge.
const CROWD: usize = 40;

#[derive(Debug)]
pub(crate) struct Marks<'a> {
    pub series: &'a Series,
    /// The series' index in its chart.
    pub index: usize,
    pub frame: &'a Frame<'a>,
    /// By the direction in which the bars run.
    pub bars: &'a [BarLayout; 2],
    /// Whether plain lines take a few markers, because colour alone would not tell them apart in grey.
    pub tag_lines: bool,
}

impl Marks<'_> {
    /// Draws what must be clipped to the frame.
    pub fn draw_body(&self, canvas: &mut Canvas) {
        let path = match self.series.kind {
            Drawing::Line | Drawing::LineMarkers | Drawing::Steps => self.line_path(),
            Drawing::Bars(along) => self.bar_path(along),
            Drawing::Circles(_) | Drawing::Squares(_) => self.shape_path(),
            Drawing::Markers => String::new(),
        };
        self.paint(canvas, &path);
        let colour = if matches!(self.series.kind, Drawing::Bars(_)) { INK } else { self.colour() };
        canvas.stroke(&(self.error_path(0) + &self.error_path(1)), colour, 1.0, "");
    }

    /// Draws the markers, which may overhang the frame.
    pub fn draw_markers(&self, canvas: &mut Canvas) {
        let centres = self.marker_centres();
        if centres.len() > 2000 {
            let dots = unique(centres.iter().map(|centre| {
                let [x, y] = centre.map(|pixel| 2 * (pixel / 2.0).round() as i64);
                format!("M{x} {y}h0")
            }));
            return canvas.stroke(&dots, self.colour(), 2.6, r#" stroke-linecap="round" opacity=".7""#);
        }
        let size = if centres.len() > 150 { 1.8 } else { MARKER_SIZE };
        canvas.markers(&centres, Marker::of(self.style()), size, self.colour());
    }

    pub fn draw_swatch(&self, canvas: &mut Canvas, [x, y]: [f64; 2]) {
        let path = match self.series.kind {
            Drawing::Line | Drawing::LineMarkers | Drawing::Steps => polyline([[x - 13.0, y], [x + 13.0, y]]),
            Drawing::Bars(_) => rectangle([x - 9.0, y - 5.0], [x + 9.0, y + 5.0]),
            Drawing::Squares(_) => rectangle([x - 5.5, y - 5.5], [x + 5.5, y + 5.5]),
            Drawing::Circles(_) => ellipse([x, y], [6.0; 2]),
            Drawing::Markers => String::new(),
        };
        self.paint(canvas, &path);
        if matches!(self.series.kind, Drawing::Markers | Drawing::LineMarkers) || self.is_tagged() {
            canvas.markers(&[[x, y]], Marker::of(self.style()), MARKER_SIZE, self.colour());
        }
    }

    fn style(&self) -> usize {
        self.series.colour.unwrap_or(self.index)
    }

    fn colour(&self) -> &'static str {
        style::colour(self.style())
    }

    fn is_tagged(&self) -> bool {
        self.tag_lines && self.series.is_plain_line()
    }

    fn paint(&self, canvas: &mut Canvas, path: &str) {
        let colour = self.colour();
        let dashes = if self.series.dashed { DASHED } else { "" };
        let tint = |opacity: f64, width: f64| {
            format!(r#" fill-opacity="{opacity}" stroke="{colour}" stroke-width="{width}"{dashes}"#)
        };
        match self.series.kind {
            Drawing::Bars(_) if self.series.dashed => canvas.fill(path, colour, &tint(0.12, 1.0)),
            // Neighbours alternate between dark and light, which survives printing in grey.
            Drawing::Bars(_) => canvas.fill(path, colour, &tint([1.0, 0.55][self.style() % 2], 0.8)),
            Drawing::Squares(_) => canvas.fill(path, colour, &tint(0.22, 0.5)),
            Drawing::Circles(_) => canvas.stroke(path, colour, 1.4, dashes),
            _ => canvas.stroke(path, colour, if self.series.points.len() > 1000 { 1.1 } else { 1.8 }, dashes),
        }
    }

    /// The unbroken segments of the line, in pixels.
    fn runs(&self) -> Vec<Vec<[f64; 2]>> {
        let pixels: Vec<_> = self.series.points.iter().map(|&point| self.frame.pixel(point)).collect();
        pixels.split(Option::is_none).map(|run| run.iter().flatten().copied().collect()).collect()
    }

    fn line_path(&self) -> String {
        let trace = |run: &Vec<[f64; 2]>| {
            if self.series.kind != Drawing::Steps {
                return polyline(thin(run));
            }
            let corners = run.windows(2).flat_map(|pair| [[pair[1][0], pair[0][1]], pair[1]]);
            polyline(thin(&[run[0]].into_iter().chain(corners).collect::<Vec<_>>()))
        };
        self.runs().iter().filter(|run| run.len() > 1).map(trace).collect()
    }

    fn marker_centres(&self) -> Vec<[f64; 2]> {
        let visible = self.frame.visible(&self.series.points);
        match self.series.kind {
            Drawing::Bars(_) | Drawing::Circles(_) | Drawing::Squares(_) => return Vec::new(),
            Drawing::Markers => return visible,
            Drawing::LineMarkers if visible.len() <= CROWD => return visible,
            _ => {}
        }
        // A point without neighbours has no line to show it.
        let lone = self.runs().into_iter().filter(|run| run.len() == 1).flatten();
        let mut centres: Vec<_> = lone.filter(|&pixel| self.frame.area.grown(0.5).contains(pixel)).collect();
        if self.series.kind == Drawing::LineMarkers || self.is_tagged() {
            // Staggered, so that lines which coincide do not hide each other's markers.
            let mut stations = HashSet::new();
            let station = |x: f64| ((x + 17.0 * self.index as f64) / 70.0) as i64;
            centres.extend(visible.into_iter().filter(|pixel| stations.insert(station(pixel[0]))));
        }
        centres
    }

    /// Where a point is drawn, after its bar has made room for its neighbours.
    fn placed(&self, point: [f64; 2]) -> Option<[f64; 2]> {
        let mut pixel = self.frame.pixel(point)?;
        if let Drawing::Bars(along) = self.series.kind {
            pixel[1 - along] += self.bars[along].offset(self.index, pixel[1 - along]);
        }
        Some(pixel)
    }

    fn bar_path(&self, along: usize) -> String {
        let half = self.bars[along].thickness / 2.0 - 0.6;
        unique(self.series.points.iter().filter_map(|&point| {
            let mut tip = self.placed(point)?;
            let mut base = tip;
            base[along] = [self.frame.x, self.frame.y][along].reach(0.0);
            base[1 - along] -= half;
            tip[1 - along] += half;
            Some(rectangle(base, tip))
        }))
    }

    fn shape_path(&self) -> String {
        unique(self.series.points.iter().enumerate().filter_map(|(index, &[x, y])| {
            let radius = self.series.radius(index)?;
            let low = self.frame.pixel([x - radius, y - radius])?;
            let high = self.frame.pixel([x + radius, y + radius])?;
            Some(match self.series.kind {
                Drawing::Squares(_) => rectangle(low, high),
                _ => ellipse(
                    [0, 1].map(|i| (low[i] + high[i]) / 2.0),
                    [0, 1].map(|i| (high[i] - low[i]).abs() / 2.0),
                ),
            })
        }))
    }

    fn error_path(&self, direction: usize) -> String {
        let scale = [self.frame.x, self.frame.y][direction];
        unique(self.series.points.iter().enumerate().filter_map(|(index, &point)| {
            let error = self.series.error(direction, index)?;
            let centre = self.placed(point)?;
            let at = |sign: f64, aside: f64| {
                let mut pixel = centre.map(|pixel| pixel + aside);
                pixel[direction] = scale.reach(point[direction] + sign * error);
                pixel
            };
            let cap = |sign| polyline([at(sign, -2.5), at(sign, 2.5)]);
            Some(polyline([at(-1.0, 0.0), at(1.0, 0.0)]) + &cap(-1.0) + &cap(1.0))
        }))
    }
}

/// Joins `paths`, leaving out repeats.
fn unique(paths: impl Iterator<Item = String>) -> String {
    let mut seen = HashSet::new();
    paths.filter(|path| seen.insert(path.clone())).collect()
}

/// Keeps the first, highest, lowest and last of the points in each half-pixel column, so no spike is lost.
fn thin(run: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let mut kept = Vec::new();
    for column in run.chunk_by(|a, b| (2.0 * a[0]).floor() == (2.0 * b[0]).floor()) {
        let by_height = |a: &usize, b: &usize| column[*a][1].total_cmp(&column[*b][1]);
        let extremes = [(0..column.len()).min_by(by_height), (0..column.len()).max_by(by_height)];
        let mut indices: Vec<_> = extremes.into_iter().flatten().chain([0, column.len() - 1]).collect();
        indices.sort_unstable();
        indices.dedup();
        kept.extend(indices.into_iter().map(|index| column[index]));
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_a_single_spike() {
        let mut run: Vec<_> = (0..100_000).map(|index| [f64::from(index) / 1000.0, 5.0]).collect();
        run[43_210][1] = 90.0;
        let kept = thin(&run);
        assert!(kept.len() <= 800 && kept.contains(&run[43_210]));
    }
}
