//! Tests of `altomo-reduction`, in one binary.

mod compression;
mod search;
mod sparse;
mod systems;
