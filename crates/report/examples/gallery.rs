//! Prints a page with every kind of plot, from made-up numbers.
//!
//! `cargo run -p altomo-report --example gallery > gallery.html`

use std::f64::consts::TAU;

use altomo_report::{Axis, Chart, Figure, Heatmap, Page, Series, Table, significant};

const HEIGHTS: [f64; 7] = [0.0, 2.0, 4.0, 7.0, 10.0, 13.0, 16.0];
const TRUTH: [f64; 7] = [0.52, 0.12, 0.06, 0.04, 0.15, 0.08, 0.03];
const FITTED: [f64; 7] = [0.50, 0.15, 0.04, 0.05, 0.17, 0.07, 0.02];

fn main() {
    let page = Page::new("A gallery of plots")
        .lead("Seven layers give a mean Strehl ratio of 0.61 over the field. All numbers here are made up.")
        .headline("Mean Strehl ratio", significant(0.6124, 3), "at 2.2 µm")
        .headline("Wavefront error", 245, "nm")
        .headline("Layers", HEIGHTS.len(), "")
        .headline("Solved in", significant(1.84, 2), "s")
        .warning("The stars cannot tell the layers at 13 and 16 km apart.")
        .section("Charts")
        .figure(Figure::new("profile", profile(), "Fractions by height, with their standard errors."))
        .figure(Figure::new("pupil", pupil(), "Subapertures, and the stars' footprints at 10 km."))
        .figure(Figure::new("convergence", convergence(), "Long series are thinned without losing spikes."))
        .figure(Figure::new("layers", error_by_layers(), "Error against the number of layers."))
        .figure(Figure::new("methods", methods(), "Bars over named categories."))
        .figure(Figure::new("night", night(), "A grid with uneven rows and a gap."))
        .section("Maps")
        .figure(Figure::new("lattice", strehl_map(lattice(5, 30.0)), "Directions on a lattice become cells."))
        .figure(Figure::new("rings", strehl_map(rings()), "Other directions become discs."));
    let page = [0, 10, 16].into_iter().fold(page, |page, height| page.figure(layer(height)));
    let page = page
        .section("Numbers and settings")
        .paragraph("Columns of numbers align to the right.")
        .table(table())
        .code("cargo run -p altomo-report --example gallery > gallery.html");
    print!("{}", page.html());
}

fn ring(count: u32, radius: f64) -> impl Iterator<Item = [f64; 2]> {
    (0..count)
        .map(move |index| TAU * f64::from(index) / f64::from(count))
        .map(move |a| [radius * a.cos(), radius * a.sin()])
}

fn rings() -> Vec<[f64; 2]> {
    [[0.0; 2]].into_iter().chain(ring(6, 30.0)).chain(ring(12, 60.0)).collect()
}

fn lattice(side: u32, pitch: f64) -> Vec<[f64; 2]> {
    let place = |index: u32| pitch * (f64::from(index) - f64::from(side - 1) / 2.0);
    (0..side * side).map(|index| [place(index % side), place(index / side)]).collect()
}

fn profile() -> Chart {
    let bars = |name, fractions: [f64; 7]| {
        Series::horizontal_bars(name, fractions.into_iter().zip(HEIGHTS).map(Into::into))
    };
    Chart::new("Turbulence profile", Axis::new("Fraction of the turbulence"), Axis::new("Height (km)"))
        .series(bars("Fitted", FITTED).x_errors(vec![0.015; 7]))
        .series(bars("True", TRUTH))
        .guide_y(11.5, "Resolved below here")
}

fn pupil() -> Chart {
    let lit = lattice(16, 0.5).into_iter().filter(|[x, y]| (0.7..3.9).contains(&x.hypot(*y)));
    Chart::new("Pupil and footprints", Axis::new("x (m)"), Axis::new("y (m)"))
        .series(Series::squares("Subapertures", lit, 0.5))
        .series(Series::circles("Pupil", [([0.0; 2], 4.0), ([0.0; 2], 0.6)]).colour(6))
        .series(Series::circles("Footprints", ring(3, 2.2).map(|centre| (centre, 3.6))).colour(1).dashed())
        .series(Series::markers("Centres", ring(3, 2.2)).colour(1))
        .equal_aspect()
}

