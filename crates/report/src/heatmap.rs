//! A value shown as colour over two axes.

use std::iter::zip;

use crate::axis::Axis;
use crate::canvas::Canvas;
use crate::cells::Cells;
use crate::colour_scale::ColourScale;
use crate::frame::{Axes, Frame, MARGIN, Size};
use crate::legend;
use crate::number::{exact, extent};
use crate::spots::Spots;
use crate::style::{INK, Marker};
use crate::table::Table;

/// A map with a colour bar: viridis, or blue to red if it diverges.
#[derive(Clone, Debug)]
pub struct Heatmap {
    axes: Axes,
    field: Field,
    colour: Axis,
    diverging: bool,
    marks: Vec<(String, Vec<[f64; 2]>)>,
}

#[derive(Clone, Debug)]
enum Field {
    Grid(Cells),
    Scattered { points: Vec<[f64; 2]>, values: Vec<f64> },
}

impl Heatmap {
    /// Cells between edges, which may be uneven; there is one more edge than cells each way.
    ///
    /// `values` go row by row, with x fastest and row 0 at the bottom. NaN and missing values are blank.
    pub fn grid(
        title: impl Into<String>,
        x: Axis,
        y: Axis,
        x_edges: impl IntoIterator<Item = f64>,
        y_edges: impl IntoIterator<Item = f64>,
        values: impl IntoIterator<Item = f64>,
        colour_label: impl Into<String>,
    ) -> Self {
        let edges = [x_edges.into_iter().collect(), y_edges.into_iter().collect()];
        let field = Field::Grid(Cells::new(edges, values.into_iter().collect()));
        Self::new(Axes { title: title.into(), x, y, equal_aspect: false }, field, Axis::new(colour_label))
    }

    /// A value at each point: cells if the points form a lattice, or else discs. Up to 36 values are printed.
    pub fn scattered(
        title: impl Into<String>,
        x: Axis,
        y: Axis,
        points: impl IntoIterator<Item = [f64; 2]>,
        values: impl IntoIterator<Item = f64>,
        colour_label: impl Into<String>,
    ) -> Self {
        let (points, values) = points.into_iter().zip(values).unzip();
        let field = Field::Scattered { points, values };
        Self::new(Axes { title: title.into(), x, y, equal_aspect: false }, field, Axis::new(colour_label))
    }

    fn new(axes: Axes, field: Field, colour: Axis) -> Self {
        Self { axes, field, colour, diverging: false, marks: Vec::new() }
    }

    /// Colours negative values blue and positive ones red. Unless limits are given, they are symmetric.
    pub fn diverging(self) -> Self {
        Self { diverging: true, ..self }
    }

    /// Fixes the ends of the colour scale. Values beyond them take the end colours.
    pub fn limits(self, low: f64, high: f64) -> Self {
        Self { colour: self.colour.range(low, high), ..self }
    }

    /// Gives a unit the same length along both axes.
    pub fn equal_aspect(mut self) -> Self {
        self.axes.equal_aspect = true;
        self
    }

    /// Marks points over the map: stars for the first set, other shapes for later ones.
    pub fn mark(mut self, name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        self.marks.push((name.into(), points.into_iter().collect()));
        self
    }

    pub(crate) fn svg(&self, size: Size, description: &str) -> String {
        let lattice;
        let (cells, points, values) = match &self.field {
            Field::Grid(cells) => (Some(cells), &[][..], &cells.values),
            Field::Scattered { points, values } => {
                lattice = Cells::lattice(&self.axes, points, values);
                (lattice.as_ref(), &points[..], values)
            }
        };
        let colours = ColourScale::new(&self.colour, values, self.diverging);
        let domains = [0, 1].map(|direction| self.domain(direction, cells, points));
        let frame = Frame::new(&self.axes, domains, size, colours.room());
        let spots = Spots::new(&frame, points, values, &colours);
        let mut canvas = Canvas::default();
        match cells {
            Some(cells) => canvas.clipped(frame.area, |canvas| cells.draw(canvas, &frame, &colours)),
            None => spots.draw_discs(&mut canvas, &frame),
        }
        if values.iter().all(|&value| colours.level(value).is_none()) {
            frame.draw_empty_notice(&mut canvas);
        }
        let bottom = frame.draw(&mut canvas);
        colours.draw(&mut canvas, frame.area);
        let marked: Vec<_> = self.marks.iter().map(|(_, points)| frame.visible(points)).collect();
        for (index, centres) in marked.iter().enumerate() {
            centres.iter().for_each(|&centre| draw_mark(&mut canvas, index, centre));
        }
        spots.draw_values(&mut canvas, &marked.concat(), cells.is_none());
        let names: Vec<_> = self.marks.iter().map(|(name, _)| name.as_str()).collect();
        let bottom = legend::draw(&mut canvas, &frame, size, bottom, &names, draw_mark);
        canvas.finish([size.width, bottom + MARGIN], &self.axes.title, description)
    }

    /// One row for each point or cell centre.
    pub(crate) fn numbers(&self) -> Table {
        let centre =
            |([low, high], value): ([[f64; 2]; 2], f64)| ([0, 1].map(|i| (low[i] + high[i]) / 2.0), value);
        let samples: Vec<([f64; 2], f64)> = match &self.field {
            Field::Grid(cells) => cells.iter().map(centre).collect(),
            Field::Scattered { points, values } => zip(points.clone(), values.clone()).collect(),
        };
        let name = if self.colour.label.is_empty() { "value" } else { &self.colour.label };
        let table = Table::new(self.axes.column_names().into_iter().chain([name]));
        samples.into_iter().fold(table, |table, ([x, y], value)| {
            table.row([self.axes.x.describe(x), self.axes.y.describe(y), exact(value)])
        })
    }

    /// Cells fill the frame, while discs and marks need room around their centres.
    fn domain(&self, direction: usize, cells: Option<&Cells>, points: &[[f64; 2]]) -> [f64; 2] {
        let axis = [&self.axes.x, &self.axes.y][direction];
        let along =
            |points: &[[f64; 2]]| extent(points.iter().filter_map(|point| axis.coordinate(point[direction])));
        let marked = self.marks.iter().filter_map(|(_, points)| along(points)).flatten();
        let Some(cells) = cells else {
            return axis.domain(extent(marked.chain(along(points).into_iter().flatten())), [0.16; 2]);
        };
        let edges = extent(cells.edges[direction].iter().filter_map(|&edge| axis.coordinate(edge)));
        let data = edges.map(|[low, high]| {
            let room = |mark: f64| if (low..=high).contains(&mark) { 0.0 } else { 0.05 * (high - low) };
            marked.fold([low, high], |[low, high], mark| {
                [low.min(mark - room(mark)), high.max(mark + room(mark))]
            })
        });
        axis.domain(data, [0.0; 2])
    }
}

fn draw_mark(canvas: &mut Canvas, index: usize, centre: [f64; 2]) {
    let marker = index.checked_sub(1).map_or(Marker::STAR, Marker::of);
    canvas.outlined(&marker.path(centre, 4.8), "#fff", INK, 1.0);
}
