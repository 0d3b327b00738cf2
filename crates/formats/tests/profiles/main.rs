//! Profiles, series, pointing logs and text matrices, read as a user of the crate reads them.

mod arrays;
mod documents;
mod limits;
mod matrices;
mod mutation;
mod pointing;
mod samples;
mod saved;
mod series;
mod support;
mod tables;
