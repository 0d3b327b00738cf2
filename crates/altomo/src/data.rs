//! Measurements, from files or from memory.

use std::path::{Path, PathBuf};

use altomo_numerics::Context;
use altomo_report::counted;
use altomo_system::{Result, System};
use altomo_telemetry::{Piece, Record, file_stamp};

use crate::workspace::Workspace;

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

    /// Numbers or times the frames from a file, in place of any clock that the data have.
    ///
    /// One file has an entry for each frame of the whole record. `[name]` is a part of each data file, and a
    /// pattern with one `*` names a file for each.
    pub fn with_clock(self, path: impl AsRef<Path>) -> Self {
        self.timed_by(Piece::File(path.as_ref().to_owned()))
    }

    /// Numbers or times the frames from an array: frame numbers or seconds as `[frames]`, or both as `[frames, 2]`.
    pub fn with_clock_array(self, values: &'a [f64], shape: &[usize]) -> Self {
        self.timed_by(Piece::Memory(values, shape.to_vec()))
    }

    fn timed_by(mut self, clock: Piece<'a>) -> Self {
        self.0.retain(|piece| !matches!(piece, Piece::Clock(_)));
        self.0.insert(0, Piece::Clock(Box::new(clock)));
        self
    }

    /// The clocks that were given for these data.
    pub(crate) fn clocks(&self) -> impl Iterator<Item = &Piece<'a>> {
        self.0.iter().filter_map(|piece| if let Piece::Clock(clock) = piece { Some(&**clock) } else { None })
    }

    pub(crate) fn has_frames(&self) -> bool {
        self.0.len() > self.clocks().count()
    }

    /// A record with these data's clock, and with no frames yet.
    pub(crate) fn empty_record(&self, system: &System, context: Context) -> Result<Record<'a>> {
        let mut record = Record::new(system.instrument());
        if let [Piece::Clock(_), ..] = self.0[..] {
            record.append(&self.0, context)?;
        }
        Ok(record)
    }

    /// A record of the first file alone, if that opens.
    pub(crate) fn first_record(&self, system: &System, context: Context) -> Option<Record<'a>> {
        let mut record = self.empty_record(system, context).ok()?;
        let first = self.0.iter().position(|piece| !matches!(piece, Piece::Clock(_)))?;
        record.append(&self.0[first..], context).ok().map(|_| record)
    }

    /// The system with the data's own scales written into its file.
    pub(crate) fn rescaled(&self, system: &System, workspace: &mut Workspace) -> Result<System> {
        let Some(record) = self.first_record(system, workspace.context) else { return Ok(system.clone()) };
        let Some(warning) = system.scale_warning(&record, 0) else { return Ok(system.clone()) };
        workspace.warnings.push(warning);
        let set = (1..).zip(record.scales()).map(|(star, scale)| format!("star.{star}.scale={scale}"));
        system.with_overrides(&Vec::from_iter(set))
    }

    /// A fingerprint of each file or array of frames, which changes if its content does.
    pub(crate) fn fingerprints(&self) -> Vec<String> {
        let fingerprint = |piece: &Piece| match (piece, piece.locator()) {
            (Piece::Memory(values, shape), _) => {
                format!("{shape:?}, sum {:e}", values.iter().filter(|value| value.is_finite()).sum::<f64>())
            }
            (_, locator) => {
                let (bytes, changed) =
                    locator.and_then(|locator| file_stamp(locator.path())).unwrap_or_default();
                format!("{}, {bytes} bytes, {changed} ms", piece.name())
            }
        };
        self.0.iter().filter(|piece| !matches!(piece, Piece::Clock(_))).map(fingerprint).collect()
    }

    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        let path = |piece: &Piece| if let Piece::File(path) = piece { Some(path.clone()) } else { None };
        self.0.iter().filter_map(path).collect()
    }

    /// Every file that reading these data opens, but for those that the system file names.
    pub(crate) fn inputs(&self, system: &System) -> Vec<PathBuf> {
        Record::inputs(&system.instrument(), &self.0)
    }

    /// Opens the data for a command that takes every frame as it is. Also gives the system with their pointing.
    pub(crate) fn open_whole(
        &self,
        system: &System,
        workspace: &mut Workspace,
    ) -> Result<(Record<'a>, System)> {
        let record = Record::open(system.instrument(), &self.0, workspace.context)?;
        let frames = record.frames();
        let remarks = record.remarks(&frames);
        workspace.warnings.extend(remarks.iter().map(|(name, remark)| format!("{name}: {remark}")));
        let unpaired = frames.len() - record.paired_frames();
        if unpaired > 0 {
            workspace.warnings.push(format!(
                "{} were left out, since their commands are not recorded",
                counted(unpaired, "frame")
            ));
        }
        let pointed = workspace.as_recorded(system, &record, &frames)?;
        Ok((record, pointed))
    }
}
