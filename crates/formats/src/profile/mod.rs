//! Turbulence profiles, series of them, and pointing logs.
//!
//! A file is known by its content, not by its name. `docs/profiles.md` lists the layouts.

mod array;
mod columns;
mod header;
mod heading;
mod json;
mod layers;
pub mod limits;
mod maos;
mod moment;
mod monitors;
mod pointing;
mod rows;
mod strengths;
mod verdict;
mod wide;

use std::path::{Path, PathBuf};

use crate::FileError;
use crate::text::Table;

pub use moment::Moment;
pub use pointing::{Pointing, PointingTable, read_pointing, read_pointing_table};

/// One turbulence profile, and what else its file says of the atmosphere or of a model.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ProfileFile {
    /// Heights above the site in metres: ascending, distinct and not negative.
    pub heights_m: Vec<f64>,
    /// Each layer's share of the turbulence. They sum to 1.
    pub fractions: Vec<f64>,
    /// The sum of Cn² dh in m^(1/3), when the file has absolute strengths.
    pub cn2dh_total: Option<f64>,
    /// The Fried parameter in metres, at 500 nm and zenith, when the file states one.
    pub r0_m: Option<f64>,
    /// The seeing in arcseconds, at 500 nm and zenith, when the file gives the strength in no other way.
    pub seeing_arcsec: Option<f64>,
    /// The outer scale in metres.
    pub outer_scale_m: Option<f64>,
    /// Each layer's wind speed in metres a second.
    pub wind_speeds_m_s: Option<Vec<f64>>,
    /// Each layer's wind direction in degrees, in the file's own convention.
    pub wind_directions_deg: Option<Vec<f64>>,
    /// A model's noise: one value for each sensor, or one for all.
    pub noise: Option<Vec<f64>>,
    /// Each sensor's fitted gain. One that the file leaves `null` is 1.
    pub gains: Option<Vec<f64>>,
    /// The stars that took no part in the measurement, counted from 1.
    pub excluded_stars: Vec<usize>,
    /// A model's regularisation factor.
    pub regularisation: Option<f64>,
    /// What was assumed, changed or passed over. Each names the file.
    pub warnings: Vec<String>,
}

/// Profiles on common heights, in the order of their file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ProfileSeries {
    /// Heights above the site in metres: ascending, distinct and not negative.
    pub heights_m: Vec<f64>,
    /// The time of each row as the file gives it, or else the row's number from 0.
    pub labels: Vec<String>,
    /// One strength for each height in every row. No row is all zero.
    pub rows: Vec<Vec<f64>>,
    /// Whether rows are Cn² dh in m^(1/3). If not, each is fractions that sum to 1.
    pub absolute: bool,
    /// What was assumed, changed or passed over. Each names the file.
    pub warnings: Vec<String>,
}

/// What a file turned out to hold.
enum Content {
    Single(ProfileFile),
    Series(ProfileSeries),
}

/// Reads one profile. A path of the form `file.csv[ROW]` picks a row of a series, counted from 0.
///
/// The rows of a FITS or NumPy array are named in the path, as in `site.fits[height_km=0,cn2dh=3]`.
///
/// # Errors
///
/// If the file is unreadable, ambiguous or unphysical, is past one of the [`limits`],
/// or holds several profiles of which none is picked.
pub fn read_profile(path: &Path) -> Result<ProfileFile, FileError> {
    match read_picked(path)? {
        Content::Single(profile) => Ok(profile),
        Content::Series(series) if series.rows.len() == 1 => Ok(only_row(series)),
        Content::Series(series) => {
            let count = series.rows.len();
            let name = path.display();
            let cause = format!(
                "this is a series of {count} profiles, where one is needed; \
                 pick a row as `{name}[ROW]`, counted from 0, or give it where a series of `profiles` is taken"
            );
            Err(FileError::input(path, cause))
        }
    }
}

/// Reads a series of profiles. A single profile is a series of one row.
///
/// # Errors
///
/// If the file is unreadable, ambiguous or unphysical, or is past one of the [`limits`].
pub fn read_series(path: &Path) -> Result<ProfileSeries, FileError> {
    Ok(match read_picked(path)? {
        Content::Series(series) => series,
        Content::Single(profile) => ProfileSeries {
            labels: vec!["0".to_owned()],
            rows: vec![strengths_of(&profile)],
            absolute: profile.cn2dh_total.is_some(),
            warnings: profile.warnings.iter().cloned().chain(lost_in_series(path, &profile)).collect(),
            heights_m: profile.heights_m,
        },
    })
}

