//! The folder `latest/`, from which a real-time computer takes its model.
//!
//! A matrix is complete under its number before `model.json`, which names it, is replaced. The one
//! before stays, for a reader who has just read the old `model.json`.

use std::path::{Path, PathBuf};

use altomo_formats::FileError;
use altomo_formats::array::{ArrayWriter, Encoding, Precision};
use altomo_formats::output::write_atomically;
use altomo_numerics::Context;
use serde::Serialize;

use super::Window;
use crate::cause::{Cause, Result};
use crate::commands::assumed::Assumed;
use crate::commands::profile::Live;
use crate::commands::reconstructor::Matrices;
use crate::system::NANOMETRE;
use crate::{Choice, System};

pub(super) const FOLDER: &str = "latest";
const MATRICES: [&str; 2] = ["reconstructor", "control"];

pub(super) struct Latest {
    folder: PathBuf,
    has_matrices: bool,
}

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

impl Latest {
    pub fn new(out: &Path, has_matrices: bool) -> Self {
        Self { folder: out.join(FOLDER), has_matrices }
    }

    pub fn publish(&self, system: &System, live: &Live, window: &Window, context: Context) -> Result<()> {
        std::fs::create_dir_all(&self.folder).map_err(|error| FileError::output(&self.folder, error))?;
        let is_wanted = [self.has_matrices, self.has_matrices && !system.optics.mirrors.is_empty()];
        let [reconstructor, control] =
            [0, 1].map(|index| is_wanted[index].then(|| file_name(MATRICES[index], window.version)));
        if let Some(name) = &reconstructor {
            self.write_matrices(system, live, &window.model, (name, control.as_deref()), context)?;
        }
        let manifest = Manifest {
            format: 1,
            version: window.version,
            start_frame: window.start_frame,
            model: &window.model,
            excluded_stars: &window.profile.excluded_stars,
            reconstructor,
            control,
        };
        let text = serde_json::to_vec_pretty(&manifest).map_err(|error| Cause::Machine(error.to_string()))?;
        write_atomically(&self.folder.join("model.json"), &text)?;
        for stale in
            MATRICES.iter().filter_map(|matrix| Some(file_name(matrix, window.version.checked_sub(2)?)))
        {
            // It may never have been there, and one left behind does no harm.
            let _ = std::fs::remove_file(self.folder.join(stale));
        }
        Ok(())
    }

    /// Solved without the values that were left out, whose columns are zero.
    fn write_matrices(
        &self,
        system: &System,
        live: &Live,
        model: &Choice,
        names: (&str, Option<&str>),
        context: Context,
    ) -> Result<()> {
        let optics = Assumed::from_choice(model)?.on(system, &live.optics, &live.stars);
        let matrices = Matrices::new(&optics, context)?;
        let storage = system.storage(&model.gains);
        let create = |name: &str, rows: usize, unit| {
            ArrayWriter::create(
                &self.folder.join(name),
                &[rows, system.measurements()],
                Encoding::Fits,
                Precision::Single,
                unit,
            )
        };
        let stored = |row: &[f64], factor: f64| {
            let mut whole = vec![0.0; system.measurements()];
            live.values.iter().zip(row).for_each(|(&value, &entry)| whole[value] = entry);
            storage.row_for_stored(&whole, factor)
        };
        let mut writer = create(names.0, optics.science_points() * optics.targets.len(), "nm")?;
        matrices.wavefront_rows(false, |row| Ok(writer.write(&stored(row, NANOMETRE.recip()))?))?;
        writer.finish()?;
        if let Some(name) = names.1 {
            let actuators = system.commanded_actuators();
            let mut writer = create(name, actuators.len(), "")?;
            matrices.command_rows(&actuators, |row| Ok(writer.write(&stored(row, -1.0))?))?;
            writer.finish()?;
        }
        Ok(())
    }
}
