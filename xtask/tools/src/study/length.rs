//! Both methods' accuracy against the length of the record.

use altomo_report::Table;
use anyhow::Result;

use super::Arguments;
use super::accuracy::Contest;
use super::findings::{Findings, Target};
use super::scene::{FRAME_RATE, Scene};
use super::telemetry::{FROM_SIMULATOR, Telemetry};

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let seeds = arguments.choose(3, 10);
    let lengths: &[usize] = arguments.choose(&[125, 1000], &[125, 250, 500, 1000, 2000, 5000]);
    let mut contests: Vec<Contest> = lengths.iter().map(|_| Contest::default()).collect();
    for seed in 0..seeds {
        let system = Scene::gridded().windy_system(seed)?;
        let telemetry = Telemetry::simulate(&system, lengths[lengths.len() - 1], seed)?;
        for (contest, &frames) in contests.iter_mut().zip(lengths) {
            contest.add(&telemetry.first(frames))?;
        }
    }
    let accuracies: Vec<_> = contests.iter().map(Contest::accuracies).collect();
    let mut table = Table::new(["Seconds", "Misplaced", "by slodar", "Error of r0, rms", "by slodar"]);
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
        .figure("Misplaced over slodar's, at the worst length", worst, Target::AtMost(1.0))
        .figure("Misplaced at the longest over the shortest", fall, Target::AtMost(0.5))
        .false_alarms(contests.into_iter().flat_map(|contest| contest.alarms)))
}
