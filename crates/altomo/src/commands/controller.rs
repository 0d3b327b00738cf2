//! What a real-time computer loads: the law of `[control]`, its three matrices, and its margins.

use altomo_control::{Law, Margins, Mirrors};
use altomo_formats::array::Keyword;
use altomo_io::{Control, Scheme};
use altomo_numerics::{Context, Matrix, Random, View, dense};
use altomo_telemetry::Storage;
use altomo_turbulence::{Flow, Profile};

use crate::System;
use crate::cause::Result;

/// The wind of a layer for which none is given, in m/s.
const USUAL_WIND: f64 = 10.0;

pub(super) fn law(control: &Control) -> Law {
    Law::new(control.gain, control.delay_frames).with_ages(control.history_frames.clone().unwrap_or(vec![0]))
}

/// The law that a matrix was made for, as FITS keywords. Its shape alone does not tell one set of ages from another.
pub(super) fn keywords(control: &Control) -> Vec<(String, Keyword)> {
    let ages = control.history_frames.iter().flatten().zip(1..);
    let ages = ages.map(|(&age, number)| (format!("AGE{number}"), age as f64));
    let law = [("LOOPGAIN".into(), control.gain), ("DELAY".into(), control.delay_frames)];
    law.into_iter().chain(ages).map(|(name, value)| (name, Keyword::Number(value))).collect()
}

/// The mirrors, if the sensors see them.
pub(super) fn in_loop<'a>(control: &Control, mirrors: &'a Mirrors) -> Option<&'a Mirrors> {
    (control.scheme == Scheme::PseudoOpen).then_some(mirrors)
}

/// The `interaction` of the law, from that in metres and radians, for sensors with these measured `gains`.
pub(super) fn stored_interaction(
    system: &System,
    control: &Control,
    mirrors: &Mirrors,
    interaction: View,
    gains: &[f64],
) -> Matrix {
    if in_loop(control, mirrors).is_none() {
        return Matrix::zeros(interaction.nrows(), interaction.ncols());
    }
    // A measured matrix has the sensors' gains in it already.
    let gains = if mirrors.is_measured() { &[] } else { gains };
    Storage::with_gains(&system.instrument(), gains).store_columns(interaction)
}

/// `−control · interaction`, for each age.
pub(super) fn feedback(law: &Law, control: View, interaction: View, context: Context) -> Result<Matrix> {
    let mut feedback = law.by_age(control, interaction, context)?;
    dense::scale(feedback.as_mut(), -1.0);
    Ok(feedback)
}

/// The law, for `layout.txt`.
pub(super) fn layout(control: &Control) -> Vec<String> {
    let Control { gain, delay_frames, .. } = control;
    let whole = delay_frames.floor();
    let older = delay_frames.fract();
    let delayed = match older > 0.0 {
        true => format!("({:.4} c[t - {whole}] + {older:.4} c[t - {}])", 1.0 - older, whole + 1.0),
        false => format!("c[t - {whole}]"),
    };
    let zeros = if control.scheme == Scheme::Open {
        " The sensors do not see the mirrors, so `interaction` and `feedback` are zero."
    } else {
        ""
    };
    let [taken, fed_back] = match &control.history_frames {
        Some(ages) => [
            format!("concatenate(open[t - k] for k in {ages:?})"),
            "`feedback` is -control @ interaction for each age's columns in turn, so that the law can take the data in place of open, and add feedback @ what was on the mirrors in each of those frames".into(),
        ],
        None => [
            "open[t]".into(),
            format!("`feedback` is -control @ interaction, so that control @ open[t] is also control @ data[t] + feedback @ {delayed}"),
        ],
    };
    vec![
        format!(
            "The law, in stored units, with gain = {gain}, and with c[t] on the mirrors during frame t + {delay_frames}:"
        ),
        format!("    open[t] = data[t] - interaction @ {delayed}"),
        format!("    c[t] = (1 - gain) c[t - 1] + gain * control @ {taken}"),
        format!(
            "`interaction` is values by commands. {fed_back}.{zeros} Do not use `control` in a plain integrator: its commands would run away."
        ),
    ]
}

/// Why a loop with these margins must not be closed, if it must not.
pub(super) fn objection(control: &Control, margins: &Margins) -> Option<String> {
    let [least, most] = margins.sensor_gains;
    let gain = control.gain;
    match (margins.is_stable, margins.is_safe) {
        (_, true) => None,
        (false, _) => {
            Some(format!("the loop is unstable at a gain of {gain}; lower control.gain to 1 or less"))
        }
        _ => Some(format!(
            "the loop is all but unstable: it bears only sensor gains from {least:.2} to {most:.2}, and a shift of {:.3} m; lower control.gain, or raise the noise",
            margins.shift
        )),
    }
}

/// A profile with its own winds, or else with any that another has.
pub(super) fn with_winds_of(profile: &Profile, other: &Profile) -> Profile {
    let borrowed = other.flows_at(&profile.heights()).filter(|_| profile.flows().is_none());
    borrowed.iter().fold(profile.clone(), |profile, flows| profile.with_flows(flows))
}

/// A profile with some winds, and a warning if those are a guess.
pub(super) fn with_some_winds(profile: &Profile) -> (Profile, Option<String>) {
    if profile.flows().is_some() {
        return (profile.clone(), None);
    }
    let words = format!(
        "the atmosphere has no winds, so each layer blows at {USUAL_WIND} m/s; give atmosphere.wind_speeds_m_s"
    );
    (profile.clone().with_winds(Some(vec![USUAL_WIND; profile.layers().len()]), None), Some(words))
}

/// Each layer's flow in one frame, and a warning if that rests on a guess.
pub(super) fn moving(system: &System, profile: &Profile, seed: u64) -> Result<(Vec<Flow>, Option<String>)> {
    let (profile, guess) = with_some_winds(profile);
    Ok((system.frame_flows(&profile, &Random::new(seed))?.unwrap_or_default(), guess))
}
