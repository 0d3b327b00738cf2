//! `[loop]`: where to find what the mirrors did.

use altomo_formats::FileError;

use super::{Context, limits};
use crate::document::{Entry, Table};
use crate::{Commands, Loop};

const COMMANDS: &str = "a file, a part of each data file as \"[name]\", or a pattern with one `*`";

pub(super) fn resolve(table: &Table, context: &mut Context<'_>) -> Result<Option<Loop>, FileError> {
    if table.entries().next().is_none() {
        return Ok(None);
    }
    let commands = table.require("commands", COMMANDS)?;
    let interaction = table.require("interaction", "the file of the matrix from commands to measurements")?;
    let delay = table.require("delay_frames", "the frames from a command to the measurement that sees it")?;
    Ok(Some(Loop {
        delay_frames: delay.number(&limits::DELAY)?,
        commands: locate(commands, context)?,
        interaction: context.array_path(interaction)?,
    }))
}

fn locate(entry: &Entry, context: &mut Context<'_>) -> Result<Commands, FileError> {
    let text = entry.text(COMMANDS)?;
    match (
        text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).map(str::trim),
        text.matches('*').count(),
    ) {
        (Some(""), _) | (None, 2..) => Err(entry.wrong_type(COMMANDS)),
        (Some(name), _) => Ok(Commands::Part(name.to_owned())),
        (None, 0) => context.array_path(entry).map(Commands::File),
        (None, 1) => entry.path().map(Commands::Pattern),
    }
}
