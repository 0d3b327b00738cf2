//! The colours and marker shapes that tell series apart.

use std::f64::consts::TAU;

pub(crate) const INK: &str = "#1f2933";
pub(crate) const MUTED: &str = "#56616d";
pub(crate) const GRID: &str = "#e6e9ed";
pub(crate) const FONT_SIZE: f64 = 12.0;
pub(crate) const LINE_HEIGHT: f64 = 15.0;

/// Okabe and Ito's colours without the yellow, which is faint on white, then three darker ones.
const COLOURS: [&str; 10] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#882255", "#999933",
    "#332288",
];

pub(crate) fn colour(index: usize) -> &'static str {
    COLOURS[index % COLOURS.len()]
}

/// A regular polygon or star around a point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Marker {
    corners: usize,
    /// Of the first corner, in turns clockwise from the top.
    rotation: f64,
    /// Radii of the even and odd corners, chosen so that all shapes look equally large.
    radii: [f64; 2],
    pub hollow: bool,
}

impl Marker {
    pub const STAR: Self = Self { corners: 10, rotation: 0.0, radii: [1.55, 0.68], hollow: false };

    /// Five shapes, filled and then hollow, so that each colour has its own.
    pub fn of(index: usize) -> Self {
        let shapes = [(0, 0.0, 1.0), (4, 0.125, 1.25), (3, 0.0, 1.35), (4, 0.0, 1.3), (3, 0.5, 1.35)];
        let (corners, rotation, radius) = shapes[index % shapes.len()];
        Self { corners, rotation, radii: [radius; 2], hollow: index % COLOURS.len() >= shapes.len() }
    }

    pub fn path(self, [x, y]: [f64; 2], size: f64) -> String {
        if self.corners == 0 {
            return ellipse([x, y], [size; 2]);
        }
        let corner = |index: usize| {
            let (sine, cosine) = (TAU * (self.rotation + index as f64 / self.corners as f64)).sin_cos();
            let radius = size * self.radii[index % 2];
            [x + radius * sine, y - radius * cosine]
        };
        polyline((0..self.corners).map(corner)) + "z"
    }
}

pub(crate) fn polyline(points: impl IntoIterator<Item = [f64; 2]>) -> String {
    let command = |index| if index == 0 { 'M' } else { 'L' };
    points.into_iter().enumerate().map(|(index, [x, y])| format!("{}{x:.1} {y:.1}", command(index))).collect()
}

pub(crate) fn rectangle([left, top]: [f64; 2], [right, bottom]: [f64; 2]) -> String {
    format!("M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z")
}

pub(crate) fn ellipse([x, y]: [f64; 2], [across, up]: [f64; 2]) -> String {
    // Rounded first, since an arc's centre is very sensitive to a chord shorter than its diameter.
    let across = (across * 10.0).round() / 10.0;
    let half = |chord: f64| format!("a{across:.1} {up:.1} 0 1 0 {chord:.1} 0");
    format!("M{:.1} {y:.1}{}{}z", x - across, half(2.0 * across), half(-2.0 * across))
}
