//! The error in tilt and focus, from the exact budget of the same telescope with few subapertures.
//!
//! An infinite aperture knows nothing of modes that its sensors are blind to, or of tip-tilt stars.

use altomo_geometry::{Influence, Kind, Mask, Mirror, Modes, Probe, Sensor};
use altomo_numerics::dense::add_scaled;
use altomo_numerics::{Context, Result};

use crate::budget::{Correction, ExactError, Residual};
use crate::{MirrorFit, Paths, System};

/// Subapertures, science points and actuators across the pupil.
const SAMPLES: usize = 6;
const POINTS: usize = 12;
const ACTUATORS: f64 = 4.0;

/// The modes that the Fourier model cannot give, if any of them count.
pub(super) fn low_modes(truth: &System) -> Option<Modes> {
    let has_natural = |kind| {
        truth.guides.iter().any(|guide| guide.sensor.kind() == kind && guide.source.altitude.is_infinite())
    };
    let is_focus_shared = truth.sodium_focus().is_some() && has_natural(Kind::Slopes);
    let shared = [(has_natural(Kind::TipTilt), Modes::Tilt), (is_focus_shared, Modes::Focus)];
    let modes =
        shared.into_iter().filter(|own| own.0).map(|own| own.1).fold(truth.finest().blind(), Modes::max);
    (modes > truth.targets[0].sensor.blind().max(Modes::Piston)).then_some(modes)
}

/// What a model leaves of the truth in these `modes`, with the mirrors of any `field`.
pub(super) fn residual(
    truth: &System,
    model: &System,
    field: Option<&System>,
    modes: Modes,
    context: Context,
) -> Result<Residual> {
    let science = &truth.targets[0].sensor;
    let points = Sensor::wavefront(science.pupil(), POINTS).blind_to(science.blind());
    let [truth, model] = [truth, model].map(|system| coarse(system).with_points(&points));
    let field = field.map(|field| {
        let mirrors = field.mirrors.iter().map(|mirror| coarse_mirror(mirror, points.pupil().diameter));
        System { mirrors: mirrors.collect(), ..field.with_points(&points) }
    });
    let fit = field.as_ref().map(|field| MirrorFit::new(field, context.quiet())).transpose()?;
    let left = |points: &Sensor| {
        let truth = truth.with_points(points);
        let response = |target: &Probe| {
            Ok(Paths::from(target.response_to(field.as_ref().map_or(&[], |own| &own.mirrors), context)?))
        };
        let fit = fit.clone().map(|fit| fit.judged_at(&truth, response, context)).transpose()?;
        ExactError::budget(&truth, Correction::of_model(&model, fit.as_ref()), None, context.quiet())
    };
    let mut all = left(&points)?;
    let higher = left(&points.clone().blind_to(modes))?;
    add_scaled(&mut all.by_direction, -1.0, &higher.by_direction);
    add_scaled(&mut all.by_height, -1.0, &higher.by_height);
    add_scaled(&mut all.noise_by_direction, -1.0, &higher.noise_by_direction);
    Ok(all)
}

/// The telescope with the light of its fine sensors in fewer samples.
fn coarse(system: &System) -> System {
    let mut coarse = system.clone();
    for (star, Probe { sensor, .. }) in coarse.guides.iter_mut().enumerate() {
        if sensor.mask().across() > SAMPLES {
            let build = if sensor.kind() == Kind::Wavefront { Sensor::wavefront } else { Sensor::slopes };
            let own = build(sensor.pupil(), SAMPLES).blind_to(sensor.blind()).aged(sensor.age());
            let share = own.values() as f64 / sensor.values() as f64;
            coarse.noise[star] = system.noise_operator().level(star) * share.sqrt();
            *sensor = own.with_false_curvature(sensor.false_curvature());
        }
    }
    coarse
}

/// A mirror that reaches as far with a few smooth shapes.
fn coarse_mirror(mirror: &Mirror, diameter: f64) -> Mirror {
    let pitch = mirror.pitch.max(diameter / ACTUATORS);
    let across = (mirror.pitch * (mirror.mask.across() - 1) as f64 / pitch).ceil() as usize + 3;
    let mask = Mask::from_fn(across, |_, _| true);
    Mirror { mask, pitch, influence: Influence::Gaussian(0.5), rotation: 0.0, ..mirror.clone() }
}
