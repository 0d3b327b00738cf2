//! The key beneath a plot, where it cannot hide data.

use crate::canvas::{Anchor, Canvas};
use crate::frame::{Frame, MARGIN, Size};
use crate::style::{FONT_SIZE, INK};
use crate::text::{shorten, width};

const SWATCH: f64 = 30.0;
const GAP: f64 = 14.0;
const ROW_HEIGHT: f64 = 18.0;

/// Lists the `names` that are not empty in columns from `top`, and returns how far down they reach.
///
/// `swatch` draws the sample of the name with a given index around a given centre.
pub(crate) fn draw(
    canvas: &mut Canvas,
    frame: &Frame,
    size: Size,
    top: f64,
    names: &[&str],
    swatch: impl Fn(&mut Canvas, usize, [f64; 2]),
) -> f64 {
    let room = size.width - 2.0 * MARGIN;
    let entries: Vec<(usize, String)> = (names.iter().enumerate())
        .filter(|(_, name)| !name.is_empty())
        .map(|(index, name)| (index, shorten(name, FONT_SIZE, room - SWATCH)))
        .collect();
    if entries.is_empty() {
        return top;
    }
    let column_width = |column: &[(usize, String)]| {
        column.iter().map(|(_, name)| width(name, FONT_SIZE)).fold(0.0, f64::max) + SWATCH + GAP
    };
    let total_width = |rows| entries.chunks(rows).map(column_width).sum::<f64>() - GAP;
    let rows = (1..entries.len()).find(|&rows| total_width(rows) <= room).unwrap_or(entries.len());
    let mut left = frame.centre_within(total_width(rows)) - total_width(rows) / 2.0;
    for column in entries.chunks(rows) {
        for (row, (index, name)) in column.iter().enumerate() {
            let y = top + 14.0 + ROW_HEIGHT * row as f64;
            swatch(canvas, *index, [left + 12.0, y]);
            canvas.text([left + SWATCH, y], Anchor::Start, name, INK, "");
        }
        left += column_width(column);
    }
    top + 4.0 + ROW_HEIGHT * rows as f64
}
