//! What surrounds the data: the title, the axes and their labels, and the room that each takes.

use crate::axis::{Axis, Scale, Spacing};
use crate::canvas::{Anchor, Area, Canvas};
use crate::style::{FONT_SIZE, GRID, INK, LINE_HEIGHT, MUTED, polyline, rectangle};
use crate::text::{shorten, width, wrap};
use crate::ticks::{Tick, ticks};

pub(crate) const MARGIN: f64 = 8.0;
/// Pixels for each label along a vertical axis.
pub(crate) const VERTICAL_ROOM: f64 = 48.0;
const LONGEST_LABEL: f64 = 130.0;
const TITLE_SIZE: f64 = 13.5;

/// The room a plot is given. Small plots keep the same type size, so that they stay legible.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Size {
    pub width: f64,
    data_height: f64,
}

impl Size {
    pub const REGULAR: Self = Self { width: 500.0, data_height: 290.0 };
    pub const SMALL: Self = Self { width: 320.0, data_height: 190.0 };
}

/// What charts and heatmaps both specify.
#[derive(Clone, Debug)]
pub(crate) struct Axes {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub equal_aspect: bool,
}

impl Axes {
    /// The headings of the x and y columns in a CSV file.
    pub fn column_names(&self) -> [&str; 2] {
        [(&self.x, "x"), (&self.y, "y")]
            .map(|(axis, plain)| if axis.label.is_empty() { plain } else { &axis.label })
    }
}

/// Axes placed on a canvas.
#[derive(Debug)]
pub(crate) struct Frame<'a> {
    pub x: Scale<'a>,
    pub y: Scale<'a>,
    pub area: Area,
    title: Vec<String>,
    size: Size,
    left_room: f64,
}

impl<'a> Frame<'a> {
    /// Lays out `axes`, leaving `right_room` pixels free beside the data.
    pub fn new(axes: &'a Axes, domains: [[f64; 2]; 2], size: Size, right_room: f64) -> Self {
        let [x_domain, y_domain] = if axes.equal_aspect { comparable(domains) } else { domains };
        let title = wrap(&axes.title, TITLE_SIZE * 1.08, size.width - 2.0 * MARGIN);
        let top = MARGIN + 8.0 + 17.0 * title.len() as f64;
        // A square plot gives up width, so it gets more height.
        let height = size.data_height * if axes.equal_aspect { 1.1 } else { 1.0 };
        let mut y = Scale { axis: &axes.y, domain: y_domain, pixels: [top + height, top] };
        let left_room =
            widest(&ticks(&y, VERTICAL_ROOM)) + 14.0 + if axes.y.label.is_empty() { 0.0 } else { 16.0 };
        let pixels = [MARGIN + left_room, size.width - MARGIN - right_room];
        let mut x = Scale { axis: &axes.x, domain: x_domain, pixels };
        if axes.equal_aspect {
            let ratio = x.span() / y.span();
            let height = y.length().min(x.length() / ratio);
            let spare = (x.length() - height * ratio) / 2.0;
            x.pixels = [pixels[0] + spare, pixels[1] - spare];
            y.pixels[0] = top + height;
        }
        let area = Area { left: x.pixels[0], top, right: x.pixels[1], bottom: y.pixels[0] };
        Self { x, y, area, title, size, left_room }
    }

    pub fn pixel(&self, [x, y]: [f64; 2]) -> Option<[f64; 2]> {
        Some([self.x.pixel(x)?, self.y.pixel(y)?])
    }

    /// The pixels of those `points` that lie in the frame.
    pub fn visible(&self, points: &[[f64; 2]]) -> Vec<[f64; 2]> {
        let area = self.area.grown(0.5);
        points.iter().filter_map(|&point| self.pixel(point)).filter(|&pixel| area.contains(pixel)).collect()
    }

    pub fn draw_grid(&self, canvas: &mut Canvas) {
        let Area { left, top, right, bottom } = self.area;
        let columns = grid_lines(&self.x, self.x_ticks()).map(|x| polyline([[x, top], [x, bottom]]));
        let rows =
            grid_lines(&self.y, ticks(&self.y, VERTICAL_ROOM)).map(|y| polyline([[left, y], [right, y]]));
        canvas.stroke(&columns.chain(rows).collect::<String>(), GRID, 1.0, "");
    }

    pub fn draw_empty_notice(&self, canvas: &mut Canvas) {
        let centre = [self.centre(), (self.area.top + self.area.bottom) / 2.0];
        canvas.text(centre, Anchor::Middle, "No data to show", MUTED, "");
    }

