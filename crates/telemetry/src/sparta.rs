//! Raw recordings of SPARTA, ESO's real-time computer.
//!
//! A recording is a folder. One table holds a row for each frame, with the slopes, the commands and
//! the clock as columns, and the matrices are files beside it.

use std::path::PathBuf;

use altomo_formats::array::{ArrayReader, Locator};

use crate::Piece;
use crate::piece::with_parts;

const TABLE: &str = "1";
/// The slopes' columns: of several sensors, and of the only one.
const GRADIENTS: [&str; 2] = ["WFS*_Gradients", "Gradients"];
const POSITIONS: [&str; 2] = ["DSM_Positions", "HODM_Positions"];
/// The measured interaction matrix, as GALACSI and ERIS, NAOMI, and CIAO name it.
const MATRICES: [&str; 3] =
    ["RTC.IMref4Atm.fits", "HORecnCalibrat.RESULT_IM.fits", "RecnOptimiser.HO_IM.fits"];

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

/// The interaction matrix of the recording that holds these slopes.
pub(crate) fn interaction(slopes: &Locator) -> Option<PathBuf> {
    let files = MATRICES.iter().filter(|_| is_slopes(slopes)).map(|name| slopes.path().with_file_name(name));
    files.into_iter().find(|file| file.is_file())
}

fn is_slopes(locator: &Locator) -> bool {
    locator.column().is_some_and(|column| column.to_lowercase().ends_with("gradients"))
}
