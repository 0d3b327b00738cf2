//! `[loop]`: where to find what the mirrors did.

use super::{Context, limits};
use crate::document::{Entry, Section};
use crate::{Commands, LoopKeys, Result};

const COMMANDS: &str = "a file, a part of each data file as \"[name]\", or a pattern with one `*`";

pub(super) fn resolve(table: &Section, context: &mut Context) -> Result<LoopKeys> {
    Ok(LoopKeys {
        delay_frames: table.number("delay_frames", &limits::DELAY)?,
        interaction_gain: interaction_gain(table)?,
        commands: table.read("commands", |entry| locate(entry, context))?,
        clock: table.read("clock", |entry| locate(entry, context))?,
        interaction: table.read("interaction", |entry| context.array_path(entry))?,
    })
}

pub(super) fn interaction_gain(table: &Section) -> Result<Option<f64>> {
    let gain = table.number("interaction_gain", &limits::INTERACTION_GAIN)?;
    let cause = "is zero; give what the mirrors do over what the matrix says, such as 0.8";
    table.refuse_if(gain == Some(0.0), "interaction_gain", cause).map(|()| gain)
}

fn locate(entry: &Entry, context: &mut Context) -> Result<Commands> {
    match Commands::parse(entry.text(COMMANDS)?.as_ref()).ok_or_else(|| entry.wrong_type(COMMANDS))? {
        Commands::File(_) => context.array_path(entry).map(Commands::File),
        Commands::Pattern(_) => entry.path().map(Commands::Pattern),
        part => Ok(part),
    }
}
