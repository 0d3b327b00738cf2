//! Results for people: a short table for the terminal, and the report.

mod budget;
mod closed_loop;
mod filter;
mod images;
mod joint;
mod mirrors;
mod night;
mod parts;
mod profile;
mod reconstructor;
mod reduce;
mod register;
mod report;
mod summary;
mod winds;

pub(crate) use self::report::Report;
pub(crate) use self::summary::Present;
