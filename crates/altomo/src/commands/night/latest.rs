//! The folder `latest/`, from which a real-time computer takes its model.
//!
//! A matrix is complete under its number before `model.json`, which names it, is replaced. The one
//! before stays, for a reader who has just read the old `model.json`.

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::array::{ArrayWriter, Encoding, Precision};
use altomo_formats::output::write_atomically;
use altomo_numerics::Context;
use altomo_telemetry::{LiveSystem, Storage};
use serde::Serialize;

use crate::cause::{Cause, Result};
use crate::commands::matrices::Matrices;
use crate::{Choice, System, Window};

pub(super) const FOLDER: &str = "latest";
const MATRICES: [&str; 2] = ["reconstructor", "control"];

#[derive(Serialize)]
struct Manifest<'a> {
    format: u32,
    version: usize,
    start_frame: usize,
    #[serde(flatten)]
    model: &'a Choice,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    excluded_stars: &'a [usize],
    #[serde(skip_serializing_if = "Option::is_none")]
    reconstructor: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    control: Option<String>,
}

fn file_name(matrix: &str, version: usize) -> String {
    format!("{matrix}_{version:06}.fits")
}

/// Puts a window's model under `out`, with its matrices if it `has_matrices`.
pub(super) fn publish(
    out: &Path,
    has_matrices: bool,
    system: &System,
    live: &LiveSystem,
    window: &Window,
    context: Context,
) -> Result<()> {
    let folder = out.join(FOLDER);
    std::fs::create_dir_all(&folder).map_err(|error| FileError::output(&folder, error))?;
    let [reconstructor, control] = MATRICES.map(|matrix| file_name(matrix, window.version));
    let has_control = has_matrices && !system.optics.mirrors.is_empty();
    if has_matrices {
        // They are solved without the values that were left out, whose columns are zero.
        let optics = window.model.assumed()?.on(system, &live.optics, &live.stars);
        let storage = Storage::with_gains(&system.instrument(), &window.model.gains).of_values(&live.values);
        let matrices = Matrices::new(&optics, storage, context)?;
        let create = |name: &str, rows: usize, unit| {
            let shape = [rows, system.measurements()];
            ArrayWriter::create(&folder.join(name), &shape, Encoding::Fits, Precision::Single, unit)
        };
        let mut writer = create(&reconstructor, optics.science_points() * optics.targets.len(), "nm")?;
        matrices.wavefront_rows(false, |row| Ok(writer.write(row)?))?;
        writer.finish()?;
        if has_control {
            let actuators = system.commanded_actuators();
            let mut writer = create(&control, actuators.len(), "")?;
            matrices.command_rows(&actuators, |_, row| Ok(writer.write(row)?))?;
            writer.finish()?;
        }
    }
    let manifest = Manifest {
        format: 1,
        version: window.version,
        start_frame: window.start_frame,
        model: &window.model,
        excluded_stars: &window.profile.excluded_stars,
        reconstructor: has_matrices.then_some(reconstructor),
        control: has_control.then_some(control),
    };
    let text = serde_json::to_vec_pretty(&manifest).map_err(|error| Cause::Machine(error.to_string()))?;
    write_atomically(&folder.join("model.json"), &text)?;
    for stale in MATRICES.iter().filter_map(|matrix| Some(file_name(matrix, window.version.checked_sub(2)?)))
    {
        // It may never have been there, and one left behind does no harm.
        let _ = std::fs::remove_file(folder.join(stale));
    }
    Ok(())
}
