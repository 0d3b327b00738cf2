//! Telling which layout a file has, and picking one profile from it or all.

use std::path::Path;

use super::contents::{ProfileFile, ProfileSeries};
use super::limits::{MAX_DOCUMENT_BYTES, MAX_FILE_BYTES};
use super::warnings::Warnings;
use super::wide::WideHeader;
use super::{array, columns, json, maos, monitors};
use crate::array::Locator;
use crate::fault::Fault;
use crate::text::{DelimitedText, Lines};
use crate::{FileError, Result};

/// Reads one profile. A path of the form `file.csv[ROW]` picks a row of a series, counted from 0.
///
/// The rows of a FITS or NumPy array are named in the path, as in `site.fits[height_km=0,cn2dh=3]`.
///
/// # Errors
///
/// If the file is unreadable, ambiguous or unphysical, is past one of the [`limits`](super::limits),
/// or holds several profiles of which none is picked.
pub fn read_profile(path: &Path) -> Result<ProfileFile> {
    let series = read_series(path)?;
    let count = series.rows.len();
    if count != 1 {
        let name = path.display();
        let cause = format!(
            "this is a series of {count} profiles, where one is needed; \
             pick a row as `{name}[ROW]`, counted from 0, or give it where a series of `profiles` is taken"
        );
        return Err(FileError::input(path, cause));
    }
    Ok(ProfileFile { warnings: series.warnings.clone(), ..series.profile(0) })
}

/// Reads a series of profiles. A single profile is a series of one row.
///
/// # Errors
///
/// If the file is unreadable, ambiguous or unphysical, or is past one of the [`limits`](super::limits).
pub fn read_series(path: &Path) -> Result<ProfileSeries> {
    array::require_legend(path)?;
    let Some((file, choice)) = split_choice(path).filter(|(_, choice)| !array::is_legend(choice)) else {
        return read_all_rows(path);
    };
    let mut series = read_all_rows(file)?;
    let count = series.rows.len();
    let Some(row) = choice.trim().parse().ok().filter(|&row: &usize| row < count) else {
        let cause = format!("there is no row `{choice}`; pick a row from 0 to {}", count - 1);
        return Err(FileError::input(file, cause));
    };
    series.rows = vec![series.rows.swap_remove(row)];
    series.labels = vec![series.labels.swap_remove(row)];
    series.winds = series.winds.get(row).cloned().into_iter().collect();
    series.profiles = series.profiles.get(row).cloned().into_iter().collect();
    Ok(series)
}

/// Splits `file.csv[3]` into the file and the choice, unless a file has that very name.
fn split_choice(path: &Path) -> Option<(&Path, &str)> {
    let (file, choice) = path.to_str()?.strip_suffix(']')?.rsplit_once('[')?;
    (!path.exists()).then(|| (Path::new(file), choice))
}

fn read_all_rows(path: &Path) -> Result<ProfileSeries> {
    let mut warnings = Warnings::default();
    if let Some((file, legend)) = split_choice(path).filter(|(_, words)| array::is_legend(words)) {
        let locator = Locator::parse(file);
        let series = array::read(&locator, legend, &mut warnings)?;
        return Ok(ProfileSeries { warnings: warnings.in_file(locator.path()), ..series });
    }
    let series =
        read_text(Lines::open(path, MAX_FILE_BYTES)?, &mut warnings).map_err(|fault| fault.in_file(path))?;
    Ok(ProfileSeries { warnings: warnings.in_file(path), ..series })
}

fn read_text(lines: Lines, warnings: &mut Warnings) -> Result<ProfileSeries, Fault> {
    if lines.first_statements().next().is_some_and(|line| line.trim_start().starts_with('{')) {
        return Ok(json::read(&lines.into_text(MAX_DOCUMENT_BYTES)?, warnings)?.into());
    }
    if lines.first_statements().any(maos::is_setting) {
        return Ok(maos::read(&lines.into_text(MAX_DOCUMENT_BYTES)?, warnings)?.into());
    }
    let table = DelimitedText::new(lines)?;
    if let Some(header) = columns::find_header(&table) {
        return columns::read(table, &header, warnings);
    }
    // The first row that fits a layout decides, since later rows of one can resemble another.
    for (index, row) in table.head.iter().enumerate() {
        if let Some(read_log) = monitors::reader_of(row) {
            let first = row.clone();
            return read_log(table, &first, warnings);
        }
        if let Some(header) = WideHeader::of(row, &table.head[index + 1..]) {
            return header.read(table, warnings);
        }
    }
    let header = columns::assume_header(&table)?;
    columns::read(table, &header, warnings)
}
