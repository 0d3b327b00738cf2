//! Reading small text files, however an editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use altomo_formats::FileError;

/// Some fifty times a description of the ELT with every mask written out.
const MOST_BYTES: u64 = 4 << 20;

/// The text of a configuration file, without a byte-order mark and with `\n` ending its lines.
pub(crate) fn read_text(path: &Path) -> Result<String, FileError> {
    if path.is_dir() {
        return Err(FileError::input(path, "this is a folder; name a file in it"));
    }
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| FileError::input(path, format!("cannot be read: {cause}")))?;
    let text = decode(&bytes);
    if text.contains('\0') || text.starts_with("SIMPLE  =") {
        return Err(FileError::input(
            path,
            "this is binary data, not a description of a system; the system file comes before the data, \
             and `altomo init FILE` makes one from an AOT file",
        ));
    }
    if bytes.len() as u64 > MOST_BYTES {
        return Err(FileError::input(
            path,
            "at more than 4 MiB this is too large to describe a system; keep large masks in files of their own",
        ));
    }
    Ok(tidy(&text))
}

/// `text` without a byte-order mark and with `\n` ending its lines.
pub(crate) fn tidy(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

fn decode(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
        String::from_utf16_lossy(&units)
    };
    match bytes {
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => wide(u16::from_be_bytes),
        // What is not UTF-8 is taken for Latin-1: mostly a degree sign or an accent in a comment.
        _ => str::from_utf8(bytes)
            .map_or_else(|_| bytes.iter().map(|&b| char::from(b)).collect(), str::to_owned),
    }
}
