//! A grid of coloured cells: found among scattered points, and drawn as shapes or as an image.

use base64::Engine;

use crate::axis::Scale;
use crate::canvas::{Area, CRISP, Canvas};
use crate::colour_scale::{ColourScale, LEVELS};
use crate::frame::{Axes, Frame};
use crate::number::{distinct, evenly_spaced, extent};
use crate::style::rectangle;

/// Beyond this many cells an image is the smaller.
const MAX_SHAPES: usize = 400;
/// The longest side of an image.
const MAX_PIXELS: usize = 2048;

#[derive(Clone, Debug)]
pub(crate) struct Cells {
    /// Along x and along y.
    pub edges: [Vec<f64>; 2],
    /// Row by row from the first y edge; exactly one for each cell.
    pub values: Vec<f64>,
}

impl Cells {
    pub fn new(edges: [Vec<f64>; 2], mut values: Vec<f64>) -> Self {
        values.resize(edges.iter().map(|edges| edges.len().saturating_sub(1)).product(), f64::NAN);
        Self { edges, values }
    }

    /// The cells around `points`, if they fill a lattice, or most of an even one as a round field does.
    pub fn lattice(axes: &Axes, points: &[[f64; 2]], values: &[f64]) -> Option<Self> {
        let coordinates = |&[x, y]: &[f64; 2]| Some([axes.x.coordinate(x)?, axes.y.coordinate(y)?]);
        let points: Vec<_> = points.iter().map(coordinates).collect::<Option<_>>()?;
        let lines = [0, 1].map(|direction| distinct(points.iter().map(|point| point[direction])));
        let count = lines[0].len() * lines[1].len();
        let mostly = lines.iter().all(|lines| evenly_spaced(lines)) && 10 * points.len() >= 6 * count;
        if lines.iter().any(|lines| lines.len() < 2) || !(points.len() == count || mostly) {
            return None;
        }
        let mut placed = vec![None; count];
        for (point, &value) in points.iter().zip(values) {
            let [column, row] =
                [0, 1].map(|i| lines[i].partition_point(|&line| line <= point[i]).saturating_sub(1));
            if placed[row * lines[0].len() + column].replace(value).is_some() {
                return None;
            }
        }
        let edges = [(&axes.x, &lines[0]), (&axes.y, &lines[1])]
            .map(|(axis, lines)| edges_around(lines).map(|edge| axis.value(edge)).collect());
        Some(Self::new(edges, placed.into_iter().map(|value| value.unwrap_or(f64::NAN)).collect()))
    }

    /// The low and high corners of each cell, with its value.
    pub fn iter(&self) -> impl Iterator<Item = ([[f64; 2]; 2], f64)> {
        let rows = self.edges[1].windows(2);
        let corners = rows.flat_map(|y| self.edges[0].windows(2).map(move |x| [[x[0], y[0]], [x[1], y[1]]]));
        corners.zip(self.values.iter().copied())
    }

    pub fn draw(&self, canvas: &mut Canvas, frame: &Frame, colours: &ColourScale) {
        if self.values.len() > MAX_SHAPES {
            if let Some((area, png)) = self.image(frame, colours) {
                canvas.image(area, &base64::engine::general_purpose::STANDARD.encode(png));
            }
            return;
        }
        for (corners, value) in
            self.iter().filter(|(corners, _)| corners.as_flattened().iter().all(|c| c.is_finite()))
        {
            if let Some(level) = colours.level(value) {
                let [low, high] = corners.map(|[x, y]| [frame.x.reach(x), frame.y.reach(y)]);
                canvas.fill(&rectangle(low, high), &colours.hex(level), CRISP);
            }
        }
    }

