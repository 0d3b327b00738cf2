//! Prints a system with every default filled in, converting another tool's file first if need be.
//!
//!     cargo run -p altomo-io --example resolve -- kapa atmosphere.r0_m=0.1

use std::path::Path;
use std::process::ExitCode;

use altomo_io::{FileError, Overrides, PublishedSites, Source, convert, load, preset};

fn resolve(name: &str, overrides: &Overrides) -> Result<String, FileError> {
    let path = Path::new(name);
    let loaded = if name.to_lowercase().ends_with(".toml") || preset(name).is_some() {
        load(Source::PathOrPreset(path), overrides, &PublishedSites)?
    } else {
        load(Source::Text { toml: &convert(path)?.toml, folder: Path::new("") }, overrides, &PublishedSites)?
    };
    for warning in &loaded.warnings {
        eprintln!("warning: {warning}");
    }
    Ok(loaded.system.to_toml())
}

fn main() -> ExitCode {
    let mut arguments = std::env::args().skip(1);
    let name = arguments.next().unwrap_or_else(|| "paper".to_owned());
    match resolve(&name, &Overrides { set: arguments.collect(), profile: None }) {
        Ok(toml) => print!("{toml}"),
        Err(error) => {
            eprintln!("error: {error}");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}
