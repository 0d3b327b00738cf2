//! The Kalman filter, against the exact budgets of matrices and against a loop that is closed by hand.

use altomo_control::{
    Cadence, Controller, Estimator, FilterLoop, Law, Mirrors, Model, Performance, Plant, Servo,
    SimulatedLoop, Sky, TrueMirrors,
};
use altomo_geometry::{ARCSEC, Modes, NoiseShape, Probe, Sensor};
use altomo_numerics::{Context, Failure, Matrix, Random, dense};
use altomo_tomography::{Motion, Simulator, System, Truth};
use altomo_turbulence::{Flow, Profile};

use crate::fixtures::{RATE, assert_near, device, made_interaction, three_stars};

const DELAY: usize = 2;

/// The three stars, under two frozen layers.
fn windy() -> System {
    let system = three_stars();
    let flows = [Flow::new([9.0, 3.0], 0.0, 0.0), Flow::new([-6.0, 18.0], 0.0, 0.0)];
    System { profile: system.profile.clone().with_flows(&flows), ..system }
}

/// The same with lasers, and a tip-tilt star.
fn lasers() -> System {
    let mut system = windy();
    let natural =
        Probe { sensor: Sensor::slopes(system.finest().pupil(), 1), source: system.guides[1].source };
    for Probe { sensor, source } in &mut system.guides {
        *sensor = sensor.clone().blind_to(Modes::Tilt);
        source.altitude = 9e4;
    }
    system.guides.push(natural);
    system.noise.push(0.005 * ARCSEC);
    system
}

fn with_sensors(mut system: System, change: impl Fn(usize, Sensor) -> Sensor) -> System {
    (0..3).for_each(|star| system.guides[star].sensor = change(star, system.guides[star].sensor.clone()));
    system
}

fn plant_of(system: &System, law: Law, is_kalman: bool, limit: f64) -> Plant {
    let mirrors = Mirrors::described(vec![device(system).with_stroke_limit(limit)]);
    let servo = Servo { law, rate: RATE, predicts: is_kalman, is_closed: true, is_kalman };
    Plant::new(system.clone(), Some(mirrors), Some(servo))
}

fn filtered(system: &System) -> Plant {
    plant_of(system, Law::new(1.0, DELAY as f64), true, f64::INFINITY)
}

/// The exact variance that a matrix leaves with this law.
fn of_matrix(system: &System, law: Law) -> f64 {
    let context = Context::default();
    let plant = plant_of(system, law, false, f64::INFINITY);
    let budget = plant.budget(system, &Vec::from_iter(0..system.measurements()), context);
    Controller::new(&plant, system.clone().into()).errors(&budget, context).unwrap().mean
}

/// The variance that the filter's closed loop leaves.
fn of_loop(plant: &Plant, frames: usize) -> f64 {
    let context = Context::default();
    let controller = Controller::new(plant, plant.telescope().clone().into());
    let truth = TrueMirrors::new(plant, [0.0; 2], &[], context).unwrap();
    let mut closed = FilterLoop::new(&controller, truth, context).unwrap();
    assert!(closed.pole_radius(context).unwrap() < 1.0);
    let sky = Sky::new(plant, plant.telescope(), 1, context).unwrap();
    Performance::new::<Failure>(&mut closed, sky, frames, |own| own, context, |_| Ok(()))
        .unwrap()
        .by_direction[0]
}

fn open_frames(system: &System, frames: usize) -> Matrix {
    let flows = system.profile.flows().unwrap().iter().map(|flow| flow.per_frame(RATE)).collect();
    let motion = Motion::Flowing { flows, frames };
    Simulator::new(system, Truth::Continuous, &motion, Random::new(2), Context::default())
        .unwrap()
        .measure(0..frames)
}

/// Closes a loop through an interaction matrix that is computed without the crate. `before` may change each frame.
fn close(
    controller: &mut Controller,
    open: &Matrix,
    mut before: impl FnMut(usize, &mut Controller, &mut [f64]),
) -> Matrix {
    let system = controller.plant().telescope().clone();
    let interaction = made_interaction(&system, &system.mirrors[0]);
    let mut commands = Matrix::zeros(interaction.ncols(), open.ncols() + DELAY);
    for frame in 0..open.ncols() {
        let mut seen =
            dense::product(interaction.as_ref(), commands.subcols(frame, 1)) + open.subcols(frame, 1);
        before(frame, controller, seen.col_as_slice_mut(0));
        let answer = controller.step(seen.col_as_slice(0), Context::default()).unwrap();
        commands.col_as_slice_mut(frame + DELAY).copy_from_slice(answer);
    }
    commands.subcols(DELAY, open.ncols()).to_owned()
}

