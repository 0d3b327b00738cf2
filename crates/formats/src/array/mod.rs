//! Arrays of real numbers in NPY, NPZ, FITS and delimited text.
//!
//! ```
//! use altomo_formats::array::{Array, ArrayWriter, Encoding, Locator, Precision};
//!
//! # let folder = tempfile::tempdir()?;
//! let path = folder.path().join("slopes.fits");
//! let mut writer = ArrayWriter::create(&path, &[2, 2], Encoding::Fits, Precision::Single, "arcsec")?;
//! writer.write(&[0.5, 1.0, 1.5, 2.0])?;
//! writer.finish()?;
//!
//! let array = Array::read(&Locator::parse(&path))?;
//! assert_eq!(array.shape, [2, 2]);
//! assert_eq!(array.values, [0.5, 1.0, 1.5, 2.0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod element;
pub(crate) mod fits;
mod fortran;
pub mod limits;
mod locator;
mod npy;
mod npz;
mod open;
mod reader;
mod refusal;
mod samples;
mod stream;
mod writer;

pub use fits::{Keywords, zenith_angle_deg};
pub use locator::Locator;
pub(crate) use open::is_binary;
pub use reader::{Array, ArrayReader};
pub(crate) use samples::{StoredArray, Values};
pub use writer::{ArrayWriter, Encoding, Keyword, Precision};
