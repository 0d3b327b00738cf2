//! Converts any array, or the slopes of an AOT file, to NPY or FITS in bounded memory.
//!
//! `cargo run --release -p altomo-formats --example convert -- 'night.npz[slopes]' slopes.fits arcsec`

use std::path::PathBuf;
use std::process::ExitCode;

use altomo_formats::FileError;
use altomo_formats::aot::{AotFile, is_aot};
use altomo_formats::array::{ArrayReader, ArrayWriter, Encoding, Locator, Precision};
use altomo_formats::output::OutputFolder;

const CHUNK_VALUES: usize = 1 << 16;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let result = match arguments.as_slice() {
        [input, output] => convert(input.into(), output.into(), ""),
        [input, output, unit] => convert(input.into(), output.into(), unit),
        _ => {
            eprintln!("usage: convert INPUT OUTPUT.npy|OUTPUT.fits [UNIT]");
            return ExitCode::from(2);
        }
    };
    result.inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn convert(input: PathBuf, output: PathBuf, unit: &str) -> Result<(), FileError> {
    let locator = Locator::parse(&input);
    let mut reader = match is_aot(&locator) {
        true => AotFile::open(locator.path())?.measurements()?,
        false => ArrayReader::open(&locator)?,
    };
    let name = output.file_name().unwrap_or_default().to_string_lossy();
    let encoding = if name.ends_with(".fits") { Encoding::Fits } else { Encoding::Npy };
    // Staging refuses an output that would replace the input.
    let mut folder = OutputFolder::create(output.parent().unwrap_or(&output), &[input])?;
    let mut writer =
        ArrayWriter::create(&folder.stage(&name)?, reader.shape(), encoding, Precision::Double, unit)?;

    let mut left: usize = reader.shape().iter().product();
    let mut chunk = vec![0.0; CHUNK_VALUES];
    while left > 0 {
        chunk.truncate(left);
        reader.read(&mut chunk)?;
        writer.write(&chunk)?;
        left -= chunk.len();
    }
    writer.finish()?;
    folder.commit()
}
