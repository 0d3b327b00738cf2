//! The `altomo` command, run as a user runs it.
#![cfg(unix)]

mod closed_loop;
mod documents;
mod faults;
mod follow;
mod joint;
mod layouts;
mod matrices;
mod memory;
mod night;
mod outputs;
mod reference;
mod refusals;
mod reports;
mod support;
