//! Prints a system with every default filled in, converting another tool's file first if need be.
//!
//!     cargo run -p altomo-io --example resolve -- kapa atmosphere.r0_m=0.1

use std::f64::consts::TAU;
use std::path::Path;
use std::process::ExitCode;

use altomo_io::{FileError, Overrides, SiteProfile, Sites, Source, convert, load, preset};

const WAVELENGTH_M: f64 = 500e-9;

/// The formulas for r0, and no published profiles.
struct Formulas;

impl Sites for Formulas {
    fn preset(&self, _: &str) -> Option<SiteProfile> {
        None
    }

    fn names(&self) -> Vec<&'static str> {
        Vec::new()
    }

    fn r0_from_cn2dh(&self, cn2dh: f64) -> f64 {
        (0.423 * (TAU / WAVELENGTH_M).powi(2) * cn2dh).powf(-0.6)
    }

    fn r0_from_seeing(&self, seeing_arcsec: f64) -> f64 {
        0.98 * WAVELENGTH_M / (seeing_arcsec / 3600.0).to_radians()
    }
}

fn resolve(name: &str, overrides: &Overrides) -> Result<String, FileError> {
    let path = Path::new(name);
    let loaded = if name.to_lowercase().ends_with(".toml") || preset(name).is_some() {
        load(Source::PathOrPreset(path), overrides, &Formulas)?
    } else {
        load(Source::Text { toml: &convert(path)?.toml, folder: Path::new("") }, overrides, &Formulas)?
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
