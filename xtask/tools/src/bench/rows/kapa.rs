//! Keck's KAPA, whose own reconstructor is pyTomoAO.

use std::path::Path;

use altomo_formats::array::{ArrayWriter, Encoding, Precision};
use altomo_geometry::ARCSEC;
use altomo_numerics::{Context, Matrix, Random};
use altomo_tomography::{Motion, Simulator, System, Truth};
use anyhow::Result;

use crate::bench::table::{self, Line};
use crate::bench::workbench::{Workbench, without_mirrors};

/// pyTomoAO's conventions: its grid of points, and tilt both measured and estimated.
const LIKE_PYTOMOAO: [&str; 3] = ["science.samples=41", "sensor.blind=piston", "science.remove=piston"];

pub fn against_pytomoao(bench: &Workbench) -> Result<()> {
    let mut overrides = altomo::Overrides::default();
    overrides.set = LIKE_PYTOMOAO.map(String::from).to_vec();
    let system = altomo::System::from_toml(&without_mirrors(&bench.preset("kapa")?), ".", &overrides)?;
    let job = bench.altomo("reconstructor", bench.write("kapa.toml", &system.to_toml())?).arg("--single");
    let folder = bench.scratch("kapa");
    // Timed without writing the matrix, as pyTomoAO is.
    let ours = bench.time(&job)?;
    job.arg("--out").arg(&folder).once()?;
    write_frames(system.optics(), bench.size(1000, 200), &folder)?;
    let noise = system.optics().noise[0] / ARCSEC;
    let theirs = bench.peer("keck.py")?.arg(folder).arg(noise.to_string()).once()?;

    let warm = theirs.number("/seconds")?;
    Line::header();
    Line::new(
        format!("`reconstructor --single`, {} x {}", ours.output["shape"][0], ours.output["shape"][1]),
        &ours,
    )
    .against(format!("{} warm, {}", table::seconds(warm), table::bytes(theirs.bytes)), warm / ours.seconds)
    .ratio_at_least(60.0)
    .note(format!("theirs has {} points", theirs.output["points"]))
    .print();
    let our_error = theirs.number("/our_error_nm")?;
    let their_error = theirs.number("/their_error_nm")?;
    Line::new(format!("error on the same slopes, noise {noise:.2} arcsec"), format!("{our_error:.1} nm"))
        .against(format!("{their_error:.1} nm"), our_error / their_error)
        .ratio_at_most(1.0)
        // A mistaken convention would leave most of the wavefront, and make our error look good beside it.
        .check(
            format!("of {:.0} nm", theirs.number("/uncorrected_nm")?),
            their_error < 0.25 * theirs.number("/uncorrected_nm")?,
        )
        .note(format!(
            "at {} common points; their alpha is {:.4}",
            theirs.output["common_points"],
            theirs.number("/alpha")?
        ))
        .print();
    Ok(())
}

/// Independent frames: `slopes.npy` in arcseconds, and `truth.npy` in nm.
fn write_frames(system: &System, count: usize, folder: &Path) -> Result<()> {
    let simulator =
        Simulator::new(system, Truth::Continuous, &Motion::Independent, Random::new(0), Context::default())?;
    let frames = simulator.draw(0..count, Context::default()).unwrap();
    write_columns(&folder.join("slopes.npy"), &frames.measurements, ARCSEC)?;
    write_columns(&folder.join("truth.npy"), &frames.science, 1e-9)
}

fn write_columns(path: &Path, columns: &Matrix, unit: f64) -> Result<()> {
    let shape = [columns.ncols(), columns.nrows()];
    let mut writer = ArrayWriter::create(path, &shape, Encoding::Npy, Precision::Double, "")?;
    for column in 0..columns.ncols() {
        writer.write(&columns.col_as_slice(column).iter().map(|value| value / unit).collect::<Vec<_>>())?;
    }
    Ok(writer.finish()?)
}