/// Names what a profile states beside its heights and strengths, since a series holds nothing else.
fn lost_in_series(path: &Path, profile: &ProfileFile) -> Option<String> {
    let stated = [
        ("r0_m", profile.r0_m.is_some()),
        ("seeing_arcsec", profile.seeing_arcsec.is_some()),
        ("outer_scale_m", profile.outer_scale_m.is_some()),
        ("wind_speed", profile.wind_speeds_m_s.is_some()),
        ("wind_direction", profile.wind_directions_deg.is_some()),
    ];
    unused(path, None, stated.into_iter().filter_map(|(name, is_stated)| is_stated.then_some(name)))
}

/// Cn² dh where the profile has a total, and else its fractions.
fn strengths_of(profile: &ProfileFile) -> Vec<f64> {
    profile.fractions.iter().map(|fraction| fraction * profile.cn2dh_total.unwrap_or(1.0)).collect()
}

fn only_row(series: ProfileSeries) -> ProfileFile {
    let total: f64 = series.rows[0].iter().sum();
    ProfileFile {
        fractions: series.rows[0].iter().map(|strength| strength / total).collect(),
        cn2dh_total: series.absolute.then_some(total),
        heights_m: series.heights_m,
        warnings: series.warnings,
        ..ProfileFile::default()
    }
}

fn read_picked(path: &Path) -> Result<Content, FileError> {
    array::require_legend(path)?;
    let Some((file, choice)) = split_choice(path).filter(|(_, choice)| !array::is_legend(choice)) else {
        return read_content(path);
    };
    let content = read_content(&file)?;
    let count = match &content {
        Content::Single(_) => 1,
        Content::Series(series) => series.rows.len(),
    };
    let Some(row) = choice.trim().parse().ok().filter(|&row: &usize| row < count) else {
        let cause = format!("there is no row `{choice}`; pick a row from 0 to {}", count - 1);
        return Err(FileError::input(&file, cause));
    };
    let Content::Series(mut series) = content else { return Ok(content) };
    series.rows = vec![series.rows.swap_remove(row)];
    series.labels = vec![series.labels.swap_remove(row)];
    Ok(Content::Series(series))
}

/// Parts `file.csv[3]` into the file and the choice, unless a file has that very name.
fn split_choice(path: &Path) -> Option<(PathBuf, &str)> {
    let (file, choice) = path.to_str()?.strip_suffix(']')?.rsplit_once('[')?;
    (!path.exists()).then(|| (PathBuf::from(file), choice))
}

fn read_content(path: &Path) -> Result<Content, FileError> {
    if let Some((file, legend)) = split_choice(path).filter(|(_, words)| array::is_legend(words)) {
        return array::read(&file, legend).map(Content::Series);
    }
    let table = open_table(path)?;
    if json::recognises(&table) {
        return json::read(table).map(Content::Single);
    }
    if maos::recognises(&table) {
        return maos::read(table).map(Content::Single);
    }
    if let Some(header) = columns::find_header(&table) {
        return columns::read(table, &header);
    }
    // The first row that fits a layout decides, since later rows of one can resemble another.
    for index in 0..table.head().len() {
        if let Some(monitor) = monitors::Monitor::of(&table.head()[index]) {
            return monitor.read(table).map(Content::Series);
        }
        if let Some(header) = wide::WideHeader::at(&table, index) {
            return header.read(table).map(Content::Series);
        }
    }
    columns::read_unnamed(table)
}

fn open_table(path: &Path) -> Result<Table, FileError> {
    if std::fs::metadata(path).is_ok_and(|file| file.len() > limits::MAX_FILE_BYTES) {
        let cause = format!("the file is over the limit of {} MiB; split it", limits::MAX_FILE_BYTES >> 20);
        return Err(FileError::input(path, cause));
    }
    Table::open(path)
}

/// A warning that names the columns that were not used, if there are any.
fn unused<'a>(path: &Path, line: Option<usize>, names: impl Iterator<Item = &'a str>) -> Option<String> {
    // A nameless column holds the row numbers of pandas, and `profile.csv` has its own error bars.
    let is_telling = |name: &&str| !name.is_empty() && *name != "fraction_error";
    let quoted: Vec<String> = names.filter(is_telling).map(|name| format!("`{name}`")).collect();
    let verb = if quoted.len() == 1 { "is" } else { "are" };
    (!quoted.is_empty()).then(|| warning(path, line, format!("{} {verb} not used", quoted.join(", "))))
}

/// A warning, placed as errors are.
fn warning(path: &Path, line: Option<usize>, cause: impl ToString) -> String {
    fault(path, line, cause).to_string()
}

fn fault(path: &Path, line: Option<usize>, cause: impl ToString) -> FileError {
    match line {
        Some(line) => FileError::at_line(path, line, cause),
        None => FileError::input(path, cause),
    }
}
