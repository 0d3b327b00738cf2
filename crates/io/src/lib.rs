//! The altomo system file, its presets, and other tools' instrument files.
//!
//! [`load()`] turns a system file into a [`SystemFile`]: plain, validated data in the file's own units,
//! with every default filled in. Nothing here computes with turbulence; the few formulas and profiles
//! that a file may call on come from the caller, through [`Sites`].
//!
//! [`presets()`] lists the built-in system files, and [`convert()`] writes one from another tool's file.

mod axes;
mod convert;
mod document;
mod index_map;
mod load;
mod mask;
mod presets;
mod resolve;
mod sites;
mod suggest;
mod system;
mod text;

pub use altomo_formats::FileError;
pub use axes::Axes;
pub use convert::{Converted, convert, convert_with};
pub use load::{Loaded, Overrides, Source, load};
pub use mask::Mask;
pub use presets::{Preset, preset, presets};
pub use sites::{SiteProfile, Sites};
pub use system::{
    Atmosphere, Commands, FORMAT, Kind, Layers, Loop, LoopKeys, Mirror, Model, Modes, Order, Science, Star,
    SystemFile, Telescope,
};
