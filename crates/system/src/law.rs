//! The law of `[control]` as a real-time computer's files state it: in words, and as FITS keywords.

use altomo_control::{Cadence, Margins, Servo};
use altomo_formats::array::Keyword;

use crate::System;

/// How `layout.txt` starts, where it holds the law alone.
pub const OPENING: &str = "The law, in stored units";

/// The law that a matrix was made for, as FITS keywords. Its shape alone does not tell one set of ages from another.
pub fn keywords(Servo { law, predicts, .. }: &Servo) -> Vec<(String, Keyword)> {
    let ages = law.ages().iter().filter(|_| *predicts).zip(1..);
    let ages = ages.map(|(&age, number)| (format!("AGE{number}"), age as f64));
    let law = [("LOOPGAIN".into(), law.gain()), ("DELAY".into(), law.delay())];
    law.into_iter().chain(ages).map(|(name, value)| (name, Keyword::Number(value))).collect()
}

/// The text of a `layout.txt` that holds the law alone.
pub fn layout_file(servo: &Servo, system: &System) -> String {
    layout(servo, system).join("\n\n") + "\n"
}

/// The control law for a system, as the paragraphs of `layout.txt`.
pub fn layout(Servo { law, predicts, is_closed, .. }: &Servo, system: &System) -> Vec<String> {
    let stars = system.file.stars.len();
    let [gain, delay_frames] = [law.gain(), law.delay()];
    let whole = delay_frames.floor();
    let older = delay_frames.fract();
    let delayed = match older > 0.0 {
        true => format!("({:.4} c[t - {whole}] + {older:.4} c[t - {}])", 1.0 - older, whole + 1.0),
        false => format!("c[t - {whole}]"),
    };
    let zeros = if !is_closed {
        " The sensors do not see the mirrors, so `interaction` and `feedback` are zero."
    } else {
        ""
    };
    let [taken, fed_back] = match predicts.then(|| law.ages()) {
        Some(ages) => [
            format!("concatenate(open[t - k] for k in {ages:?})"),
            format!(
                "`feedback` is optional. It is -control @ interaction for each age's block of columns, so that control @ concatenate(open[t - k]) is also control @ concatenate(data[t - k]) + feedback @ concatenate(m[t - k]), with m[t] = {delayed}"
            ),
        ],
        None => [
            "open[t]".into(),
            format!(
                "`feedback` is optional. It is -control @ interaction, so that control @ open[t] is also control @ data[t] + feedback @ {delayed}"
            ),
        ],
    };
    let mut layout = vec![
        format!(
            "{OPENING}, with gain = {gain}, and with c[t] on the mirrors during frame t + {delay_frames}:"
        ),
        format!("    open[t] = data[t] - interaction @ {delayed}"),
        format!("    c[t] = (1 - gain) c[t - 1] + gain * control @ {taken}"),
        format!(
            "This is pseudo-open-loop control: data[t] is a frame of measurements, in your telemetry's units and order, and c[t] the commands. Use the `interaction` that is written with `control`: it includes any `interaction_gain`, and is the change in each measurement (rows) for a unit of each command (columns). {fed_back}.{zeros} Do not use `control` in a plain integrator: its commands would run away."
        ),
    ];
    let own = |star: usize| {
        let Cadence { period, readout, gain: own, .. } =
            Some(law.cadence(star)).filter(|own| *own != Cadence::EVERY_FRAME)?;
        let [number, first] = [star + 1, period - 1 + readout];
        let gain = own.unwrap_or(gain);
        Some(format!(
            "    star {number}: gain {gain}, exposures of {period} frames, the first of which comes in frame {first}"
        ))
    };
    if !law.is_uniform() {
        layout.push("The stars below each follow that law by themselves, with their own columns of `control` and rows of `interaction`, and c is the sum of their parts and the other stars' part. Such a star's part changes only in a frame that brings an exposure. Its ages count exposures, and its `open` takes off the mean of the commands that were on the mirrors during the exposure. `feedback` is the sum over all stars, so this law cannot use it.".into());
        layout.extend((0..stars).filter_map(own));
    }
    let limit = |(number, mirror): (usize, &altomo_io::Mirror)| {
        let limit = mirror.stroke_limit?;
        Some(format!(
            "Clip the commands of mirror {number} to ±{limit} on their way to it, and use the clipped ones in `open`. Only the term (1 - gain) c[t - 1] keeps them as they were."
        ))
    };
    layout.extend((1..).zip(&system.file.mirrors).filter_map(limit));
    layout
}

/// The reason why a loop with these margins is unsafe to close, if it is.
pub fn objection(Servo { law, is_kalman, .. }: &Servo, margins: &Margins) -> Option<String> {
    let [min, max] = margins.sensor_gains;
    let gain = law.max_gain();
    let remedy = if *is_kalman { "raise the noise" } else { "lower control.gain, or raise the noise" };
    match (margins.is_stable, margins.is_safe) {
        (_, true) => None,
        (false, _) if *is_kalman => Some(format!("the loop is unstable; {remedy}")),
        (false, _) => {
            Some(format!("the loop is unstable at a gain of {gain}; lower control.gain to 1 or less"))
        }
        _ => Some(format!(
            "the loop is nearly unstable: it tolerates only sensor gains from {min:.2} to {max:.2}, and a shift of {:.3} m; {remedy}",
            margins.shift
        )),
    }
}
