//! Raw recordings of SPARTA, ESO's real-time computer.
//!
//! A recording is a folder. One table holds a row for each frame, with the slopes, the commands and
//! the clock as columns, and the matrices are files beside it.

use std::path::{Path, PathBuf};

use altomo_formats::array::{ArrayReader, Locator};

use crate::piece::with_parts;
use crate::{Fault, Piece, Result};

const TABLE: &str = "1";
/// The slopes' columns: of several sensors, and of the only one.
const GRADIENTS: [&str; 3] = ["WFS*_Gradients", "Gradients", "WFS_Gradients"];
/// The commands' column, as GALACSI and ERIS, CIAO, GPAO and NAOMI name it.
const POSITIONS: [&str; 4] = ["DSM_Positions", "HODM_Positions", "DM_Positions", "Positions"];
/// The names of the interaction matrix, each with the table that it is for if a folder may hold several.
const MATRICES: [(&str, Option<&str>); 9] = [
    // GALACSI
    ("RTC.IMref4Atm", None),
    // ERIS
    ("CLMatrixOptimiser.SYNTHETIC_HO_IM", Some("HOLoopFrame")),
    ("CLMatrixOptimiser.SYNTHETIC_LGS_IM", Some("LGSLoopFrame")),
    // GPAO
    ("HOSynthIMComp.IM", Some("HOLoopFrame")),
    ("LOSynthIMComp.IM", Some("LOLoopFrame")),
    ("LGSSynthIMComp.IM", Some("LGSLoopFrame")),
    // CIAO
    ("RecnOptimiser.HO_IM", None),
    // NAOMI
    ("HORecnCalibrat.RESULT_IM", None),
    (MODAL_MATRIX, None),
];
/// NAOMI's matrix is from modes to slopes, and another is from commands to those modes.
const MODAL_MATRIX: &str = "ModalRecnCalibrat.REF_IM";
const COMMANDS_TO_MODES: &str = "RTC.DM2M_SCALED";

/// The slopes of a table that was named with no column.
pub(crate) fn slopes(table: &Locator) -> Option<Piece<'static>> {
    let part = table.part().unwrap_or(TABLE);
    let has_column =
        |name: &&str| ArrayReader::open(&table.with_part(part).with_column(&name.replace('*', "1"))).is_ok();
    let column = GRADIENTS.into_iter().filter(|_| table.column().is_none()).find(has_column)?;
    Some(Piece::File(with_parts(table.path(), [Some(part), Some(column)])))
}

/// The mirror's commands, in the table that holds these slopes.
pub(crate) fn commands(slopes: &Locator) -> Option<Locator> {
    let columns = POSITIONS.iter().filter(|_| is_slopes(slopes)).map(|name| slopes.with_column(name));
    columns.into_iter().find(|column| ArrayReader::open(column).is_ok())
}

/// Whether the commands change from the first row to any other.
pub(crate) fn is_moving(commands: &Locator) -> Result<bool> {
    let mut reader = ArrayReader::open(commands)?;
    let mut first = vec![0.0; reader.shape().iter().skip(1).product()];
    reader.read(&mut first)?;
    let mut row = first.clone();
    for _ in 1..reader.shape()[0] {
        reader.read(&mut row)?;
        if row.iter().zip(&first).any(|(own, first)| (own - first).abs() > 0.0) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The interaction matrix of the recording that holds these slopes, and any matrix from commands to its modes.
pub(crate) fn interaction(slopes: &Locator) -> Result<Option<(Locator, Option<Locator>)>> {
    let column = slopes.column().unwrap_or_default();
    let is_table = |name: &str| match slopes.part() {
        Some(TABLE) => ArrayReader::open(&slopes.with_part(name).with_column(column)).is_ok(),
        part => part.is_some_and(|part| part.eq_ignore_ascii_case(name)),
    };
    let files = matrices_beside(slopes.path());
    for (name, table) in MATRICES {
        if files.iter().any(|file| suffix(file, name).is_some()) && table.is_none_or(is_table) {
            let projection =
                if name == MODAL_MATRIX { only(&files, COMMANDS_TO_MODES, slopes)? } else { None };
            return Ok(only(&files, name, slopes)?.map(|matrix| (matrix, projection)));
        }
    }
    Ok(None)
}

/// Whether a file has the name of one of a recording's matrices.
pub(crate) fn is_matrix(path: &Path) -> bool {
    let mut names = MATRICES.into_iter().map(|(name, _)| name).chain([COMMANDS_TO_MODES]);
    names.any(|name| suffix(path, name).is_some())
}

/// The files in a table's folder that have such names.
pub(crate) fn matrices_beside(table: &Path) -> Vec<PathBuf> {
    let entries = table.with_file_name(".").read_dir().into_iter().flatten().flatten();
    let mut files: Vec<PathBuf> =
        entries.map(|entry| table.with_file_name(entry.file_name())).filter(|file| is_matrix(file)).collect();
    files.sort();
    files
}

/// What follows a matrix's `name` in that of its file: nothing, or a number as in `_0001`.
fn suffix<'a>(file: &'a Path, name: &str) -> Option<&'a str> {
    let suffix = file.file_name()?.to_str()?.strip_prefix(name)?.strip_suffix(".fits")?;
    let is_number = suffix.strip_prefix('_').is_some_and(|digits| digits.parse::<u64>().is_ok());
    (suffix.is_empty() || is_number).then_some(suffix)
}

/// The file of this `name` that has the number of the slopes' own, or else the only one.
fn only(files: &[PathBuf], name: &str, slopes: &Locator) -> Result<Option<Locator>> {
    let stem = slopes.path().file_stem().unwrap_or_default().to_string_lossy();
    let named: Vec<(&PathBuf, &str)> =
        files.iter().filter_map(|file| Some((file, suffix(file, name)?))).collect();
    let own = named.iter().find(|(_, suffix)| !suffix.is_empty() && stem.ends_with(suffix));
    if let (None, [(first, _), (second, _), ..]) = (own, &named[..]) {
        let [first, second] = [first, second].map(|file| file.display().to_string());
        return Err(Fault::SeveralMatrices { name: slopes.to_string(), first, second });
    }
    Ok(own.or(named.first()).map(|(file, _)| Locator::parse(file)))
}

/// Whether this is a column of slopes in a raw table.
pub(crate) fn is_slopes(locator: &Locator) -> bool {
    locator.column().is_some_and(|column| column.to_lowercase().ends_with("gradients"))
}
