//! The altomo system file, its presets, and other tools' instrument files.
//!
//! [`load()`] turns a system file into a [`SystemFile`]: plain, validated data in the file's own units,
//! with every default filled in. [`find_profile()`] looks up a turbulence profile: a file, or a published site.
//!
//! [`presets()`] lists the built-in system files, and [`convert()`] writes one from another tool's file.

mod axes;
mod control;
mod convert;
mod document;
mod index_map;
mod load;
mod mask;
mod noise;
mod presets;
mod profile;
mod resolve;
mod sensor;
mod series;
mod suggest;
mod system;
mod text;

pub use altomo_formats::FileError;
pub use axes::{Axes, Flip};
pub use control::{Control, Reconstruction, Scheme};
pub use convert::{Converted, convert, convert_with};
pub use load::{Loaded, Original, Overrides, Source, load};
pub use mask::Mask;
pub use noise::{Elongation, NoiseMap};
pub use presets::{Preset, preset, presets};
pub use profile::{PublishedSites, find_profile};
pub use sensor::{Kind, Modes, Order};
pub use series::Series;
pub use system::{
    Atmosphere, Commands, FORMAT, FitField, Layers, LoopKeys, Mirror, Model, Science, Star, SystemFile,
    Telescope,
};

type Result<T, Error = FileError> = std::result::Result<T, Error>;
