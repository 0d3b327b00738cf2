//! Geometry against closed forms.

use altomo_geometry::*;
use altomo_numerics::{Context, LinearOperator, Matrix, adjoint_mismatch};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const PUPIL: Pupil = Pupil { diameter: 8.0, obscuration: 0.2 };

fn lattice(probes: &[Probe], height: f64, pitch: f64, method: Interpolation) -> Lattice {
    let boxes = probes.iter().filter_map(|probe| Some(probe.sensor.bounds(probe.source.footprint(height)?)));
    Lattice::covering(Bounds::union(boxes), -4.0, pitch, method.margin())
}

fn projection(probes: &[Probe], height: f64, pitch: f64, method: Interpolation) -> StackedProjection<'_> {
    StackedProjection::new(probes, height, lattice(probes, height, pitch, method), method)
}

fn measure(probe: &Probe, height: f64, method: Interpolation, shape: impl Fn(Point) -> f64) -> Vec<f64> {
    let probes = std::slice::from_ref(probe);
    let lattice = lattice(probes, height, 0.37, method);
    let operator = StackedProjection::new(probes, height, lattice, method);
    let field = Matrix::from_fn(operator.shape().1, 1, |node, _| shape(lattice.node(node)));
    operator.times(field.as_ref()).col_as_slice(0).to_vec()
}

fn any_probe() -> impl Strategy<Value = Probe> {
    let turn = prop_oneof![Just(0.0), -3.0..3.0];
    let altitude = prop_oneof![Just(f64::INFINITY), 8e3..90e3];
    (any::<bool>(), 1..9usize, turn, [-0.3..0.3, -0.3..0.3], [-2e-4..2e-4, -2e-4..2e-4], altitude).prop_map(
        |(slopes, across, turn, shift, direction, altitude)| {
            let sensor =
                if slopes { Sensor::slopes(PUPIL, across) } else { Sensor::wavefront(PUPIL, across + 2) };
            Probe { sensor: sensor.misaligned(turn, shift), source: Source { direction, altitude } }
        },
    )
}

fn any_method() -> impl Strategy<Value = Interpolation> {
    prop_oneof![Just(Interpolation::Linear), Just(Interpolation::Cubic)]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn projection_matches_its_adjoint(
        probes in prop::collection::vec(any_probe(), 1..4), height in 0.0..2e4, pitch in 0.2..1.5, method in any_method(),
    ) {
        prop_assert!(adjoint_mismatch(&projection(&probes, height, pitch, method), 0) < 1e-13);
    }

    #[test]
    fn a_tilted_layer_gives_its_gradient_in_the_sensors_axes(probe in any_probe(), method in any_method()) {
        let height = 7e3;
        let gradient = [0.3, -0.7];
        let plane = |[x, y]: Point| 1.0 + gradient[0] * x + gradient[1] * y;
        let values = measure(&probe, height, method, plane);
        let sensor = &probe.sensor;
        let footprint = probe.source.footprint(height).unwrap();
        let cells = sensor.mask().cells();
        for (index, value) in values.iter().enumerate() {
            let expected = match sensor.kind() {
                Kind::Wavefront => plane(footprint.to_layer(sensor.to_pupil(sensor.centre(cells[index])))),
                _ => footprint.scale * rotate(gradient, -sensor.rotation())[index / cells.len()],
            };
            prop_assert!((value - expected).abs() < 1e-7, "{value} against {expected}");
        }
    }

    #[test]
    fn blind_modes_vanish_and_nothing_else(probe in any_probe()) {
        prop_assume!(probe.sensor.mask().across() > 3);
        let probe = Probe { sensor: probe.sensor.blind_to(Modes::Focus), ..probe };
        let seen = |shape: fn(Point) -> f64| {
            let mut values = measure(&probe, 0.0, Interpolation::Cubic, shape);
            probe.sensor.remove_blind_modes(&mut values);
            values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()))
        };
        prop_assert!(seen(|[x, y]| 2.0 + x - y + x * x + y * y) < 1e-7);
        prop_assert!(seen(|[x, y]| x * y) > 0.1);
    }
}

