//! Whether the error bars cover the true values, without being needlessly wide.

use altomo::ProfileResult;
use altomo_report::Table;
use anyhow::{Context, Result};

use super::Arguments;
use super::findings::{Findings, Statistic, Target};
use super::scene::Scene;
use super::telemetry::Telemetry;

/// One quantity's true error and its error bar, in each record.
struct Trials(Vec<(f64, f64)>);

impl Trials {
    fn new(results: &[ProfileResult], trial: impl Fn(&ProfileResult) -> (f64, f64)) -> Self {
        Self(results.iter().map(trial).collect())
    }

    fn scatter(&self) -> Statistic {
        Statistic::rms(self.0.iter().map(|trial| trial.0))
    }

    fn bar(&self) -> Statistic {
        Statistic::mean(self.0.iter().map(|trial| trial.1))
    }

    fn width(&self) -> Statistic {
        self.bar().over(self.scatter())
    }

    fn coverage(&self) -> Statistic {
        Statistic::mean(self.0.iter().map(|(error, bar)| f64::from(error.abs() <= 2.0 * bar)))
    }

    fn row(&self, name: String) -> [String; 5] {
        let bias = Statistic::mean(self.0.iter().map(|trial| trial.0));
        let [bias, scatter, bar] = [bias, self.scatter(), self.bar()].map(|own| format!("{:.4}", own.value));
        [name, bias, scatter, bar, format!("{:.2}", self.coverage().value)]
    }
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let seeds = arguments.choose(5, 20);
    let scene = Scene::gridded();
    let measure = |seed| Ok(Telemetry::gridded(arguments, seed)?.profile(&scene.system()?)?.result);
    let results: Vec<ProfileResult> = (0..seeds).map(measure).collect::<Result<_>>()?;

    let mut table = Table::new(["Quantity", "Bias", "Rms error", "Stated σ", "Fraction within 2σ"]);
    let mut layers = vec![];
    for (height, fraction) in scene.sky.heights.iter().zip(&scene.sky.fractions) {
        let index =
            results[0].heights_m.iter().position(|own| own == height).context("a layer is off the grid")?;
        let trials =
            Trials::new(&results, |own| (own.fractions[index] - fraction, own.fraction_errors[index]));
        table = table.row(trials.row(format!("Fraction at {height} m")));
        layers.push(trials);
    }
    let r0 = Trials::new(&results, |own| (own.r0_m - scene.sky.r0, own.r0_error_m));
    let widest = layers.iter().map(Trials::width).max_by(|a, b| a.value.total_cmp(&b.value));
    let widest = widest.context("no layer is occupied")?;
    let all = Trials(layers.into_iter().flat_map(|trials| trials.0).collect());
    Ok(Findings::new(format!("Coverage: {seeds} records of 2 s from {}", Telemetry::origin(arguments)))
        .details(table.row(r0.row("r0 (m)".into())))
        .figure("Fraction of occupied layers within 2σ", all.coverage(), Target::AtLeast(0.85))
        .figure("Stated σ / rms error, all layers", all.width(), Target::AtMost(2.0))
        .figure("  in the worst layer", widest, Target::AtMost(arguments.choose(3.5, 2.0))))
}
