//! Findings and verdicts, for simulated slopes with faults of known kind and size.

mod closed_loop;
mod corrections;
mod sensors;
mod support;
mod verdicts;