#[test]
fn the_papers_pupil_has_317_points() {
    assert_eq!(Sensor::wavefront(Pupil { diameter: 10.0, obscuration: 0.0 }, 21).values(), 317);
}

#[test]
fn footprints_shrink_with_each_stars_own_altitude() {
    let width = |altitude| 8.0 * Source { direction: [0.0; 2], altitude }.footprint(10e3).unwrap().scale;
    assert_eq!(width(20e3), 4.0);
    assert!((width(90e3) - 7.111).abs() < 1e-3);
    assert_eq!(width(f64::INFINITY), 8.0);
}

#[test]
fn a_layer_above_the_star_adds_nothing() {
    let probe =
        Probe { sensor: Sensor::slopes(PUPIL, 4), source: Source { direction: [0.0; 2], altitude: 7e3 } };
    for height in [7e3, 10e3] {
        assert!(measure(&probe, height, Interpolation::Linear, |[x, _]| x).iter().all(|&value| value == 0.0));
    }
}

#[test]
fn a_turn_of_one_degree_is_not_one_radian() {
    let [x, y] = Sensor::slopes(PUPIL, 4).misaligned(1f64.to_radians(), [0.0; 2]).to_pupil([1.0, 0.0]);
    assert!((x - 0.99985).abs() < 1e-5 && (y - 0.01745).abs() < 1e-5);
}

#[test]
fn rows_and_columns_keep_apart_on_a_lopsided_mask() {
    let mask = Mask::from_fn(3, |column, row| [column, row] != [1, 0]);
    let on_axis =
        |sensor: Sensor| Probe { sensor: sensor.with_mask(mask.clone()), source: Source::natural([0.0; 2]) };
    let close =
        |found: Vec<f64>, expected: &[f64]| found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12);
    let slopes = on_axis(Sensor::slopes(PUPIL, 3));
    let points = on_axis(Sensor::wavefront(PUPIL, 3));
    assert!(close(measure(&slopes, 0.0, Interpolation::Linear, |_| 5.0), &[0.0; 16]));
    assert!(close(
        measure(&slopes, 0.0, Interpolation::Linear, |[x, _]| x),
        [[1.0; 8], [0.0; 8]].as_flattened()
    ));
    assert!(close(
        measure(&points, 0.0, Interpolation::Linear, |[x, _]| x),
        &[-4., 4., -4., 0., 4., -4., 0., 4.]
    ));
}

#[test]
fn a_tip_tilt_sensor_averages_over_the_annulus() {
    // The mean of 3x² over an annulus is 3 (R² + r²) / 4.
    let sums = Sensor::slopes(PUPIL, 1).quadrature(Footprint { scale: 1.0, centre: [0.0; 2] }, 3);
    let slope = |axis: usize| {
        sums.rows[axis].iter().map(|&(point, weight)| weight * sums.points[point][0].powi(3)).sum::<f64>()
    };
    assert!((slope(0) - 0.75 * (16.0 + 0.64)).abs() < 1e-12 && slope(1).abs() < 1e-12);
}

#[test]
fn a_mirror_has_its_coupling_at_the_next_actuator() {
    let mask = Mask::from_fn(3, |_, _| true);
    let gaussian = Mirror {
        height: 0.0,
        mask,
        pitch: 0.5,
        influence: Influence::Gaussian(0.3),
        stroke: 2.0,
        rotation: 0.4,
        shift: [0.1, 0.0],
    };
    let points = [gaussian.actuator([1, 1]), gaussian.actuator([2, 1])];
    let shapes = (0..81).map(|index| f64::from(index / 9 == index % 9)).collect();
    let measured = Mirror { influence: Influence::Measured { across: 3, shapes }, ..gaussian.clone() };
    for (mirror, next) in [(gaussian, 0.6), (measured, 0.0)] {
        let influence = mirror.influence_at(&points);
        assert!((influence[(0, 4)] - 2.0).abs() < 1e-12 && (influence[(1, 4)] - next).abs() < 1e-12);
        assert!((influence[(1, 5)] - 2.0).abs() < 1e-12);
    }
}

