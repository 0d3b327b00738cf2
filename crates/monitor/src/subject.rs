//! What is examined.

use std::ops::Range;

use altomo_io::SystemFile;
use altomo_telemetry::Record;
use altomo_tomography::System;

/// Some frames of a record, and the system that took them.
#[derive(Clone)]
pub struct Subject<'a> {
    /// The system's file.
    pub file: &'a SystemFile,
    /// The system, as the telescope pointed during the frames.
    pub optics: &'a System,
    /// Whether the user has overridden that pointing.
    pub is_pointed: bool,
    /// The record that holds the frames.
    pub record: &'a Record<'a>,
    /// The frames' indices in the record.
    pub frames: Range<usize>,
}

impl<'a> Subject<'a> {
    pub(crate) fn new(
        system: &'a altomo_system::System,
        record: &'a Record<'a>,
        frames: Range<usize>,
    ) -> Self {
        Self {
            file: system.file(),
            optics: system.optics(),
            is_pointed: system.extras().is_pointed,
            record,
            frames,
        }
    }

    pub(crate) fn is_closed_loop(&self) -> bool {
        self.record.is_closed_loop(&self.frames)
    }
}