    /// Draws the title and both axes, and returns how far down they reach.
    pub fn draw(&self, canvas: &mut Canvas) -> f64 {
        let bold = format!(r#" font-size="{TITLE_SIZE}" font-weight="bold""#);
        for (index, line) in self.title.iter().enumerate() {
            let x = self.centre_within(width(line, TITLE_SIZE * 1.08));
            canvas.text([x, MARGIN + 7.0 + 17.0 * index as f64], Anchor::Middle, line, INK, &bold);
        }
        let Area { left, top, right, bottom } = self.area;
        canvas.stroke(&rectangle([left, top], [right, bottom]), "#9aa5b1", 1.0, "");
        self.draw_y_axis(canvas);
        let mut bottom = self.draw_x_ticks(canvas);
        for line in wrap(&self.x.axis.label, FONT_SIZE, self.size.width - 2.0 * MARGIN) {
            let x = self.centre_within(width(&line, FONT_SIZE));
            canvas.text([x, bottom + 11.0], Anchor::Middle, &line, INK, "");
            bottom += LINE_HEIGHT;
        }
        bottom + 4.0
    }

    fn centre(&self) -> f64 {
        (self.area.left + self.area.right) / 2.0
    }

    /// The centre of something this wide: under the data, but not off the canvas.
    pub fn centre_within(&self, width: f64) -> f64 {
        self.centre().min(self.size.width - MARGIN - width / 2.0).max(MARGIN + width / 2.0)
    }

    fn x_ticks(&self) -> Vec<Tick> {
        // Labels and their spacing depend on each other; one more pass settles long labels.
        ticks(&self.x, (1.5 * (widest(&ticks(&self.x, 60.0)) + 8.0)).max(60.0))
    }

    fn draw_y_axis(&self, canvas: &mut Canvas) {
        let Area { left, top, bottom, .. } = self.area;
        for tick in ticks(&self.y, VERTICAL_ROOM) {
            let y = self.y.at_coordinate(tick.coordinate);
            canvas.stroke(&polyline([[left - tick_length(&tick), y], [left, y]]), MUTED, 0.8, "");
            if !tick.label.is_empty() {
                let label = shorten(&tick.label, FONT_SIZE, LONGEST_LABEL);
                canvas.text([left - 7.0, y], Anchor::End, &label, MUTED, "");
            }
        }
        draw_vertical_label(canvas, [left - self.left_room + 7.0, (top + bottom) / 2.0], &self.y.axis.label);
    }

    fn draw_x_ticks(&self, canvas: &mut Canvas) -> f64 {
        let ticks = self.x_ticks();
        let bottom = self.area.bottom;
        let named = matches!(self.x.axis.spacing, Spacing::Categories(_));
        let room = if named { self.x.length() / ticks.len().max(1) as f64 - 4.0 } else { f64::INFINITY };
        let wrapped: Vec<_> = ticks.iter().map(|tick| wrap(&tick.label, FONT_SIZE, room)).collect();
        let is_rotated = wrapped.iter().flatten().any(|line| width(line, FONT_SIZE) > room);
        for (tick, lines) in ticks.iter().zip(&wrapped) {
            let x = self.x.at_coordinate(tick.coordinate);
            canvas.stroke(&polyline([[x, bottom], [x, bottom + tick_length(tick)]]), MUTED, 0.8, "");
            if is_rotated {
                let label = shorten(&tick.label, FONT_SIZE, LONGEST_LABEL.min(2.0 * (x - MARGIN)));
                let rotation = format!(r#" transform="rotate(-60 {x:.1} {:.1})""#, bottom + 9.0);
                canvas.text([x, bottom + 9.0], Anchor::End, &label, MUTED, &rotation);
                continue;
            }
            for (index, line) in lines.iter().enumerate() {
                let x = x.min(self.size.width - width(line, FONT_SIZE) / 2.0);
                canvas.text([x, bottom + 15.0 + LINE_HEIGHT * index as f64], Anchor::Middle, line, MUTED, "");
            }
        }
        let line_count = wrapped.iter().map(Vec::len).max().unwrap_or(0);
        bottom + 9.0 + if is_rotated { 0.87 * widest(&ticks) } else { LINE_HEIGHT * line_count as f64 }
    }
}

/// Writes `label` upward around `centre`, in smaller type if it would run off the top.
pub(crate) fn draw_vertical_label(canvas: &mut Canvas, [x, y]: [f64; 2], label: &str) {
    let room = 2.0 * (y - 2.0);
    let size = (room / width(label, 1.0)).clamp(9.0, FONT_SIZE);
    let extra = format!(r#" font-size="{size:.1}" transform="rotate(-90 {x:.1} {y:.1})""#);
    canvas.text([x, y], Anchor::Middle, &shorten(label, size, room + 1.0), INK, &extra);
}

pub(crate) fn widest(ticks: &[Tick]) -> f64 {
    let drawn_width = |tick: &Tick| width(&tick.label.replace('^', ""), FONT_SIZE);
    ticks.iter().map(drawn_width).fold(0.0, f64::max).min(LONGEST_LABEL)
}

fn tick_length(tick: &Tick) -> f64 {
    if tick.label.is_empty() { 2.5 } else { 4.5 }
}

fn grid_lines(scale: &Scale, ticks: Vec<Tick>) -> impl Iterator<Item = f64> {
    let named = matches!(scale.axis.spacing, Spacing::Categories(_));
    let lined = ticks.into_iter().filter(move |tick| !named && !tick.label.is_empty());
    lined.map(|tick| scale.at_coordinate(tick.coordinate))
}

/// Widens a domain that is so much the narrower that equal scales would leave a sliver.
fn comparable(domains: [[f64; 2]; 2]) -> [[f64; 2]; 2] {
    let min_span = domains.iter().map(|[low, high]| (high - low) / 4.0).fold(0.0, f64::max);
    domains.map(|[low, high]| {
        let extra = (min_span - (high - low)).max(0.0) / 2.0;
        [low - extra, high + extra]
    })
}