fn gaussian_mirror(height: f64, rotation: f64) -> Mirror {
    Mirror {
        height,
        mask: Mask::from_fn(21, |column, row| (column + 2 * row) % 7 > 0),
        pitch: 0.5,
        influence: Influence::Gaussian(0.2),
        stroke: 2e-6,
        rotation,
        shift: [0.11, -0.07],
    }
}

fn laser(sensor: Sensor) -> Probe {
    Probe { sensor, source: Source { direction: [9e-5, -4e-5], altitude: 9e4 } }
}

fn as_matrix(probe: &Probe, mirrors: &[Mirror]) -> Matrix {
    let response = probe.response_to(mirrors, Context::default()).unwrap();
    assert!(adjoint_mismatch(&response, 1) < 1e-14);
    assert!(3 * response.entries() < response.shape().0 * response.shape().1, "it is not sparse");
    response.times(Matrix::identity(response.shape().1, response.shape().1).as_ref())
}

#[test]
fn a_sparse_mirror_moves_points_as_the_dense_one_does() {
    let probe = laser(Sensor::wavefront(PUPIL, 13).misaligned(0.2, [0.1, 0.0]));
    let mirrors = [gaussian_mirror(0.0, 0.0), gaussian_mirror(6e3, 0.7)];
    let found = as_matrix(&probe, &mirrors);
    for (index, mirror) in mirrors.iter().enumerate() {
        let points = probe.sensor.quadrature(probe.source.footprint(mirror.height).unwrap(), 1).points;
        let expected = mirror.influence_at(&points);
        let difference = found.subcols(index * expected.ncols(), expected.ncols()) - &expected;
        assert!(difference.norm_max() < 1e-14 * expected.norm_max());
    }
}

#[test]
fn a_mirror_gives_slopes_that_are_the_mean_of_its_gradient() {
    const STEPS: usize = 60;
    let probe = laser(Sensor::slopes(PUPIL, 16).misaligned(0.2, [0.1, 0.0]));
    let mirror = gaussian_mirror(6e3, 0.7);
    let found = as_matrix(&probe, std::slice::from_ref(&mirror));
    let sensor = &probe.sensor;
    let footprint = probe.source.footprint(mirror.height).unwrap();
    let actuator = mirror.mask.position([11, 9]).unwrap();
    let centre = mirror.actuator([11, 9]);
    // The Gaussian's gradient in closed form, along the sensor's axes and for each metre of the pupil.
    let gradient = |point: Point| {
        let [x, y] = footprint.to_layer(sensor.to_pupil(point));
        let offset = [x - centre[0], y - centre[1]];
        let rate = 0.2f64.ln() / 0.25;
        let path = mirror.stroke * (rate * (offset[0].powi(2) + offset[1].powi(2))).exp();
        rotate(offset, -sensor.rotation()).map(|offset| 2.0 * rate * offset * path * footprint.scale)
    };
    let inset = |step: usize| ((step as f64 + 0.5) / STEPS as f64 - 0.5) * sensor.pitch();
    let cells = sensor.mask().cells();
    for (place, axis) in (0..cells.len()).flat_map(|place| [(place, 0), (place, 1)]) {
        let [x, y] = sensor.centre(cells[place]);
        let samples =
            (0..STEPS * STEPS).map(|step| gradient([x + inset(step % STEPS), y + inset(step / STEPS)]));
        let expected = samples.map(|gradient| gradient[axis]).sum::<f64>() / (STEPS * STEPS) as f64;
        // The midpoint rule is good to about a part in STEPS².
        assert!((found[(axis * cells.len() + place, actuator)] - expected).abs() < 3e-4 * found.norm_max());
    }
}
