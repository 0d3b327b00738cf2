//! NumPy's ZIP archive of named arrays.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::npy;
use super::refusal::{list_parts, refusal};
use super::samples::StoredArray;
use super::stream::{ByteStream, Member};

/// How an archive starts, and how an empty one does.
pub(super) const MAGICS: [&[u8]; 2] = [b"PK\x03\x04", b"PK\x05\x06"];

/// Opens the array called `part`, or the only one.
pub(super) fn open(path: &Path, part: Option<&str>) -> io::Result<StoredArray> {
    let mut archive = ZipArchive::new(BufReader::new(File::open(path)?)).map_err(unreadable)?;
    let arrays: Vec<_> = (archive.file_names_raw().enumerate())
        .filter_map(|(index, name)| {
            Some((index, String::from_utf8_lossy(name.strip_suffix(b".npy")?).into()))
        })
        .collect();
    let member = describe(&mut archive, choose(&arrays, part)?)?;
    // The archive's own reader borrows it and cannot seek, so the member is read from the file.
    npy::open(ByteStream::member(archive.into_inner().into_inner(), &member)?)
}

fn choose(arrays: &[(usize, String)], part: Option<&str>) -> io::Result<usize> {
    let names = || list_parts(arrays.iter().map(|(_, name)| name.clone()));
    match (arrays, part) {
        ([], _) => Err(refusal(
            "this ZIP archive holds no NumPy arrays; write it with numpy.savez, or save a spreadsheet as CSV",
        )),
        ([(index, _)], None) => Ok(*index),
        (_, None) => {
            Err(refusal(format!("it holds several arrays; add one of these to the file's name: {}", names())))
        }
        (_, Some(part)) => (arrays.iter())
            .find(|(_, name)| name == part || Some(name.as_str()) == part.strip_suffix(".npy"))
            .map(|(index, _)| *index)
            .ok_or_else(|| refusal(format!("there is no such array; choose from {}", names()))),
    }
}

fn describe(archive: &mut ZipArchive<BufReader<File>>, index: usize) -> io::Result<Member> {
    let entry = archive.by_index_raw(index).map_err(unreadable)?;
    let is_deflated = entry.compression() == CompressionMethod::Deflated;
    if entry.encrypted() || !(is_deflated || entry.compression() == CompressionMethod::Stored) {
        return Err(refusal("it is encrypted, or compressed as NumPy never does; write it with numpy.savez"));
    }
    Ok(Member {
        start: entry.data_start().ok_or(io::ErrorKind::UnexpectedEof)?,
        stored_bytes: entry.compressed_size(),
        bytes: entry.size(),
        is_deflated,
        checksum: entry.crc32(),
    })
}

fn unreadable(error: ZipError) -> io::Error {
    refusal(format!("the archive is truncated or damaged ({error}); copy or write it again"))
}