fn relative_difference(found: &Matrix, expected: &Matrix, from: usize) -> f64 {
    (found.get(.., from..) - expected.get(.., from..)).norm_l2() / expected.get(.., from..).norm_l2()
}

#[test]
fn the_filter_beats_the_static_matrix_with_every_kind_of_sensor() {
    let pupil = windy().finest().pupil();
    let points = System {
        noise: vec![3e-8; 3],
        ..with_sensors(windy(), |_, _| Sensor::wavefront(pupil, 9).blind_to(Modes::Piston))
    };
    let elongated = NoiseShape::new(8, |[x, y]| (1.0, [x as f64, y as f64 - 3.5]));
    let cases = [
        ("natural stars", windy()),
        ("lasers", lasers()),
        ("wavefront points", points),
        ("rotated", with_sensors(lasers(), |star, own| own.misaligned(0.4 * star as f64, [0.1, -0.2]))),
        ("elongated", with_sensors(lasers(), |_, own| own.with_noise_shape(Some(elongated.clone())))),
        ("unlike", with_sensors(windy(), |star, _| Sensor::slopes(pupil, 6 + star))),
    ];
    for (name, system) in cases {
        let ratio = of_loop(&filtered(&system), 1200) / of_matrix(&system, Law::new(1.0, DELAY as f64));
        assert!(ratio < 0.95, "{name}: {ratio}");
    }
}

#[test]
fn with_nothing_to_remember_the_filter_is_close_to_the_exact_matrix() {
    let context = Context::default();
    let mut system = with_sensors(windy(), |_, own| own.blind_to(Modes::Tilt));
    system.targets[0].sensor = system.targets[0].sensor.clone().blind_to(Modes::Tilt);
    system.profile = system.profile.with_flows(&[Flow::new([0.0; 2], 0.0, 1e4); 2]);
    let servo =
        Servo { law: Law::new(1.0, 0.0), rate: RATE, predicts: true, is_closed: false, is_kalman: true };
    let plant = filtered(&system).with_servo(Some(servo));
    let controller = Controller::new(&plant, system.clone().into());
    let truth = TrueMirrors::new(&plant, [0.0; 2], &[], context).unwrap();
    let mut open = FilterLoop::new(&controller, truth, context).unwrap().for_record(0);
    let sky = Sky::new(&plant, &system, 1, context).unwrap().without_flow();
    let found = Performance::new::<Failure>(&mut open, sky, 400, |own| own, context, |_| Ok(())).unwrap();
    let ratio = (found.by_direction[0] / of_matrix(&system, Law::new(1.0, 0.0))).sqrt();
    assert!((0.98..1.25).contains(&ratio), "{ratio}");
}

#[test]
fn a_slow_natural_star_still_holds_the_tilt() {
    let system = lasers();
    let mut cadences = [Cadence::EVERY_FRAME; 4];
    cadences[3] = Cadence { period: 5, readout: 2, gain: None };
    let law = Law::new(1.0, 2.5).with_cadences(&system, &cadences);
    let found = of_loop(&plant_of(&system, law.clone(), true, f64::INFINITY), 1200);
    assert!(found < of_matrix(&system, law));
}

#[test]
fn a_closed_loop_gives_the_commands_of_the_open_one() {
    let context = Context::default();
    let plant = filtered(&windy());
    let open = open_frames(&windy(), 100);
    let mut controller = Controller::new(&plant, windy().into());
    let closed = close(&mut controller, &open, |_, _, _| ());
    let mut estimator = Estimator::new(&controller, 100, context).unwrap();
    let estimated = estimator.advance(open.as_ref(), &[], context).unwrap().1.unwrap();
    assert!(relative_difference(&closed, &estimated, 0) < 0.005);
    controller.reset();
    assert_eq!(close(&mut controller, &open, |_, _, _| ()), closed);
}

