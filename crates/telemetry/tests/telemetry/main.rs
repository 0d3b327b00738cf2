//! Reading and screening, against frames whose contents and faults are known.

mod clocks;
mod closed_loop;
mod layouts;
mod screening;
mod support;
