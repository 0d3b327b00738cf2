//! Prints what altomo reads from a profile, series, pointing or matrix file.
//!
//! ```text
//! cargo run -p altomo-formats --example profile -- profile|series|pointing|matrix FILE
//! ```

use std::path::Path;
use std::process::ExitCode;

use altomo_formats::array::{Array, Locator};
use altomo_formats::profile::{read_pointing_table, read_profile, read_series};
use altomo_formats::{Clock, FileError};

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match arguments.as_slice() {
        [kind, file] if kind == "profile" => print_profile(Path::new(file)),
        [kind, file] if kind == "series" => print_series(Path::new(file)),
        [kind, file] if kind == "pointing" => print_pointing(Path::new(file)),
        [kind, file] if kind == "matrix" => print_matrix(Path::new(file)),
        _ => {
            eprintln!("usage: profile profile|series|pointing|matrix FILE");
            return ExitCode::from(2);
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

fn print_profile(path: &Path) -> Result<(), FileError> {
    let mut profile = read_profile(path)?;
    warn(&std::mem::take(&mut profile.warnings));
    println!("{profile:#?}");
    Ok(())
}

fn print_series(path: &Path) -> Result<(), FileError> {
    let series = read_series(path)?;
    warn(&series.warnings);
    println!("{} at {:?} m", if series.absolute { "Cn2 dh" } else { "fractions" }, series.heights_m);
    for (label, row) in series.labels.iter().zip(&series.rows) {
        println!("{label}: {row:?}");
    }
    Ok(())
}

fn print_pointing(path: &Path) -> Result<(), FileError> {
    let table = read_pointing_table(path)?;
    warn(&table.warnings);
    table.rows.iter().for_each(|pointing| println!("{pointing:?}"));
    Ok(())
}

fn print_matrix(path: &Path) -> Result<(), FileError> {
    let locator = Locator::parse(path);
    println!("{:?}", Array::read(&locator)?);
    println!("{:?}", Clock::beside(&locator)?);
    Ok(())
}

fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
}
