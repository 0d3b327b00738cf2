//! Arrays, turbulence profiles and telemetry in the file formats that observatories use.

pub mod aot;
pub mod array;
mod clock;
mod compass;
mod error;
mod fault;
pub mod output;
mod pending;
pub mod profile;
pub mod quote;
mod text;

pub use clock::Clock;
pub use error::FileError;
pub use text::decode_text;

type Result<T, Error = FileError> = std::result::Result<T, Error>;
