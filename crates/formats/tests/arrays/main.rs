//! Arrays, AOT files and outputs, through the public interface.

mod aot;
mod clocks;
mod collection;
mod damage;
mod output;
mod reading;
mod support;
