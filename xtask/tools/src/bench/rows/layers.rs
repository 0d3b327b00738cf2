//! The speed of `reduce` and `budget` on measured profiles.

use altomo_formats::profile::read_series;
use anyhow::Result;

use crate::bench::table::Line;
use crate::bench::workbench::Workbench;

pub const NIGHTS: &str = "data/measured/scidar_nights.csv";
/// It holds a measured profile, so it is not among our cases.
const SYSTEM: &str = "cases/scidar.toml";
/// It states its r0, which would otherwise follow the truth.
const FIXED_MODEL: &str = r#"{"heights_m": [200, 1200, 4000, 10000, 15000], "fractions": [0.6, 0.15, 0.12, 0.1, 0.03], "r0_m": 0.16}"#;

pub fn reduce(bench: &Workbench) -> Result<()> {
    let reference = bench.reference()?;
    let system = bench.shared(SYSTEM)?;
    let ours = bench.time(&bench.altomo("reduce", &system).words("--layers 5"))?;
    let at_points = bench.altomo("budget", &system).once()?.number("/error_at_points_nm")?;
    let theirs = bench.time(&reference.arg("budget").arg(system))?;
    Line::header();
    Line::new("`reduce --layers 5`", &ours)
        .against(&theirs, theirs.seconds / ours.seconds)
        .ratio_at_least(1.0)
        .agree("full model's error", [at_points, theirs.number("/error_nm")?], 1e-3)
        .print();
    Ok(())
}

pub fn series(bench: &Workbench) -> Result<()> {
    let nights = bench.shared(NIGHTS)?;
    let model = bench.write("model.json", FIXED_MODEL)?;
    let budget = bench.altomo("budget", bench.shared(SYSTEM)?).arg("--model").arg(model);
    let all = bench.time(&budget.clone().arg("--profiles").arg(&nights))?;
    let series = read_series(&nights)?;
    let layers = series.heights_m.iter().zip(&series.rows[300]);
    let lines: String = layers.map(|(height, cn2dh)| format!("{height},{cn2dh:e}\n")).collect();
    let one = bench
        .time(&budget.arg("--profile").arg(bench.write("one.csv", &format!("height_m,cn2dh\n{lines}"))?))?;
    Line::header();
    Line::new("`budget --model --profiles`", format!("all: {all}"))
        .against(format!("one: {one}"), all.seconds / one.seconds)
        .ratio_at_most(3.0)
        .agree("that profile's error", [all.number("/rows/300/error_nm")?, one.number("/error_nm")?], 1e-4)
        .print();
    Ok(())
}