#[test]
fn missing_values_and_lost_frames_change_little() {
    let plant = filtered(&windy());
    let open = open_frames(&windy(), 300);
    let new = || Controller::new(&plant, windy().into());
    let whole = close(&mut new(), &open, |_, _, _| ());
    let mut random = Random::new(5);
    let spoil = |frame: usize, _: &mut Controller, values: &mut [f64]| {
        for value in values.iter_mut().filter(|_| frame % 10 == 9 || random.uniform(0.0, 1.0) < 0.03) {
            *value = [f64::NAN, f64::INFINITY, -1e30][frame % 3];
        }
    };
    let change = relative_difference(&close(&mut new(), &open, spoil), &whole, 100);
    assert!(change < 0.08, "{change}");

    // A value that the model leaves out counts for nothing, whatever it holds.
    let dead = [0, windy().measurements() / 6];
    let model =
        Model { values: (0..open.nrows()).filter(|value| !dead.contains(value)).collect(), ..windy().into() };
    let with = |junk: f64| {
        close(&mut Controller::new(&plant, model.clone()), &open, |_, _, values| values[dead[0]] = junk)
    };
    assert_eq!(with(0.0), with(1e-4));
}

#[test]
fn both_reconstructors_clip_their_commands_and_know_it() {
    let open = open_frames(&windy(), 150);
    for is_kalman in [false, true] {
        let commands = |limit: f64| {
            let plant = plant_of(&windy(), Law::new(1.0, DELAY as f64), is_kalman, limit);
            close(&mut Controller::new(&plant, windy().into()), &open, |_, _, _| ())
        };
        let free = commands(f64::INFINITY);
        let limit = 0.3 * free.norm_max();
        let clipped = commands(limit);
        assert!(clipped.norm_max() <= limit);
        let expected =
            Matrix::from_fn(free.nrows(), free.ncols(), |row, frame| free[(row, frame)].clamp(-limit, limit));
        assert!(relative_difference(&clipped, &expected, 0) < 0.01);
    }
}

#[test]
fn a_new_model_takes_over_with_no_jump() {
    const CHANGE: usize = 200;
    let open = open_frames(&windy(), 300);
    let flows = [[9.0, 3.0], [0.0, 10.0], [-6.0, 16.0]].map(|wind| Flow::new(wind, 1.0, 0.5));
    let profile = Profile::new(&[300.0, 4000.0, 9000.0], &[0.6, 0.1, 0.3]).unwrap().with_flows(&flows);
    let other = Model::from(System { profile, ..windy() });
    for is_kalman in [false, true] {
        let plant = plant_of(
            &windy(),
            Law::new(if is_kalman { 1.0 } else { 0.5 }, DELAY as f64),
            is_kalman,
            f64::INFINITY,
        );
        let change = |frame: usize, controller: &mut Controller, _: &mut [f64]| {
            if frame == CHANGE {
                controller.set_model(other.clone(), Context::default()).unwrap();
            }
        };
        let changed = close(&mut Controller::new(&plant, windy().into()), &open, change);
        let step = |frame: usize| (changed.col(frame) - changed.col(frame - 1)).norm_l2();
        let largest = |frames: std::ops::Range<usize>| frames.map(step).fold(0.0, f64::max);
        assert!(largest(CHANGE..CHANGE + 20) < 1.3 * largest(CHANGE - 50..CHANGE));
        let always = close(&mut Controller::new(&plant, other.clone()), &open, |_, _, _| ());
        assert!(relative_difference(&changed, &always, CHANGE + 50) < 0.02);
    }
}

#[test]
fn the_margins_are_where_the_loop_starts_to_grow() {
    let context = Context::default();
    let plant = filtered(&windy());
    let margins = Controller::new(&plant, windy().into()).margins(context).unwrap();
    assert!(margins.is_safe);
    let open = open_frames(&windy(), 600);
    let peak = |gain: f64| {
        let scale = |_: usize, _: &mut Controller, values: &mut [f64]| {
            values.iter_mut().for_each(|value| *value *= gain)
        };
        close(&mut Controller::new(&plant, windy().into()), &open, scale).norm_max()
    };
    assert_near(peak(0.95 * margins.sensor_gains[1]) / peak(1.0), 1.0, 1.0);
    assert!(peak(1.1 * margins.sensor_gains[1]) > 3.0 * peak(1.0));
}

