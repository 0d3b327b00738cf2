//! The largest arrays and headers that are read. Each is far above real use.

/// Values in a streamed array: 4 TB in single precision, where a night of telemetry is tens of GB.
pub const MAX_STREAMED_VALUES: u64 = 1 << 40;

/// Values in an [`Array`](super::Array), which holds them all in memory: 2 GiB.
pub const MAX_WHOLE_VALUES: usize = 1 << 28;

/// Axes of an array.
pub const MAX_AXES: usize = 32;

/// Bytes in the header of an NPY array. NumPy itself stops at this size.
pub const MAX_NPY_HEADER_BYTES: usize = 10_000;

/// Bytes in all the headers of one FITS file: some 400,000 cards, or 11,000 extensions.
pub const MAX_FITS_HEADER_BYTES: usize = 32 << 20;

/// Rows of a variable-length FITS column, each of which takes 8 bytes of memory.
pub const MAX_VARIABLE_LENGTH_ROWS: usize = 1 << 25;

/// Bytes of memory for one of the tables that describe the instrument in an AOT file.
pub const MAX_DESCRIPTION_BYTES: usize = 16 << 20;

/// Rows of each table of an AOT file: its sensors, sources, correctors or loops.
pub const MAX_AOT_ROWS: usize = 256;

/// Subapertures across a sensor of an AOT file.
pub const MAX_AOT_SAMPLES: usize = 512;
