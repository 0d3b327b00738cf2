//! How a layer changes in time.

/// A layer's wind, the spread of that wind, and its boiling.
///
/// After a time `τ` the layer has moved by `wind · τ`, is blurred by `spread · τ`, and keeps
/// `exp(−decay · |τ|)` of its correlation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Flow {
    /// The wind velocity `[x, y]`, in m/s.
    pub wind: [f64; 2],
    /// The standard deviation of the wind along each axis, in m/s.
    pub spread: f64,
    /// The rate of boiling, in 1/s.
    pub decay: f64,
}

impl Flow {
    /// A flow with these fields. `spread` and `decay` must not be negative.
    pub fn new(wind: [f64; 2], spread: f64, decay: f64) -> Self {
        assert!(spread >= 0.0 && decay >= 0.0, "a spread and a decay are sizes");
        Self { wind, spread, decay }
    }

    /// The speed of the mean wind.
    pub fn speed(&self) -> f64 {
        self.wind[0].hypot(self.wind[1])
    }

    /// The rms speed, spread included.
    pub fn rms_speed(&self) -> f64 {
        self.speed().hypot(std::f64::consts::SQRT_2 * self.spread)
    }

    /// Converts the flow from per second to per frame, at this frame `rate` in Hz.
    pub fn per_frame(self, rate: f64) -> Self {
        Self { wind: self.wind.map(|wind| wind / rate), spread: self.spread / rate, decay: self.decay / rate }
    }

    /// One flow for layers of these strengths. The differences of their winds become spread.
    pub fn merged(parts: &[(f64, Self)]) -> Self {
        let total: f64 = parts.iter().map(|(strength, _)| strength).sum();
        let share = |strength: f64| if total > 0.0 { strength / total } else { 1.0 / parts.len() as f64 };
        let mean = |value: &dyn Fn(&Self) -> f64| -> f64 {
            parts.iter().map(|(strength, flow)| share(*strength) * value(flow)).sum()
        };
        let wind = [0, 1].map(|axis| mean(&|flow| flow.wind[axis]));
        let apart = |flow: &Self| (flow.wind[0] - wind[0]).powi(2) + (flow.wind[1] - wind[1]).powi(2);
        let spread = mean(&|flow| flow.spread.powi(2) + apart(flow) / 2.0).sqrt();
        Self { wind, spread, decay: mean(&|flow| flow.decay) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merging_keeps_the_mean_wind_and_the_rms_speed() {
        let parts = [(3.0, Flow::new([4.0, 0.0], 1.0, 2.0)), (1.0, Flow::new([-8.0, 12.0], 0.0, 6.0))];
        let merged = Flow::merged(&parts);
        assert_eq!((merged.wind, merged.decay), ([1.0, 3.0], 3.0));
        assert!((merged.rms_speed().powi(2) - (0.75 * 18.0 + 0.25 * 208.0)).abs() < 1e-12);
    }
}
