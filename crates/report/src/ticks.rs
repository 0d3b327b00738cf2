//! Where an axis is marked, and with what.

use crate::axis::{Scale, Spacing};

#[derive(Clone, Debug)]
pub(crate) struct Tick {
    pub coordinate: f64,
    /// Empty for a minor tick.
    pub label: String,
}

/// Ticks at round values, whose labels are about `room` pixels apart or more.
pub(crate) fn ticks(scale: &Scale, room: f64) -> Vec<Tick> {
    let wanted = (scale.length() / room).max(2.0);
    let mut ticks = match &scale.axis.spacing {
        Spacing::Linear => linear(scale.domain, wanted, scale.axis.integers),
        Spacing::Log => logarithmic(scale.domain, wanted, scale.axis.integers),
        Spacing::Categories(names) => {
            let stride = (14.0 * scale.span() / scale.length()).ceil().max(1.0) as usize;
            let tick =
                |(index, name): (usize, &String)| Tick { coordinate: index as f64, label: name.clone() };
            names.iter().enumerate().step_by(stride).map(tick).collect()
        }
    };
    let slack = 1e-6 * scale.span();
    ticks.retain(|tick| (scale.domain[0] - slack..=scale.domain[1] + slack).contains(&tick.coordinate));
    ticks
}

/// The step of 1, 2 or 5 times a power of ten that is nearest to `rough`.
fn round_step(rough: f64) -> f64 {
    let power = 10f64.powf(rough.log10().floor());
    let multiples = [(1.42, 1.0), (3.17, 2.0), (7.08, 5.0)];
    power * multiples.iter().find(|(limit, _)| rough / power < *limit).map_or(10.0, |choice| choice.1)
}

fn linear([low, high]: [f64; 2], wanted: f64, integers: bool) -> Vec<Tick> {
    let step = round_step((high - low) / wanted).max(if integers { 1.0 } else { 0.0 });
    if !step.is_normal() {
        return Vec::new();
    }
    let last_digit = (step.log10() + 1e-9).floor() as i32;
    let exponent = (low.abs().max(high.abs()).log10() + 1e-9).floor() as i32;
    let label = |value: f64| match exponent {
        -3..=5 => decimal(value, -last_digit),
        _ if value == 0.0 => "0".into(),
        _ => format!("{}×{}", decimal(value / 10f64.powi(exponent), exponent - last_digit), power(exponent)),
    };
    let multiples = (low / step - 1e-6).ceil() as i64..=(high / step + 1e-6).floor() as i64;
    multiples
        .map(|count| count as f64 * step)
        .map(|value| Tick { coordinate: value, label: label(value) })
        .collect()
}

fn logarithmic([low, high]: [f64; 2], wanted: f64, integers: bool) -> Vec<Tick> {
    let decades = high - low;
    if decades < 0.9 {
        let ticks = linear([10f64.powf(low), 10f64.powf(high)], wanted.min(5.0), integers);
        return ticks.into_iter().map(|tick| Tick { coordinate: tick.coordinate.log10(), ..tick }).collect();
    }
    let stride = (decades / (1.5 * wanted)).ceil() as i32;
    let labels_between = 3.0 * decades <= 1.5 * wanted || decades < 1.5;
    let plain = low > -3.5 && high < 4.5;
    let mut ticks = Vec::new();
    for exponent in low.floor().max(-330.0) as i32..=high.ceil().min(310.0) as i32 {
        for multiple in 1..=if decades <= 7.0 { 9 } else { 1 } {
            let value = f64::from(multiple) * 10f64.powi(exponent);
            let labelled = match multiple {
                _ if integers && exponent < 0 => false,
                1 => exponent % stride == 0,
                2 | 5 => labels_between,
                3 => 3.5 * decades <= wanted,
                _ => false,
            };
            let label = match (labelled, plain, multiple) {
                (false, ..) => String::new(),
                (true, true, _) => decimal(value, -exponent),
                (true, false, 1) => power(exponent),
                (true, false, _) => format!("{multiple}×{}", power(exponent)),
            };
            ticks.push(Tick { coordinate: f64::from(exponent) + f64::from(multiple).log10(), label });
        }
    }
    ticks
}

fn decimal(value: f64, places: i32) -> String {
    format!("{value:.*}", places.max(0) as usize).replace('-', "−")
}

fn power(exponent: i32) -> String {
    format!("10^{exponent}").replace('-', "−")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Axis;

    fn labels(axis: Axis, domain: [f64; 2]) -> String {
        let ticks = ticks(&Scale { axis: &axis, domain, pixels: [0.0, 300.0] }, 60.0);
        ticks
            .into_iter()
            .map(|tick| tick.label)
            .filter(|label| !label.is_empty())
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[test]
    fn linear_ticks_are_round_and_share_their_decimals() {
        assert_eq!(labels(Axis::new(""), [-0.2, 0.6]), "−0.2 0.0 0.2 0.4 0.6");
        assert_eq!(labels(Axis::new("").integers(), [0.9, 3.1]), "1 2 3");
        assert_eq!(labels(Axis::new(""), [0.0, 3.6e-13]), "0 1×10^−13 2×10^−13 3×10^−13");
    }

    #[test]
    fn logarithmic_ticks_suit_the_number_of_decades() {
        assert_eq!(labels(Axis::new("").log(), [2.0, 2.3]), "100 120 140 160 180");
        assert_eq!(labels(Axis::new("").log(), [0.0, 2.0]), "1 2 5 10 20 50 100");
        assert_eq!(labels(Axis::new("").log(), [2.32, 3.28]), "300 500 1000");
        assert_eq!(labels(Axis::new("").log(), [-16.0, -4.0]).split(' ').count(), 7);
    }
}
