//! The crate as its callers see it.

mod aot;
mod common;
mod conversion;
mod defaults;
mod files;
mod instruments;
mod mutation;
mod overrides;
mod presets;
mod refusals;