    /// An indexed PNG and the area that it covers, unless the cells lie outside the frame.
    fn image(&self, frame: &Frame, colours: &ColourScale) -> Option<(Area, Vec<u8>)> {
        let ([left, right], columns) = sample(&self.edges[0], &frame.x)?;
        let ([top, bottom], rows) = sample(&self.edges[1], &frame.y)?;
        let level = |row: Option<usize>, column: Option<usize>| {
            colours.level(self.values[row? * (self.edges[0].len() - 1) + column?])
        };
        let pixels: Vec<u8> = rows
            .iter()
            .flat_map(|&row| columns.iter().map(move |&column| level(row, column).unwrap_or(LEVELS)))
            .collect();
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, columns.len() as u32, rows.len() as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(
            (0..LEVELS).flat_map(|level| colours.rgb(level)).chain([255; 3]).collect::<Vec<_>>(),
        );
        encoder.set_trns((0..=LEVELS).map(|level| if level == LEVELS { 0 } else { 255 }).collect::<Vec<_>>());
        let written = encoder.write_header().and_then(|mut writer| writer.write_image_data(&pixels));
        written.expect("an image with one byte for each of its pixels can be written to memory");
        Some((Area { left, top, right, bottom }, bytes))
    }
}

/// Edges half-way between two or more `centres`, and as far again beyond the outer ones.
fn edges_around(centres: &[f64]) -> impl Iterator<Item = f64> {
    let beyond = |outer: usize, inner: usize| 1.5 * centres[outer] - 0.5 * centres[inner];
    let between = centres.windows(2).map(|pair| (pair[0] + pair[1]) / 2.0);
    [beyond(0, 1)].into_iter().chain(between).chain([beyond(centres.len() - 1, centres.len() - 2)])
}

/// The interval of the canvas that an image covers, and the cell that each of its pixels shows.
fn sample(edges: &[f64], scale: &Scale) -> Option<([f64; 2], Vec<Option<usize>>)> {
    let pixels: Vec<f64> = edges.iter().map(|&edge| scale.reach(edge)).collect();
    let [first, last] = extent(pixels.iter().copied())?;
    let [frame_start, frame_end] = extent(scale.pixels)?;
    let start = first.max(frame_start);
    let end = last.min(frame_end);
    if end <= start {
        return None;
    }
    // Even cells that are all in view need one pixel each; others are sampled finer than a screen shows.
    let one_each = evenly_spaced(&distinct(pixels.iter().copied())) && last - first < end - start + 0.01;
    let count =
        if one_each { edges.len() - 1 } else { (2.0 * (end - start)).ceil() as usize }.min(MAX_PIXELS);
    let cell = |index: usize| {
        let centre = start + (index as f64 + 0.5) / count as f64 * (end - start);
        pixels.windows(2).position(|pair| (pair[0] <= centre) != (pair[1] <= centre))
    };
    Some(([start, end], (0..count).map(cell).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Axis;

    #[test]
    fn shuffled_lattices_become_cells_and_crosses_do_not() {
        let axes = Axes { title: String::new(), x: Axis::new(""), y: Axis::new(""), equal_aspect: false };
        let square = [[2.0, 1.0], [0.0, 0.0], [0.0, 1.0], [2.0 + 1e-14, 0.0]];
        let cells = Cells::lattice(&axes, &square, &[4.0, 1.0, 3.0, 2.0]).unwrap();
        assert_eq!(cells.values, [1.0, 2.0, 3.0, 4.0]);
        assert_eq!(cells.edges, [[-1.0, 1.0, 3.0], [-0.5, 0.5, 1.5]]);
        let cross = [[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]];
        assert!(Cells::lattice(&axes, &cross, &[1.0; 5]).is_none());
    }

    #[test]
    fn images_put_the_first_row_at_the_bottom_and_respect_uneven_edges() {
        let axis = Axis::new("");
        let upward = Scale { axis: &axis, domain: [0.0, 4.0], pixels: [2.0, 0.0] };
        assert_eq!(sample(&[0.0, 2.0, 4.0], &upward).unwrap().1, [1, 0].map(Some));
        assert_eq!(sample(&[0.0, 1.0, 4.0], &upward).unwrap().1, [1, 1, 1, 0].map(Some));
    }
}
