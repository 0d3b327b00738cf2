//! How much turbulence each method misplaces, when the true heights are among the candidates.

use altomo::ProfileMethod;
use anyhow::Result;

use super::Arguments;
use super::atmosphere::Atmosphere;
use super::findings::{Findings, Statistic, Target};
use super::scene::Scene;
use super::score::raises_alarm;
use super::telemetry::Telemetry;

/// Both methods' profiles of some records of [`Scene::gridded`].
#[derive(Default)]
pub struct MethodComparison {
    likelihood: Vec<Atmosphere>,
    slodar: Vec<Atmosphere>,
    pub alarms: Vec<bool>,
}

/// One method's results.
pub struct Accuracy {
    pub misplaced: Statistic,
    pub r0_error: Statistic,
}

impl MethodComparison {
    pub fn add(&mut self, telemetry: &Telemetry) -> Result<()> {
        let system = Scene::gridded().system()?;
        for (method, skies) in
            [(ProfileMethod::Likelihood, &mut self.likelihood), (ProfileMethod::Slodar, &mut self.slodar)]
        {
            let outcome = telemetry.profile_by(&system, method)?;
            skies.push(Atmosphere::from(&outcome.result));
            self.alarms.push(raises_alarm(&outcome));
        }
        Ok(())
    }

    /// The likelihood's, then slodar's.
    pub fn accuracies(&self) -> [Accuracy; 2] {
        let truth = Atmosphere::gridded();
        [&self.likelihood, &self.slodar].map(|skies| Accuracy {
            misplaced: Statistic::mean(skies.iter().map(|sky| sky.misplaced(&truth))),
            r0_error: Statistic::rms(skies.iter().map(|sky| sky.relative_r0_error(&truth))),
        })
    }
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let seeds = arguments.choose(3, 20);
    let mut comparison = MethodComparison::default();
    for seed in 0..seeds {
        comparison.add(&Telemetry::gridded(arguments, seed)?)?;
    }
    let [likelihood, slodar] = comparison.accuracies();
    Ok(Findings::new(format!("Accuracy: {seeds} records of 2 s from {}", Telemetry::origin(arguments)))
        .figure("Fraction of the turbulence misplaced", likelihood.misplaced, Target::AtMost(0.04))
        .plain("  by SLODAR", slodar.misplaced)
        .figure("  likelihood / SLODAR", likelihood.misplaced.over(slodar.misplaced), Target::AtMost(0.5))
        .figure(
            "Relative error of r0, rms",
            likelihood.r0_error,
            Target::AtMost(arguments.choose(0.04, 0.03)),
        )
        .plain("  by SLODAR", slodar.r0_error)
        .false_alarms(comparison.alarms))
}
