//! Arrays, turbulence profiles and telemetry in the file formats that observatories use.

pub mod aot;
pub mod array;
mod clock;
mod error;
pub mod output;
pub mod profile;
mod text;

pub use clock::Clock;
pub use error::FileError;
