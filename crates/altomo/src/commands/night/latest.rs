//! The folder `latest/`, from which a real-time computer takes its model.
//!
//! A matrix is complete under its number before `model.json`, which names it, is replaced. The one
//! before stays, for a reader who has just read the old `model.json`. Only files that a run wrote are
//! ever replaced or deleted.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use altomo_control::{Controller, Plant, Servo};
use altomo_formats::FileError;
use altomo_formats::array::{ArrayWriter, Encoding, Keyword, Keywords, Locator, Precision};
use altomo_formats::output::write_atomically;
use altomo_numerics::Context;
use altomo_system::law::objection;
use altomo_system::{Error, Result, StoredController, System, law};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::{Choice, Window};

pub(super) const FOLDER: &str = "latest";
const MANIFEST: &str = "model.json";
const LAYOUT: &str = "layout.txt";
const MATRICES: [&str; 4] = ["reconstructor", "control", "interaction", "feedback"];
/// The `ORIGIN` in each matrix's header.
const ORIGIN: &str = "altomo run";

#[serde_with::skip_serializing_none]
#[derive(Serialize)]
struct Manifest<'a> {
    format: u32,
    version: usize,
    start_frame: usize,
    #[serde(flatten)]
    model: &'a Choice,
    /// Each star's scale, if the data gave their own.
    data_scales: Option<&'a [f64]>,
    /// The file of each matrix.
    #[serde(flatten)]
    files: BTreeMap<&'static str, String>,
    /// The law's keys, with `[control]`.
    gain: Option<f64>,
    delay_frames: Option<f64>,
    history_frames: Option<&'a [usize]>,
}

fn file_name(matrix: &str, version: usize) -> String {
    format!("{matrix}_{version:06}.fits")
}

/// Where a night's models go.
pub(super) struct Latest {
    folder: PathBuf,
    has_matrices: bool,
    /// The matrices that a `model.json` of release 0.1 accounts for. Their headers have no `ORIGIN`.
    unmarked: Vec<String>,
}

