//! The folder `latest/`, from which a real-time computer takes its model.
//!
//! A matrix is complete under its number before `model.json`, which names it, is replaced. The one
//! before stays, for a reader who has just read the old `model.json`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use altomo_control::{Margins, Mirrors};
use altomo_formats::FileError;
use altomo_formats::array::{ArrayWriter, Encoding, Precision};
use altomo_formats::output::write_atomically;
use altomo_numerics::{Context, Matrix};
use altomo_telemetry::{LiveSystem, Storage};
use serde::Serialize;

use crate::cause::{Cause, Result};
use crate::commands::controller::{feedback, in_loop, law, layout, objection, stored_interaction};
use crate::commands::matrices::{Matrices, Order};
use crate::commands::mirrors::fit;
use crate::commands::prediction::{frames_taken, predicting};
use crate::{Choice, System, Window};

pub(super) const FOLDER: &str = "latest";
const MATRICES: [&str; 4] = ["reconstructor", "control", "interaction", "feedback"];

#[derive(Serialize)]
struct Manifest<'a> {
    format: u32,
    version: usize,
    start_frame: usize,
    #[serde(flatten)]
    model: &'a Choice,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    excluded_stars: &'a [usize],
    /// The file of each matrix.
    #[serde(flatten)]
    files: BTreeMap<&'static str, String>,
    /// The law's keys, with `[control]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    gain: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    delay_frames: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    history_frames: Option<&'a [usize]>,
}

fn file_name(matrix: &str, version: usize) -> String {
    format!("{matrix}_{version:06}.fits")
}

/// Where a night's models go, and with what.
pub(super) struct Latest {
    folder: PathBuf,
    has_matrices: bool,
    mirrors: Option<Mirrors>,
}

/// Matrices by name, or why the loop that they make must not be closed.
type Controller = std::result::Result<Vec<(&'static str, Matrix)>, String>;

impl Latest {
    /// The `mirrors` are settled once, so that every version's matrices have the same shapes.
    pub fn new(out: &Path, has_matrices: bool, mirrors: Option<Mirrors>) -> Self {
        Self { folder: out.join(FOLDER), has_matrices, mirrors }
    }

    /// Publishes a window's model, or gives the objection to it.
    pub fn publish(
        &self,
        system: &System,
        live: &LiveSystem,
        window: &Window,
        context: Context,
    ) -> Result<Option<String>> {
        let mut files = BTreeMap::new();
        let mut create = |name, shape: [usize; 2], unit| {
            self.create_folder()?;
            let file = files.entry(name).or_insert(file_name(name, window.version));
            ArrayWriter::create(&self.folder.join(file), &shape, Encoding::Fits, Precision::Single, unit)
        };
        if self.has_matrices {
            // They are solved without the values that were left out, whose columns are zero.
            let optics = window.model.assumed()?.on(system, &live.optics, &live.stars);
            let (predictor, _) = predicting(system, &optics);
            let storage =
                Storage::with_gains(&system.instrument(), &window.model.gains).of_values(&live.values);
            let rows = optics.science_points() * optics.targets.len();
            let order =
                Order { rows: rows + self.mirrors.as_ref().map_or(0, Mirrors::commands), is_single: true };
            let matrices = Matrices::new(system, &predictor, storage, order, context)?;
            let controller = match self.controller(system, &optics, &matrices, window, context)? {
                Ok(controller) => controller,
                Err(objection) => return Ok(Some(objection)),
            };
            let mut writer =
                create("reconstructor", [rows, frames_taken(system) * system.measurements()], "nm")?;
            matrices.wavefront_rows(false, Some(&self.earlier("reconstructor", window)), |row| {
                Ok(writer.write(row)?)
            })?;
            writer.finish()?;
            for (name, matrix) in controller {
                let mut writer = create(name, [matrix.nrows(), matrix.ncols()], "")?;
                matrix
                    .row_iter()
                    .try_for_each(|row| writer.write(&row.iter().copied().collect::<Vec<_>>()))?;
                writer.finish()?;
            }
        }
        self.create_folder()?;
        name_version(
            &self.folder,
            system.file.control.as_ref().filter(|_| self.has_matrices),
            window,
            files,
        )?;
        Ok(None)
    }

    /// The file of a matrix in the version before a window's.
    fn earlier(&self, matrix: &str, window: &Window) -> PathBuf {
        self.folder.join(file_name(matrix, window.version - 1))
    }

    fn create_folder(&self) -> std::result::Result<(), FileError> {
        std::fs::create_dir_all(&self.folder).map_err(|error| FileError::output(&self.folder, error))
    }

    fn controller(
        &self,
        system: &System,
        live: &altomo_tomography::System,
        matrices: &Matrices,
        window: &Window,
        context: Context,
    ) -> Result<Controller> {
        let Some(mirrors) = self.mirrors.clone().map(|mirrors| mirrors.pointed(live)) else {
            return Ok(Ok(vec![]));
        };
        let matrix = matrices
            .control(&fit(system, &mirrors, live, context)?, Some(&self.earlier("control", window)))?;
        let stored = matrices.for_stored(&matrix);
        let Some(control) = &system.file.control else { return Ok(Ok(vec![("control", stored)])) };
        let margins =
            Margins::if_unsafe(&law(control), matrix.as_ref(), live, in_loop(control, &mirrors), context)?;
        if let Some(objection) = margins.and_then(|margins| objection(control, &margins)) {
            return Ok(Err(format!("the model was not published, since {objection}")));
        }
        let physical = mirrors.interaction(&system.optics, [0.0; 2], context)?;
        let interaction =
            stored_interaction(system, control, &mirrors, physical.as_ref(), &window.model.gains);
        let feedback = feedback(&law(control), stored.as_ref(), interaction.as_ref(), context)?;
        Ok(Ok(vec![("control", stored), ("interaction", interaction), ("feedback", feedback)]))
    }
}

/// Makes `model.json` name a window's files, and removes those that no reader can still want.
fn name_version(
    folder: &Path,
    control: Option<&altomo_io::Control>,
    window: &Window,
    files: BTreeMap<&'static str, String>,
) -> Result<()> {
    if let Some(control) = control {
        write_atomically(&folder.join("layout.txt"), (layout(control).join("\n\n") + "\n").as_bytes())?;
    }
    let manifest = Manifest {
        format: 1,
        version: window.version,
        start_frame: window.start_frame,
        model: &window.model,
        excluded_stars: &window.profile.excluded_stars,
        files,
        gain: control.map(|control| control.gain),
        delay_frames: control.map(|control| control.delay_frames),
        history_frames: control.and_then(|control| control.history_frames.as_deref()),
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
