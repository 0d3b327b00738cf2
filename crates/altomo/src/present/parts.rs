//! Figures that several reports share.

use altomo_geometry::{ARCSEC, Point, Probe};
use altomo_profiling::CovarianceMaps;
use altomo_report::{Axis, Chart, Figure, Heatmap, Page, Series};
use altomo_system::System;
use altomo_turbulence::Profile;

/// Science footprints beyond this many would bury the stars'.
const MAX_FOOTPRINTS: usize = 9;

pub(super) fn from_zero(label: &str) -> Axis {
    Axis::new(label).range(0.0, f64::INFINITY)
}

/// An empty chart of fractions along x and heights along y.
pub(super) fn by_height(title: &str, quantity: &str) -> Chart {
    Chart::new(title, from_zero(quantity), Axis::new("Height (km)"))
}

/// Points for [`by_height`].
pub(super) fn against_height(values: &[f64], heights: &[f64]) -> Vec<Point> {
    values.iter().zip(heights).map(|(&value, height)| [value, height / 1e3]).collect()
}

/// The share of a profile below each height, as the corners of a staircase for [`by_height`].
pub(super) fn cumulative(fractions: &[f64], heights: &[f64]) -> Vec<Point> {
    let mut layers = against_height(fractions, heights);
    layers.sort_by(|a, b| a[1].total_cmp(&b[1]));
    let mut below = 0.0;
    let step = |[fraction, height]: Point| {
        below += fraction;
        [[below - fraction, height], [below, height]]
    };
    layers.into_iter().flat_map(step).collect()
}

/// Some layers' running total beside another profile's, which compares any two sets of heights.
pub(super) fn cumulative_figure(
    name: &str,
    fractions: &[f64],
    heights: &[f64],
    other: (&str, &Profile),
) -> Figure {
    let chart = by_height("Turbulence below each height", "Cumulative fraction")
        .series(Series::line(name, cumulative(fractions, heights)))
        .series(Series::line(other.0, cumulative(&other.1.fractions(), &other.1.heights())).dashed());
    Figure::new("cumulative", chart, "Running totals compare profiles whose heights differ.")
}

/// Horizontal bars of errors in nm, each under its name. The first is at the bottom.
pub(super) fn error_bars<'a>(title: &str, errors: impl Iterator<Item = (&'a str, f64)>) -> Chart {
    let (names, errors): (Vec<String>, Vec<f64>) = errors.map(|(name, error)| (name.into(), error)).unzip();
    let has_negative = errors.iter().any(|&error| error < 0.0);
    let x = if has_negative { Axis::new("Error (nm)") } else { from_zero("Error (nm)") };
    let bars = (0..).zip(errors).map(|(position, error)| [error, f64::from(position)]);
    Chart::new(title, x, Axis::new("").categories(names)).series(Series::horizontal_bars("", bars))
}

/// Where a probe's source is on the sky, in arcsec, after any field rotation.
fn on_sky(system: &System, probe: &Probe) -> Point {
    probe.source.direction.map(|slope| slope / system.airmass() / ARCSEC)
}

fn sky_axes() -> (Axis, Axis) {
    (Axis::new("x (arcsec)"), Axis::new("y (arcsec)"))
}

/// Whether the science directions differ. One direction says nothing of the field, so it gets no map.
pub(super) fn has_field(system: &System) -> bool {
    system.optics().targets.iter().any(|target| target.source != system.optics().targets[0].source)
}

/// What to call the profile that a result was worked out for. It may be a measurement, so not "truth".
pub(super) fn given_profile(is_series: bool) -> &'static str {
    if is_series { "Series' mean" } else { "Given profile" }
}

/// A value for each science direction, with the guide stars marked.
pub(super) fn field_map(system: &System, title: &str, values: &[f64], label: &str) -> Heatmap {
    let (x, y) = sky_axes();
    let directions = system.optics().targets.iter().map(|target| on_sky(system, target));
    let stars = system.optics().guides.iter().map(|guide| on_sky(system, guide));
    Heatmap::scattered(title, x, y, directions, values.iter().copied(), label)
        .equal_aspect()
        .mark("Guide stars", stars)
}

pub(super) fn strehl_map(system: &System, strehl: &[f64]) -> Heatmap {
    field_map(system, &format!("{} over the field", system.strehl_label()), strehl, "Strehl ratio")
}

/// A wavefront in nm on a grid, given its cells' edges along x and y in metres.
pub(super) fn plane_map(
    title: &str,
    [x, y]: [impl Iterator<Item = f64>; 2],
    values: impl IntoIterator<Item = f64>,
) -> Heatmap {
    Heatmap::grid(title, Axis::new("x (m)"), Axis::new("y (m)"), x, y, values, "Path (nm)")
        .diverging()
        .equal_aspect()
}

