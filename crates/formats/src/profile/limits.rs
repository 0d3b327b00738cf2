//! Limits on profile, series and pointing files. Each is far above real use.

/// The size of a table, in bytes: over 100,000 Stereo-SCIDAR profiles.
pub const MAX_FILE_BYTES: u64 = 256 << 20;

/// The size of a JSON or MAOS file, in bytes. These are held in memory whole.
pub const MAX_DOCUMENT_BYTES: usize = 32 << 20;

/// The layers of one profile. A balloon sounding has a few thousand.
pub const MAX_LAYERS: usize = 100_000;

/// The rows of a series or of a pointing file.
pub const MAX_ROWS: usize = 1_000_000;

/// The strengths of a series, rows times heights.
pub const MAX_VALUES: usize = 25_000_000;

/// The height of a layer, in metres. Optical turbulence ends near 30 km.
pub const MAX_HEIGHT_M: f64 = 100_000.0;
