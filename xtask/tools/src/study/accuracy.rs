//! How much turbulence each method misplaces, when the true heights are among the candidates.

use altomo::ProfileMethod;
use anyhow::Result;

use super::Arguments;
use super::findings::{Estimate, Findings, Target};
use super::scene::Scene;
use super::score::raises_alarm;
use super::sky::Sky;
use super::telemetry::Telemetry;

/// Both methods' profiles of some records of [`Scene::gridded`].
#[derive(Default)]
pub struct Contest {
    likelihood: Vec<Sky>,
    slodar: Vec<Sky>,
    pub alarms: Vec<bool>,
}

/// One method's results.
pub struct Accuracy {
    pub misplaced: Estimate,
    pub r0_error: Estimate,
}

impl Contest {
    pub fn add(&mut self, telemetry: &Telemetry) -> Result<()> {
        let system = Scene::gridded().system()?;
        for (method, skies) in
            [(ProfileMethod::Likelihood, &mut self.likelihood), (ProfileMethod::Slodar, &mut self.slodar)]
        {
            let outcome = telemetry.profile_by(&system, method)?;
            skies.push(Sky::from(&outcome.result));
            self.alarms.push(raises_alarm(&outcome));
        }
        Ok(())
    }

    /// The likelihood's, then slodar's.
    pub fn accuracies(&self) -> [Accuracy; 2] {
        let truth = Sky::gridded();
        [&self.likelihood, &self.slodar].map(|skies| Accuracy {
            misplaced: Estimate::mean(skies.iter().map(|sky| sky.misplaced(&truth))),
            r0_error: Estimate::rms(skies.iter().map(|sky| sky.relative_r0_error(&truth))),
        })
    }
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let seeds = arguments.choose(3, 20);
    let mut contest = Contest::default();
    for seed in 0..seeds {
        contest.add(&Telemetry::gridded(arguments, seed)?)?;
    }
    let [likelihood, slodar] = contest.accuracies();
    Ok(Findings::new(format!("Accuracy: {seeds} records of 2 s from {}", Telemetry::origin(arguments)))
        .figure("Turbulence misplaced", likelihood.misplaced, Target::AtMost(0.04))
        .plain("The same by slodar", slodar.misplaced)
        .figure("Their ratio", likelihood.misplaced.over(slodar.misplaced), Target::AtMost(0.5))
        .figure("Relative error of r0, rms", likelihood.r0_error, Target::AtMost(0.03))
        .plain("The same by slodar", slodar.r0_error)
        .false_alarms(contest.alarms))
}