#[test]
fn what_the_filter_cannot_serve_is_refused_by_name() {
    let refusal = |plant: Plant| plant.check_filter().unwrap_err().to_string();
    let mut mixed = lasers();
    mixed.guides[2].source.altitude = f64::INFINITY;
    assert!(refusal(filtered(&mixed)).contains("stars 1 and 3"));
    let mut cadences = [Cadence::EVERY_FRAME; 3];
    cadences[1].period = 2;
    let slow = Law::new(1.0, 2.0).with_cadences(&windy(), &cadences);
    assert!(refusal(plant_of(&windy(), slow, true, 1.0)).contains("star 2 is slower"));
    assert!(refusal(plant_of(&windy(), Law::new(1.0, 0.5), true, 1.0)).contains("at least one frame"));
    assert!(refusal(filtered(&lasers().with_guides(&[3]))).contains("at least 5 samples"));
}

#[test]
fn a_lost_star_makes_the_filter_cautious_and_never_unstable() {
    let system = System { noise: vec![0.005 * ARCSEC; 3], ..windy() };
    let plant = filtered(&system);
    let open = open_frames(&system, 3000);
    let whole = close(&mut Controller::new(&plant, system.clone().into()), &open, |_, _, _| ());
    let each = open.nrows() / 3;
    for lost in [0..each, each..2 * each, 0..2 * each, each / 8..each] {
        let mut controller = Controller::new(&plant, system.clone().into());
        let lose = |frame: usize, controller: &mut Controller, values: &mut [f64]| {
            assert!(!(110..=2900).contains(&frame) || controller.is_cautious());
            values[lost.clone()]
                .iter_mut()
                .filter(|_| (100..2900).contains(&frame))
                .for_each(|value| *value = f64::NAN);
        };
        let change = relative_difference(&close(&mut controller, &open, lose), &whole, 2000);
        assert!(change < 0.5 && !controller.is_cautious(), "{lost:?}: {change}");
    }
}

#[test]
fn a_wild_frame_is_ignored() {
    let plant = filtered(&windy());
    let open = open_frames(&windy(), 120);
    let with = |junk: f64| {
        let spoil = |frame: usize, _: &mut Controller, values: &mut [f64]| {
            values[5] += junk * f64::from(frame == 100)
        };
        close(&mut Controller::new(&plant, windy().into()), &open, spoil)
    };
    assert!(relative_difference(&with(2000.0 * ARCSEC), &with(0.0), 100) < 0.03);
}

#[test]
fn a_lone_natural_star_far_off_the_axis_does_no_worse_than_with_the_matrix() {
    let mut system = lasers();
    system.guides[3].source.direction = [20.0 * ARCSEC, 50.0 * ARCSEC];
    let ratio = of_loop(&filtered(&system), 6000) / of_matrix(&system, Law::new(1.0, DELAY as f64));
    assert!(ratio < 1.1, "{ratio}");
}

#[test]
fn tilt_follows_a_shaking_telescope_in_a_calm_atmosphere_whenever_a_slow_star_is_read() {
    let context = Context::default();
    let mut system = lasers();
    system.profile = system.profile.with_flows(&[Flow::default(); 2]);
    let mut cadences = [Cadence::EVERY_FRAME; 4];
    cadences[3].period = 2;
    let law = Law::new(1.0, DELAY as f64).with_cadences(&system, &cadences);
    let plant = filtered(&system).with_servo(Some(Servo {
        law,
        rate: RATE,
        predicts: true,
        is_closed: false,
        is_kalman: true,
    }));
    let shake = |frame: usize| 0.1 * ARCSEC * (std::f64::consts::TAU * 2.0 * frame as f64 / RATE).sin();
    let mirror = made_interaction(&windy(), &system.mirrors[0]);
    let cells = system.finest().mask().cells().len();
    for phase in 0..2 {
        let mut controller = Controller::new(&plant, system.clone().into());
        let mut frame = vec![0.0; system.measurements()];
        let mut worst = 0.0f64;
        for number in 0..300 {
            frame[system.measurements() - 2] = if number % 2 == phase { shake(number) } else { f64::NAN };
            let commands = controller.step(&frame, context).unwrap();
            let tilt = dense::product(mirror.subrows(0, cells), dense::view(commands, commands.len())).sum()
                / cells as f64;
            worst = worst.max((tilt + shake(number + DELAY)).abs());
        }
        assert!(worst < 0.015 * ARCSEC, "{}", worst / ARCSEC);
    }
}
