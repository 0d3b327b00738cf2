//! soapy's loop, closed from the interaction matrix that it measures.

use anyhow::Result;

use crate::bench::table::Line;
use crate::bench::workbench::Workbench;

/// A command beyond this is taken to have run away.
const MAX_STROKE_NM: f64 = 10_000.0;
/// How far from the truth `register` may put an actuator on the pupil's rim.
const MAX_MISPLACED_PITCHES: f64 = 0.05;

pub fn run(bench: &Workbench) -> Result<()> {
    let [seeds, frames, long] = bench.size([5, 250, 2000], [1, 50, 100]);
    let script = bench.peer("closed_loop.py")?.arg(bench.program());
    let found = script.words(&format!("{seeds} {frames} {long}")).once()?;
    let compare = |job: &str, ours: &str, theirs: &str| -> Result<Line> {
        let both = |figure: &str| -> Result<[f64; 2]> {
            Ok([found.number(&format!("/{ours}/{figure}"))?, found.number(&format!("/{theirs}/{figure}"))?])
        };
        let residuals = both("residual_nm")?;
        let strehls = both("strehl")?;
        let [peak, _] = both("peak_nm")?;
        let cell = |side: usize| format!("{:.1} nm, Strehl {:.2}", residuals[side], strehls[side]);
        Ok(Line::new(job, cell(0))
            .against(cell(1), residuals[0] / residuals[1])
            .check(format!("commands within {peak:.0} nm"), peak < MAX_STROKE_NM))
    };

    Line::header();
    let kept = found.number("/measured/strehl")? / found.number("/shapes/strehl")?;
    compare("measured matrix alone, against true shapes", "measured", "shapes")?
        .ratio_at_most(1.03)
        .target(format!("{:.1}% of the Strehl ratio, at least 97%", 100.0 * kept), kept >= 0.97)
        .print();
    compare("against true shapes with that matrix", "measured", "shapes_and_measured")?
        .ratio_at_most(1.03)
        .print();
    compare("against ground-layer least squares", "measured", "least_squares")?
        .ratio_at_most(0.85)
        .note(format!("theirs has {} modes and a gain of {}", found.output["modes"], found.output["gain"]))
        .print();
    compare(
        &format!("two mirrors against one, over a field for {long} frames"),
        "two_mirrors",
        "one_mirror",
    )?
    .ratio_at_most(1.0)
    .print();
    let figure = |pointer: &str| found.number(pointer);
    let with_tilt = [figure("/predictive/with_tilt_nm")?, figure("/static/with_tilt_nm")?];
    let wind = figure("/wind_error_m_s")?;
    let gain = figure("/profile/interaction_gain")?;
    compare("predicting from its own telemetry, against static", "predictive", "static")?
        .ratio_at_most(0.95)
        .target("a higher Strehl", figure("/predictive/strehl")? > figure("/static/strehl")?)
        .note(format!("with tilt {:.1} against {:.1} nm", with_tilt[0], with_tilt[1]))
        .note(format!("ages {}, winds within {wind:.2} m/s, fitted gain {gain:.2}", found.output["ages"]))
        .print();
    compare("predicting with the sensors' gain 15% low, against right", "low_gain", "right_gain")?.print();
    compare("and 15% high", "high_gain", "right_gain")?.print();
    find_mirror(bench)
}

pub fn budget(bench: &Workbench) -> Result<()> {
    let [seeds, frames] = bench.size([5, 250], [1, 50]);
    let found =
        bench.peer("loop_budget.py")?.arg(bench.program()).words(&format!("{seeds} {frames}")).once()?;
    Line::header();
    for (job, figure, tolerance) in
        [("residual without tilt, nm", "residual_nm", 0.05), ("H-band Strehl ratio", "strehl", 0.1)]
    {
        let ours = found.number(&format!("/budget/{figure}"))?;
        let theirs = found.number(&format!("/loop/{figure}"))?;
        Line::new(job, format!("{ours:.3}"))
            .against(format!("{theirs:.3}"), ours / theirs)
            .target(format!("within {tolerance}"), (ours / theirs - 1.0).abs() <= tolerance)
            .print();
    }
    Ok(())
}

pub fn rate(bench: &Workbench) -> Result<()> {
    let [their_frames, our_frames] = bench.size([500, 5000], [50, 500]);
    let system = bench.scratch("soapy.toml");
    let script = bench.peer("geometric_loop.py")?.arg(bench.program());
    let theirs = script.arg(their_frames.to_string()).arg(&system).once()?;
    let ours = bench.time(&bench.altomo("loop", system).words(&format!("--frames {our_frames}")))?;
    let rates = [f64::from(our_frames) / ours.seconds, theirs.number("/frames_per_second")?];
    Line::header();
    Line::new("frames a second", format!("{:.0}", rates[0]))
        .against(format!("{:.0}", rates[1]), rates[0] / rates[1])
        .ratio_at_least(20.0)
        .check(
            format!("soapy's loop leaves {:.0} nm", theirs.number("/residual_nm")?),
            theirs.number("/residual_nm")? < 300.0,
        )
        .note("ours is the whole process, and theirs the loop alone")
        .print();
    Ok(())
}

fn find_mirror(bench: &Workbench) -> Result<()> {
    let cases: usize = bench.size(6, 1);
    let found =
        bench.peer("mirror_registration.py")?.arg(bench.program()).words(&cases.to_string()).once()?;
    let worst = found.number("/worst_pitches")?;
    Line::new("a moved mirror's rim, found from its matrix", format!("within {worst:.3} pitches"))
        .target(format!("at most {MAX_MISPLACED_PITCHES}"), worst <= MAX_MISPLACED_PITCHES)
        .note(format!("registrations tried: {cases}"))
        .print();
    Ok(())
}
