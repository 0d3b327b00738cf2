//! `solve` and `simulate`.

use crate::support::{Desk, FRAME, Rows, assert_close, assert_same, number, numbers};

const NOISE_NM: f64 = 150.0;
const STARS: [[f64; 2]; 2] = [[25.0, 5.0], [-15.0, -20.0]];
const HEIGHTS: [f64; 3] = [0.0, 4000.0, 9000.0];

/// Wavefronts at 3 x 3 points a metre apart, less the corners.
fn wavefront_desk() -> Desk {
    let desk = Desk::new();
    let stars = STARS.map(|[x, y]| format!("{{ x_arcsec = {x}, y_arcsec = {y} }}")).join(", ");
    let system = format!(
        "telescope = {{ diameter_m = 2 }}
         sensor = {{ kind = 'wavefront', samples = 3, noise_nm = {NOISE_NM}, blind = 'none' }}
         atmosphere = {{ r0_m = 0.15, heights_m = {HEIGHTS:?}, fractions = [0.5, 0.2, 0.3] }}
         star = [{stars}]"
    );
    desk.write("waves.toml", system);
    desk
}

/// What the sensors would see of one frame of the array `layers`, by bilinear interpolation.
fn seen(layers: &[f64], grid: &serde_json::Value) -> Vec<f64> {
    let origin = numbers(&grid["origin_m"]);
    let pitch = number(&grid["pitch_m"]);
    let nodes = number(&grid["nodes"]) as usize;
    let through = |star: [f64; 2], point: [f64; 2]| -> f64 {
        let of_node = |(node, value): (usize, &f64)| {
            let height = HEIGHTS[node / nodes / nodes];
            let place = [node % nodes, node / nodes % nodes];
            let weight = |axis: usize| {
                let crossing = point[axis] + height * (star[axis] / 3600.0).to_radians();
                (1.0 - ((crossing - origin[axis]) / pitch - place[axis] as f64).abs()).max(0.0)
            };
            value * weight(0) * weight(1)
        };
        layers.iter().enumerate().map(of_node).sum()
    };
    let points = [[0.0, -1.0], [-1.0, 0.0], [0.0, 0.0], [1.0, 0.0], [0.0, 1.0]];
    STARS.into_iter().flat_map(|star| points.map(|point| through(star, point))).collect()
}

/// The penalty is quadratic along any ray, so at the minimum `G = yᵀ N⁻¹ (y − A Φ)`.
#[test]
fn the_written_layers_give_the_objective_for_short_and_long_records() {
    let desk = wavefront_desk();
    for count in [1, 4, 50] {
        let frames = desk.draw("waves.toml", count);
        let result = desk.json("solve waves.toml drawn/measurements.npy --tolerance 1e-10 --out solved");
        let of_frame = |(frame, layers): (&Vec<f64>, &Vec<f64>)| -> f64 {
            let model = seen(layers, &result["layer_grid"]);
            frame.iter().zip(model).map(|(value, model)| value * (value - model) / NOISE_NM.powi(2)).sum()
        };
        let objective = frames.iter().zip(&desk.load("solved/layers.npy")).map(of_frame).sum();
        assert_close(&numbers(&result["objective"]), &[objective], 1e-5);
    }
}

#[test]
fn a_long_record_gives_what_its_square_root_gives_directly() {
    let desk = Desk::new();
    let short = desk.draw("small.toml", 9);
    let long: Rows = short
        .iter()
        .cycle()
        .take(16 * 9)
        .map(|frame| frame.iter().map(|value| value / 4.0).collect())
        .collect();
    assert!(short.len() < FRAME && long.len() > FRAME);
    desk.save("long.npy", &long);
    let [direct, compressed] = ["drawn/measurements.npy", "long.npy"]
        .map(|data| desk.json(&format!("solve small.toml {data} --tolerance 1e-10")));
    assert_same(&compressed, &direct, "objective", 1e-9);
    assert_same(&compressed, &direct, "fractions", 1e-4);
}

#[test]
fn every_method_and_a_path_reach_one_objective() {
    let desk = wavefront_desk();
    desk.draw("waves.toml", 2);
    let solve = |options: &str| desk.json(&format!("solve waves.toml drawn/measurements.npy {options}"));
    for options in ["--method ama", "--method ista", "--method fista", "--alpha 100,10,1"] {
        assert_same(&solve(options), &solve(""), "objective", 1e-4);
    }
}

#[test]
fn simulate_solves_the_measurements_that_it_writes() {
    let desk = Desk::new();
    let system = "small.toml --set sensor.scale=-0.2 --set sensor.order=interleaved";
    let simulated = desk.json(&format!("simulate {system} --frames 3 --out drawn"));
    assert_same(&desk.json(&format!("solve {system} drawn/measurements.npy")), &simulated, "objective", 1e-9);
}

#[test]
fn a_seed_gives_the_same_data_on_any_threads() {
    let desk = Desk::new();
    for wind in ["", "--set atmosphere.wind_speeds_m_s=12"] {
        let draw = |seed, threads| {
            desk.draw(&format!("small.toml {wind} --seed {seed} --threads {threads}"), 150).concat()
        };
        assert_close(&draw(5, 3), &draw(5, 1), 1e-12);
        assert_ne!(draw(6, 1), draw(5, 1));
    }
}
