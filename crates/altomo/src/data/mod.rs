//! Measurements: from files or memory, in any stored layout, to a stream of frames.

mod closed_loop;
mod layout;
mod record;
mod remarks;
mod source;
mod survey;

use std::path::{Path, PathBuf};

pub(crate) use self::layout::Storage;
use self::record::Block;
pub(crate) use self::record::Record;
pub(crate) use self::survey::Survey;

/// Measurements, as the system file describes them.
#[derive(Clone, Debug)]
pub struct Data<'a>(Vec<Piece<'a>>);

#[derive(Clone, Debug)]
enum Piece<'a> {
    File(PathBuf),
    Memory { shape: Vec<usize>, values: &'a [f64] },
}

impl<'a> Data<'a> {
    /// Files that follow each other in time, or one file for each sensor.
    ///
    /// A path may pick a part of its file, as in `night.npz[slopes]`.
    pub fn files(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        Self(paths.into_iter().map(|path| Piece::File(path.as_ref().to_owned())).collect())
    }

    /// An array in C order, in any shape that a file could have.
    pub fn array(values: &'a [f64], shape: &[usize]) -> Self {
        Self(vec![Piece::Memory { shape: shape.to_vec(), values }])
    }

    /// These data and then some more, as if they were further files.
    pub fn and(mut self, more: Self) -> Self {
        self.0.extend(more.0);
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Something of each piece that changes if the piece does.
    pub(crate) fn fingerprints(&self) -> Vec<String> {
        let fingerprint = |piece: &Piece| match piece {
            Piece::Memory { shape, values } => {
                format!("{shape:?}, sum {:e}", values.iter().filter(|value| value.is_finite()).sum::<f64>())
            }
            Piece::File(path) => {
                let metadata = altomo_formats::array::Locator::parse(path).path().metadata().ok();
                let changed = metadata.as_ref().and_then(|metadata| {
                    metadata.modified().ok()?.duration_since(std::time::UNIX_EPOCH).ok()
                });
                format!(
                    "{}, {} bytes, {} ms",
                    path.display(),
                    metadata.map_or(0, |metadata| metadata.len()),
                    changed.unwrap_or_default().as_millis()
                )
            }
        };
        self.0.iter().map(fingerprint).collect()
    }

    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        self.0
            .iter()
            .filter_map(|piece| if let Piece::File(path) = piece { Some(path.clone()) } else { None })
            .collect()
    }
}
