//! Prints the commented system file for a TIPTOP, pyTomoAO or AOT file.
//!
//!     cargo run -p altomo-io --example import -- MAVIS.ini

use std::path::PathBuf;
use std::process::ExitCode;

fn main() -> ExitCode {
    let Some(path) = std::env::args_os().nth(1).map(PathBuf::from) else {
        eprintln!("usage: convert FILE");
        return ExitCode::from(2);
    };
    match altomo_io::convert(&path) {
        Ok(converted) => print!("{}", converted.toml),
        Err(error) => {
            eprintln!("error: {error}");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}
