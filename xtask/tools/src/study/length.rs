//! Both methods' accuracy against the length of the record.

use altomo_report::Table;
use anyhow::Result;

use super::Arguments;
use super::accuracy::MethodComparison;
use super::findings::{Findings, Target};
use super::scene::{FRAME_RATE, Scene};
use super::telemetry::{FROM_SIMULATOR, Telemetry};

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let seeds = arguments.choose(3, 10);
    let lengths: &[usize] = arguments.choose(&[125, 1000], &[125, 250, 500, 1000, 2000, 5000]);
    let mut comparisons: Vec<MethodComparison> =
        lengths.iter().map(|_| MethodComparison::default()).collect();
    for seed in 0..seeds {
        let system = Scene::gridded().windy_system(seed)?;
        let telemetry = Telemetry::simulate(&system, lengths[lengths.len() - 1], seed)?;
        for (comparison, &frames) in comparisons.iter_mut().zip(lengths) {
            comparison.add(&telemetry.first(frames))?;
        }
    }
    let accuracies: Vec<_> = comparisons.iter().map(MethodComparison::accuracies).collect();
    let mut table =
        Table::new(["Length (s)", "Fraction misplaced", "by SLODAR", "Relative r0 error, rms", "by SLODAR"]);
    for (&frames, [likelihood, slodar]) in lengths.iter().zip(&accuracies) {
        let figures = [likelihood.misplaced, slodar.misplaced, likelihood.r0_error, slodar.r0_error];
        let seconds = (frames as f64 / FRAME_RATE).to_string();
        table = table.row([seconds].into_iter().chain(figures.map(|figure| figure.text())));
    }
    let ratios = accuracies.iter().map(|[likelihood, slodar]| likelihood.misplaced.over(slodar.misplaced));
    let worst = ratios.max_by(|a, b| a.value.total_cmp(&b.value)).expect("there are lengths");
    let fall = accuracies[lengths.len() - 1][0].misplaced.over(accuracies[0][0].misplaced);
    Ok(Findings::new(format!("Length: {seeds} records from {FROM_SIMULATOR}"))
        .details(table)
        .figure("Fraction misplaced, likelihood / SLODAR, at the worst length", worst, Target::AtMost(1.0))
        .figure("  longest record / shortest", fall, Target::AtMost(arguments.choose(0.65, 0.5)))
        .false_alarms(comparisons.into_iter().flat_map(|comparison| comparison.alarms)))
}
