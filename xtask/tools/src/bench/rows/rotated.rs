//! Jobs with rotated sensors, against the same with aligned ones.

use anyhow::Result;

use crate::bench::table::Line;
use crate::bench::workbench::Workbench;

const ROTATIONS: &str =
    "--set star.2.rotation_deg=10 --set star.3.rotation_deg=25 --set star.4.rotation_deg=-40";

pub fn run(bench: &Workbench) -> Result<()> {
    let frames = format!("--frames {}", bench.size(2000, 200));
    let jobs = [
        ("profile", "kapa", String::new()),
        ("reconstructor", "kapa", String::new()),
        ("budget", "kapa", String::new()),
        ("reduce", "kapa", "--layers 5".into()),
        ("budget", "galacsi", String::new()),
    ];
    Line::header();
    for (command, system, options) in &jobs[..bench.size(jobs.len(), 2)] {
        let time = |name: &str, rotations: &str| {
            let data = (*command == "profile")
                .then(|| bench.telemetry(name, system, &format!("{frames} {rotations}")));
            let job = data.transpose()?.iter().fold(bench.altomo(command, system), |job, data| job.arg(data));
            bench.time(&job.words(options).words(rotations))
        };
        let [rotated, aligned] = [time("rotated", ROTATIONS)?, time("aligned", "")?];
        Line::new(format!("`{command} {system}`, rotated"), &rotated)
            .against(&aligned, rotated.seconds / aligned.seconds)
            .ratio_at_most(3.0)
            .print();
    }
    Ok(())
}
