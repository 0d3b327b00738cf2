//! The fit of winds, against an outside NumPy trial of the same method.

use altomo_numerics::dense::dot;
use anyhow::Result;

use crate::bench::table::Line;
use crate::bench::workbench::Workbench;

const SYSTEM: &str = r#"
telescope = { diameter_m = 8 }
sensor = { kind = "slopes", samples = 12, noise_arcsec = 0.05, frame_rate_hz = 500 }
star = [
    { x_arcsec = 17.5, y_arcsec = 0, altitude_m = 90000 },
    { x_arcsec = 0, y_arcsec = 17.5, altitude_m = 90000 },
    { x_arcsec = -17.5, y_arcsec = 0, altitude_m = 90000 },
    { x_arcsec = 0, y_arcsec = -17.5, altitude_m = 90000 },
]

[atmosphere]
r0_m = 0.15
outer_scale_m = 25
heights_m = [0, 2000, 5000, 10000, 14000]
fractions = [0.5, 0.15, 0.1, 0.15, 0.1]
wind_speeds_m_s = [7, 10, 14, 28, 18]
wind_directions_deg = [10, 60, 100, 80, 150]
"#;

pub fn against_numpy(bench: &Workbench) -> Result<()> {
    let system = bench.write("winds.toml", SYSTEM)?;
    let slopes = bench.telemetry("winds", &system, &format!("--frames {}", bench.size(2500, 500)))?;
    let trial = bench.peer("wind_trial.py")?.arg(bench.shared("prototypes")?);
    let ours = bench.time(&bench.altomo("profile", &system).arg(&slopes).arg("--wind"))?;
    let theirs = bench.time(&trial.arg(system).arg(slopes))?;
    let speed = dot(&ours.numbers("/fractions")?, &ours.numbers("/wind_speeds_m_s")?);
    Line::header();
    Line::new("`profile --wind`, 5 s", &ours)
        .against(&theirs, theirs.seconds / ours.seconds)
        .ratio_at_least(30.0)
        .agree("r0", [ours.number("/r0_m")?, theirs.number("/r0_m")?], 0.05)
        .agree("mean speed", [speed, theirs.number("/mean_speed_m_s")?], 0.05)
        .print();
    Ok(())
}