fn convergence() -> Chart {
    let curve = |power: f64| (1..100_000).map(f64::from).map(move |step| [step, step.powf(-power) + 1e-11]);
    Chart::new("Convergence", Axis::new("Iteration").log(), Axis::new("Distance from the optimum").log())
        .series(Series::line("ISTA", curve(1.0)))
        .series(Series::line("FISTA", curve(2.0)))
        .series(Series::line("Newton", curve(6.0)))
        .guide_y(1e-8, "Tolerance")
}

fn error_by_layers() -> Chart {
    let curve =
        |excess: f64| (1..=10).map(f64::from).map(move |layers| [layers, 240f64.hypot(excess / layers)]);
    Chart::new("Error against layers", Axis::new("Layers").integers(), Axis::new("Wavefront error (nm)"))
        .series(Series::line_markers("Optimised", curve(200.0)).y_errors(vec![6.0; 10]))
        .series(Series::line_markers("Optimal grouping", curve(300.0)))
        .series(Series::line_markers("Equivalent layers", curve(380.0)).dashed())
        .series(Series::steps("Sparse selection", curve(450.0)))
        .guide_x(7.0, "Chosen")
}

fn methods() -> Chart {
    let names = ["Newton", "Alternating minimisation", "FISTA", "ISTA"].map(String::from).to_vec();
    let bars = |name, times: [f64; 4]| {
        Series::bars(name, [0.0, 1.0, 2.0, 3.0].into_iter().zip(times).map(Into::into))
    };
    Chart::new("Time to solve", Axis::new("").categories(names), Axis::new("Time (s)").log())
        .series(bars("8 m", [0.2, 1.1, 3.0, 14.0]))
        .series(bars("39 m", [4.0, 31.0, 70.0, 420.0]))
}

fn night() -> Heatmap {
    let heights: Vec<f64> = (0..=40).map(|row| f64::from(row * row) / 80.0).collect();
    let strength = |hour: f64, height: f64| match hour {
        4.0..4.3 => f64::NAN,
        _ => 4e-13 * ((-height).exp() + 0.6 * (-(height - 11.0 - 2.0 * hour.sin()).powi(2) / 4.0).exp()),
    };
    let hours = || (0..=1000).map(|column| f64::from(column) / 125.0);
    let values =
        heights[..40].iter().flat_map(|&height| hours().take(1000).map(move |hour| strength(hour, height)));
    let x = Axis::new("Time (h)");
    let y = Axis::new("Height (km)");
    Heatmap::grid("The profile through a night", x, y, hours(), heights.clone(), values, "Cn² dh (m^(1/3))")
}

fn strehl_map(directions: Vec<[f64; 2]>) -> Heatmap {
    let values: Vec<_> =
        directions.iter().map(|[x, y]| 0.72 * (-((x - 8.0).hypot(*y) / 110.0).powi(2)).exp()).collect();
    let x = Axis::new("x (arcsec)");
    let y = Axis::new("y (arcsec)");
    Heatmap::scattered("Strehl ratio over the field", x, y, directions, values, "Strehl ratio")
        .mark("Guide stars", ring(3, 60.0))
        .equal_aspect()
}

fn layer(height: u32) -> Figure {
    let phase = |[x, y]: [f64; 2]| {
        let waves = (1..12)
            .map(f64::from)
            .map(|n| (0.25 * n * (x * n.cos() + y * n.sin()) + n * f64::from(height)).sin() / n);
        if x.hypot(y) < 5.0 { 400.0 * waves.sum::<f64>() } else { f64::NAN }
    };
    let edges = || (0..=200).map(|edge| 0.05 * f64::from(edge) - 5.0);
    let x = Axis::new("x (m)");
    let y = Axis::new("y (m)");
    let values = lattice(200, 0.05).into_iter().map(phase);
    let map = Heatmap::grid(format!("Layer at {height} km"), x, y, edges(), edges(), values, "Path (nm)");
    Figure::new(format!("layer-{height}"), map.diverging().equal_aspect(), "").small()
}

fn table() -> Table {
    (0..HEIGHTS.len()).fold(Table::new(["Cluster", "Height (km)", "Fitted", "True"]), |table, layer| {
        let cluster = if HEIGHTS[layer] < 5.0 { "Low" } else { "High" };
        let numbers =
            [HEIGHTS[layer].to_string(), format!("{:.2}", FITTED[layer]), format!("{:.2}", TRUTH[layer])];
        table.row([cluster.to_owned()].into_iter().chain(numbers))
    })
}
