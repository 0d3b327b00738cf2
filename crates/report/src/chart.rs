//! Series on a pair of axes.

use crate::axis::{Axis, Spacing};
use crate::bars::{self, BarLayout};
use crate::canvas::{Anchor, Area, Canvas};
use crate::frame::{Axes, Frame, MARGIN, Size};
use crate::legend;
use crate::marks::Marks;
use crate::number::{exact, extent};
use crate::series::{Drawing, Series};
use crate::style::{MUTED, polyline};
use crate::table::Table;

/// Lines, markers, bars and shapes on shared axes, with a legend beneath.
#[derive(Clone, Debug)]
pub struct Chart {
    axes: Axes,
    series: Vec<Series>,
    guides: Vec<Guide>,
}

#[derive(Clone, Debug)]
struct Guide {
    direction: usize,
    value: f64,
    label: String,
}

impl Chart {
    /// A chart with no series yet.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        let axes = Axes { title: title.into(), x, y, equal_aspect: false };
        Self { axes, series: Vec::new(), guides: Vec::new() }
    }

    /// Adds a series over those before it.
    pub fn series(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }

    /// Gives a unit the same length along both axes, so that circles are round.
    pub fn equal_aspect(mut self) -> Self {
        self.axes.equal_aspect = true;
        self
    }

    /// Adds a dashed vertical line at `x = value`. The label may be empty.
    pub fn guide_x(mut self, value: f64, label: impl Into<String>) -> Self {
        self.guides.push(Guide { direction: 0, value, label: label.into() });
        self
    }

    /// Adds a dashed horizontal line at `y = value`. The label may be empty.
    pub fn guide_y(mut self, value: f64, label: impl Into<String>) -> Self {
        self.guides.push(Guide { direction: 1, value, label: label.into() });
        self
    }

    pub(crate) fn svg(&self, size: Size, description: &str) -> String {
        let frame = Frame::new(&self.axes, [self.domain(0), self.domain(1)], size, 8.0);
        let bars = [0, 1].map(|along| BarLayout::new(&self.series, &frame, along));
        let tag_lines = self.series.iter().filter(|series| series.is_plain_line()).count() > 2;
        let marks: Vec<_> = (self.series.iter().enumerate())
            .map(|(index, series)| Marks { series, index, frame: &frame, bars: &bars, tag_lines })
            .collect();
        let mut canvas = Canvas::default();
        frame.draw_grid(&mut canvas);
        let bottom = frame.draw(&mut canvas);
        canvas.clipped(frame.area, |canvas| marks.iter().for_each(|marks| marks.draw_body(canvas)));
        self.guides.iter().for_each(|guide| guide.draw(&mut canvas, &frame));
        marks.iter().for_each(|marks| marks.draw_markers(&mut canvas));
        if self.series.iter().flat_map(|series| &series.points).all(|&point| frame.pixel(point).is_none()) {
            frame.draw_empty_notice(&mut canvas);
        }
        let names: Vec<_> = self.series.iter().map(|series| series.name.as_str()).collect();
        let swatch = |canvas: &mut Canvas, index: usize, centre| marks[index].draw_swatch(canvas, centre);
        let bottom = legend::draw(&mut canvas, &frame, size, bottom, &names, swatch);
        canvas.finish([size.width, bottom + MARGIN], &self.axes.title, description)
    }

    /// One row a point. Columns that no series uses are left out.
    pub(crate) fn numbers(&self) -> Table {
        type Column = (&'static str, fn(&Series, usize) -> Option<f64>);
        let mut optional: Vec<Column> = vec![
            ("x error", |series, index| series.errors[0].get(index).copied()),
            ("y error", |series, index| series.errors[1].get(index).copied()),
            ("half size", Series::radius),
        ];
        let rows = || {
            self.series.iter().flat_map(|series| (0..series.points.len()).map(move |index| (series, index)))
        };
        optional.retain(|(_, read)| rows().any(|(series, index)| read(series, index).is_some()));
        let headers = ["series"].into_iter().chain(self.axes.column_names());
        let mut table = Table::new(headers.chain(optional.iter().map(|column| column.0)));
        for (series, index) in rows() {
            let [x, y] = series.points[index];
            let first = [series.name.clone(), self.axes.x.describe(x), self.axes.y.describe(y)];
            let rest = optional.iter().map(|(_, read)| read(series, index).map(exact).unwrap_or_default());
            table = table.row(first.into_iter().chain(rest));
        }
        table
    }

    fn domain(&self, direction: usize) -> [f64; 2] {
        let axis = [&self.axes.x, &self.axes.y][direction];
        let guides = self.guides.iter().filter(|guide| guide.direction == direction).map(|guide| guide.value);
        let values = self.series.iter().flat_map(|series| self.covered(series, direction)).chain(guides);
        let mut data = extent(values.filter_map(|value| axis.coordinate(value)));
        let mut padding = [0.05; 2];
        if let Some([low, high]) = &mut data {
            let half_pitch = bars::pitch(&self.series, axis, direction).unwrap_or(0.0) / 2.0;
            let room = (half_pitch.min(0.25 * (*high - *low)) - 0.03 * (*high - *low)).max(0.0);
            (*low, *high) = (*low - room, *high + room);
            if self.series.iter().any(|series| series.kind == Drawing::Bars(direction)) {
                // Bars stand on the frame; on a logarithmic axis the shortest needs some length.
                match axis.spacing {
                    Spacing::Log => *low -= 0.3,
                    _ if *low >= 0.0 => {
                        (*low, *high, padding[0]) = (0.0, if *high > 0.0 { *high } else { 1.0 }, 0.0)
                    }
                    _ => *high = high.max(0.0),
                }
            }
        }
        axis.domain(data, padding)
    }

    /// The values along `direction` that the drawable points of `series` reach.
    fn covered<'a>(&'a self, series: &'a Series, direction: usize) -> impl Iterator<Item = f64> + 'a {
        let other = [&self.axes.y, &self.axes.x][direction];
        // A bar of no length still claims its position, even on a logarithmic axis.
        let claims = series.kind == Drawing::Bars(1 - direction);
        let drawable = move |point: &[f64; 2]| claims || other.coordinate(point[1 - direction]).is_some();
        let points = series.points.iter().enumerate().filter(move |(_, point)| drawable(point));
        points.flat_map(move |(index, point)| {
            let reach = series.error(direction, index).or(series.radius(index)).unwrap_or(0.0);
            [point[direction] - reach, point[direction], point[direction] + reach]
        })
    }
}

impl Guide {
    fn draw(&self, canvas: &mut Canvas, frame: &Frame) {
        let Area { left, top, right, bottom } = frame.area;
        let Some(pixel) = [frame.x, frame.y][self.direction].pixel(self.value) else { return };
        // The label goes on the side of the line that has room.
        let (ends, position, anchor) = match self.direction {
            0 if pixel > (left + right) / 2.0 => {
                ([[pixel, top], [pixel, bottom]], [pixel - 5.0, top + 10.0], Anchor::End)
            }
            0 => ([[pixel, top], [pixel, bottom]], [pixel + 5.0, top + 10.0], Anchor::Start),
            _ => {
                let y = if pixel < top + 18.0 { pixel + 9.0 } else { pixel - 9.0 };
                ([[left, pixel], [right, pixel]], [right - 5.0, y], Anchor::End)
            }
        };
        if !frame.area.grown(0.5).contains(ends[0]) {
            return;
        }
        canvas.stroke(&polyline(ends), MUTED, 1.0, r#" stroke-dasharray="4 3""#);
        if !self.label.is_empty() {
            let halo = r#" font-size="11" stroke="white" stroke-width="3" paint-order="stroke""#;
            canvas.text(position, anchor, &self.label, MUTED, halo);
        }
    }
}