/// The pupil, the stars and their footprints.
pub(super) fn telescope(system: &System, page: Page) -> Page {
    page.section("The telescope").figure(pupil(system)).figure(stars(system)).figure(footprints(system))
}

pub(super) fn metres(title: &str) -> Chart {
    Chart::new(title, Axis::new("x (m)"), Axis::new("y (m)")).equal_aspect()
}

/// The pupil's outer and inner edges.
pub(super) fn rims(system: &System) -> Series {
    let telescope = &system.file().telescope;
    let radii = [1.0, telescope.obscuration].map(|share| share * telescope.diameter_m / 2.0);
    Series::circles(
        "Pupil edge",
        radii.into_iter().filter(|&radius| radius > 0.0).map(|radius| ([0.0; 2], radius)),
    )
    .colour(6)
}

fn pupil(system: &System) -> Figure {
    let sensor = system.optics().finest();
    let cells = sensor.mask().cells();
    let centres = cells.iter().map(|&cell| sensor.to_pupil(sensor.centre(cell)));
    let (name, side) = if sensor.channels() == 1 { ("Points", 0.4) } else { ("Subapertures", 0.85) };
    let chart =
        metres("Pupil").series(Series::squares(name, centres, side * sensor.pitch())).series(rims(system));
    let caption = format!(
        "The finest sensor has {} valid subapertures or points, {:.3} m apart.",
        cells.len(),
        sensor.pitch()
    );
    Figure::new("pupil", chart, caption).small()
}

/// The laser stars and the natural ones, each with a name and a colour, where there are any.
fn kinds_of_star(system: &System) -> impl Iterator<Item = (&'static str, usize, Vec<&Probe>)> {
    let of_kind = |is_laser: bool| {
        let guides = system.optics().guides.iter();
        guides.filter(|guide| guide.source.altitude.is_finite() == is_laser).collect::<Vec<_>>()
    };
    [("Laser stars", 4, of_kind(true)), ("Natural stars", 0, of_kind(false))]
        .into_iter()
        .filter(|(.., stars)| !stars.is_empty())
}

fn stars(system: &System) -> Figure {
    let (x, y) = sky_axes();
    let science = system.optics().targets.iter().map(|target| on_sky(system, target));
    let mut chart =
        Chart::new("Stars", x, y).equal_aspect().series(Series::markers("Science", science).colour(2));
    for (name, colour, stars) in kinds_of_star(system) {
        chart =
            chart.series(Series::markers(name, stars.iter().map(|star| on_sky(system, star))).colour(colour));
    }
    Figure::new("stars", chart, "The guide stars and the science directions on the sky.").small()
}

fn footprints(system: &System) -> Figure {
    let height = system.optics().occupied_layers().iter().map(|layer| layer.height).fold(0.0, f64::max);
    let circle = |probe: &Probe| {
        probe.source.footprint(height).map(|at| (at.centre, at.scale * probe.sensor.pupil().diameter / 2.0))
    };
    let mut chart = metres(&format!("Footprints at {:.1} km", height / 1e3));
    for (name, colour, stars) in kinds_of_star(system) {
        chart = chart.series(Series::circles(name, stars.into_iter().filter_map(circle)).colour(colour));
    }
    if system.optics().targets.len() <= MAX_FOOTPRINTS {
        chart = chart.series(
            Series::circles("Science", system.optics().targets.iter().filter_map(circle)).colour(2).dashed(),
        );
    }
    let caption =
        "Where the beams cross the atmosphere's highest layer. What no star crosses is only inferred.";
    Figure::new("footprints", chart, caption).small()
}

/// The measured map, the fitted one and their difference, in files that start with `stem`.
pub(super) fn covariance_maps(page: Page, stem: &str, maps: &CovarianceMaps) -> Page {
    let edges = || (0..=maps.side).map(|edge| edge as f64 - maps.side as f64 / 2.0);
    let map = |title: &str, values: &[f64]| {
        let x = Axis::new("x separation (subapertures)");
        let y = Axis::new("y separation (subapertures)");
        Heatmap::grid(title, x, y, edges(), edges(), values.iter().copied(), "Covariance over its peak")
            .diverging()
            .limits(-1.0, 1.0)
            .equal_aspect()
    };
    let residual: Vec<f64> =
        maps.measured.iter().zip(&maps.fitted).map(|(measured, fitted)| measured - fitted).collect();
    let figures = [
        ("measured", map("Measured", &maps.measured), "From frames taken evenly through the record."),
        ("fitted", map("Fitted", &maps.fitted), "What the profile predicts."),
        ("residual", map("Measured minus fitted", &residual), "A peak here is a layer that the model lacks."),
    ];
    figures.into_iter().fold(page, |page, (name, map, caption)| {
        page.figure(Figure::new(format!("{stem}-{name}"), map, caption).small())
    })
}