impl Latest {
    /// Refuses a folder in which a model would replace somebody else's file.
    pub fn open(out: &Path, has_matrices: bool) -> Result<Self> {
        let mut latest = Self { folder: out.join(FOLDER), has_matrices, unmarked: vec![] };
        let manifest = latest.manifest().unwrap_or_default();
        let published = manifest.get("version").and_then(Value::as_u64).unwrap_or(0) as usize;
        if !manifest.contains_key("frame_values") {
            let versions = published.saturating_sub(1).max(1)..=published;
            for matrix in MATRICES.into_iter().filter(|matrix| manifest.contains_key(*matrix)) {
                latest.unmarked.extend(versions.clone().map(|version| file_name(matrix, version)));
            }
        }
        // Versions only rise, unless the journal is gone, and then each file is checked as it is written.
        let is_at_risk = |name: &String| {
            let numbered = name.strip_suffix(".fits").and_then(|stem| stem.rsplit_once('_'));
            let is_matrix = numbered.is_some_and(|(matrix, number)| {
                MATRICES.contains(&matrix)
                    && number.parse().is_ok_and(|own| own > published && file_name(matrix, own) == *name)
            });
            name == MANIFEST || (has_matrices && (is_matrix || name == LAYOUT))
        };
        let entries = std::fs::read_dir(&latest.folder).into_iter().flatten().flatten();
        let mut names =
            entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).filter(is_at_risk);
        names.try_for_each(|name| latest.destination(&name).map(drop))?;
        Ok(latest)
    }

    /// The `model.json` that is there, if a run wrote it.
    fn manifest(&self) -> Option<Map<String, Value>> {
        let found: Map<String, Value> =
            serde_json::from_slice(&std::fs::read(self.folder.join(MANIFEST)).ok()?).ok()?;
        ["format", "version", "start_frame", "heights_m"]
            .iter()
            .all(|key| found.contains_key(*key))
            .then_some(found)
    }

    fn is_ours(&self, name: &str) -> bool {
        let path = self.folder.join(name);
        match name {
            MANIFEST => self.manifest().is_some(),
            LAYOUT => std::fs::read_to_string(path).is_ok_and(|text| text.starts_with(law::OPENING)),
            _ if self.unmarked.iter().any(|own| own == name) => true,
            _ => Keywords::read(&Locator::parse(&path))
                .is_some_and(|header| header.text("ORIGIN") == Some(ORIGIN)),
        }
    }

    /// The path for a file, unless somebody else's is there.
    fn destination(&self, name: &str) -> Result<PathBuf> {
        let path = self.folder.join(name);
        if path.symlink_metadata().is_ok() && !self.is_ours(name) {
            return Err(FileError::not_ours(&path).into());
        }
        std::fs::create_dir_all(&self.folder).map_err(|error| FileError::output(&self.folder, error))?;
        Ok(path)
    }

    /// Publishes a window's model, or gives the objection to it.
    pub fn publish(
        &self,
        system: &System,
        plant: &Plant,
        window: &Window,
        context: Context,
    ) -> Result<Option<String>> {
        let mut files = BTreeMap::new();
        let servo = plant.servo().filter(|_| self.has_matrices);
        if self.has_matrices {
            let assumed = window.model.assumed()?;
            let controller = Controller::new(plant, assumed.model(system, &assumed.values(system)?));
            let stored = StoredController::new(system, &controller);
            let rows = system.optics().science_points() * system.optics().targets.len();
            let matrices = stored.matrices(rows + plant.commands(), true, context)?;
            let earlier = |matrix| self.folder.join(file_name(matrix, window.version - 1));
            if plant.mirrors().is_some() {
                let earlier = earlier("control");
                matrices.solve_control(&mut stored.guesses(Some(&earlier), plant.commands(), 1.0))?;
                if let Some(servo) = servo
                    && let Some(margins) = controller.margins_if_unsafe(context)?
                    && let Some(objection) = objection(servo, &margins)
                {
                    return Ok(Some(format!("the model was not published, since {objection}")));
                }
            }
            let mut header = servo.map(law::keywords).unwrap_or_default();
            header.insert(0, ("ORIGIN".into(), Keyword::Text(ORIGIN.into())));
            let mut create = |name, shape: [usize; 2], unit: &str| {
                let header = [&[("BUNIT".into(), Keyword::Text(unit.into()))], &header[..]].concat();
                let path = self.destination(files.entry(name).or_insert(file_name(name, window.version)))?;
                Result::Ok(ArrayWriter::with_header(
                    &path,
                    &shape,
                    Encoding::Fits,
                    Precision::Single,
                    &header,
                )?)
            };
            let mut writer = create("reconstructor", [rows, controller.columns()], "nm")?;
            stored.wavefront_rows(&matrices, false, Some(&earlier("reconstructor")), |row| {
                Ok(writer.write(row)?)
            })?;
            writer.finish()?;
            drop(matrices);
            if plant.mirrors().is_some() {
                let mut writer = create("control", [plant.commands(), controller.columns()], "")?;
                stored.control_rows(context)?.try_for_each(|row| writer.write(&row))?;
                writer.finish()?;
            }
            if plant.mirrors().is_some() && servo.is_some() {
                for (name, matrix) in stored.loop_matrices(context)? {
                    let mut writer = create(name, [matrix.nrows(), matrix.ncols()], "")?;
                    matrix
                        .row_iter()
                        .try_for_each(|row| writer.write(&Vec::from_iter(row.iter().copied())))?;
                    writer.finish()?;
                }
            }
        }
        self.name_version(servo, system, window, files)?;
        Ok(None)
    }

    /// Makes `model.json` name a window's files, and removes those that no reader can still want.
    fn name_version(
        &self,
        servo: Option<&Servo>,
        system: &System,
        window: &Window,
        files: BTreeMap<&'static str, String>,
    ) -> Result<()> {
        if let Some(servo) = servo {
            write_atomically(&self.destination(LAYOUT)?, law::layout_file(servo, system).as_bytes())?;
        }
        let manifest = Manifest {
            format: 1,
            version: window.version,
            start_frame: window.start_frame,
            model: &window.model,
            data_scales: system.extras().data_scales.as_deref(),
            files,
            gain: servo.map(|servo| servo.law.gain()),
            delay_frames: servo.map(|servo| servo.law.delay()),
            history_frames: servo.filter(|servo| servo.predicts).map(|servo| servo.law.ages()),
        };
        let text = serde_json::to_vec_pretty(&manifest).map_err(|error| Error::Machine(error.to_string()))?;
        write_atomically(&self.destination(MANIFEST)?, &text)?;
        // A run that was killed just here has left the version before that too.
        let versions = window.version.saturating_sub(3).max(1)..window.version - 1;
        let stale = versions.flat_map(|version| MATRICES.map(|matrix| file_name(matrix, version)));
        for name in stale.filter(|name| self.is_ours(name)) {
            // One that is left behind does no harm.
            let _ = std::fs::remove_file(self.folder.join(name));
        }
        Ok(())
    }
}
