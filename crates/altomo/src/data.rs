//! Measurements, from files or from memory.

use std::ops::Range;
use std::path::{Path, PathBuf};

use altomo_telemetry::{Piece, Record};

use crate::System;
use crate::cause::Result;
use crate::job::Workspace;
use crate::present::counted;

/// The steepest zenith angle that a system file may have.
const MOST_ZENITH_ANGLE_DEG: f64 = 85.0;
/// A file's pointing is mentioned if it differs from the system's by more.
const NOTABLE_DEG: f64 = 0.5;

/// Measurements, as the system file describes them.
#[derive(Clone, Debug)]
pub struct Data<'a>(pub(crate) Vec<Piece<'a>>);

impl<'a> Data<'a> {
    /// Files that follow each other in time, or one file for each sensor.
    ///
    /// A path may pick a part of its file, as in `night.npz[slopes]`. Wildcards stand for the files
    /// that they match, and a `*` in the brackets for each sensor's number.
    pub fn files(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        Self(paths.into_iter().flat_map(|path| Piece::matching(path.as_ref())).collect())
    }

    /// An array in C order, in any shape that a file could have.
    pub fn array(values: &'a [f64], shape: &[usize]) -> Self {
        Self(vec![Piece::Memory(values, shape.to_vec())])
    }

    /// These data and then some more, as if they were further files.
    pub fn and(mut self, more: Self) -> Self {
        self.0.extend(more.0);
        self
    }

    /// Something of each piece that changes if the piece does.
    pub(crate) fn fingerprints(&self) -> Vec<String> {
        let fingerprint = |piece: &Piece| match (piece, piece.locator()) {
            (Piece::Memory(values, shape), _) => {
                format!("{shape:?}, sum {:e}", values.iter().filter(|value| value.is_finite()).sum::<f64>())
            }
            (_, locator) => {
                let (bytes, changed) = locator.and_then(|locator| look(locator.path())).unwrap_or_default();
                format!("{}, {bytes} bytes, {changed} ms", piece.name())
            }
        };
        self.0.iter().map(fingerprint).collect()
    }

    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        let path = |piece: &Piece| if let Piece::File(path) = piece { Some(path.clone()) } else { None };
        self.0.iter().filter_map(path).collect()
    }

    /// Every file that reading them opens, but for those that the system file names.
    pub(crate) fn inputs(&self, system: &System) -> Vec<PathBuf> {
        Record::inputs(&system.instrument(), &self.0)
    }

    /// Opens them for a command that takes every frame as it is, and gives the system as they point it.
    pub(crate) fn open_whole(
        &self,
        system: &System,
        workspace: &mut Workspace,
    ) -> Result<(Record<'a>, System)> {
        let record = Record::open(system.instrument(), &self.0, workspace.context)?;
        let frames = record.frames();
        record.remarks(&frames).iter().for_each(|(name, remark)| workspace.warn(format!("{name}: {remark}")));
        let unpaired = frames.len() - record.paired_frames();
        if unpaired > 0 {
            workspace.warn(format!(
                "{} were left out, since their commands are not recorded",
                counted(unpaired, "frame")
            ));
        }
        let pointed = workspace.point(system, &record, &frames)?;
        Ok((record, pointed))
    }
}

/// A file's length in bytes, and when it last changed in milliseconds.
pub(crate) fn look(path: &Path) -> Option<(u64, u64)> {
    let metadata = path.metadata().ok().filter(std::fs::Metadata::is_file)?;
    let changed = metadata.modified().ok().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    Some((metadata.len(), changed.unwrap_or_default().as_millis() as u64))
}

/// The mean zenith angle that the files give for some frames, unless the user has stated one.
pub(crate) fn zenith_angle_deg(system: &System, record: &Record, frames: &Range<usize>) -> Option<f64> {
    let angles = record.zenith_angles_deg(frames);
    let mean = angles.iter().map(|(angle, share)| angle * share).sum();
    Some(mean)
        .filter(|mean| !angles.is_empty() && !system.extras.is_pointed && *mean <= MOST_ZENITH_ANGLE_DEG)
}

impl Workspace<'_> {
    /// The system as the files of some frames point it. The result then shows that system.
    pub fn point(&mut self, system: &System, record: &Record, frames: &Range<usize>) -> Result<System> {
        let Some(angle) = zenith_angle_deg(system, record, frames) else { return Ok(system.clone()) };
        let stated = system.file.telescope.zenith_angle_deg;
        if (angle - stated).abs() > NOTABLE_DEG {
            self.warn(format!(
                "{}: its zenith angle of {angle:.1} degrees is used in place of the system file's {stated}; \
                 set `telescope.zenith_angle_deg` as an override to insist on another",
                record.name(frames.start)
            ));
        }
        let pointed = system.changed(|file| file.telescope.zenith_angle_deg = angle)?;
        Ok(self.pointed.insert(pointed).clone())
    }
}
