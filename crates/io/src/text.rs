//! Reading small text files, however an editor saved them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use altomo_formats::{FileError, decode_text};

use crate::Result;

/// Some fifty times a description of the ELT with every mask written out.
const MAX_BYTES: u64 = 4 << 20;

/// The text of a configuration file, without a byte-order mark and with `\n` ending its lines.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let refuse = |cause| Err(FileError::input(path, cause));
    if path.is_dir() {
        return refuse("this is a folder; name a file in it");
    }
    let unreadable = |cause| FileError::input(path, format!("cannot be read: {cause}"));
    let mut bytes = File::open(path).map_err(unreadable)?.take(MAX_BYTES + 1);
    let text = io::read_to_string(decode_text(&mut bytes)).map_err(unreadable)?;
    if text.contains('\0') {
        return refuse(
            "this is binary data, not a description of a system; the system file comes before the data, \
             and `altomo init FILE` makes one from an AOT file. If it is UTF-16 text, save it as UTF-8",
        );
    }
    if bytes.limit() == 0 {
        return refuse(
            "at more than 4 MiB this is too large to describe a system; keep large masks in files of their own",
        );
    }
    Ok(tidy(&text))
}

/// `text` without a byte-order mark and with `\n` ending its lines.
pub(crate) fn tidy(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}
