//! Arrays, turbulence profiles and telemetry in the file formats that observatories use.

mod error;

pub use error::FileError;
