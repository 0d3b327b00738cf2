//! Ctrl-C and `kill`, turned into a request to stop that the work can honour tidily.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};

/// The signal that has come, or zero.
#[derive(Default)]
pub(crate) struct Interruption(Arc<AtomicUsize>);

impl Interruption {
    /// Notes the signals from now on, in place of dying of them. A second Ctrl-C still ends the process.
    pub(crate) fn listen(&self) -> std::io::Result<()> {
        let is_repeated = Arc::new(AtomicBool::new(false));
        flag::register_conditional_default(SIGINT, Arc::clone(&is_repeated))?;
        flag::register(SIGINT, is_repeated)?;
        for signal in [SIGINT, SIGTERM] {
            flag::register_usize(signal, Arc::clone(&self.0), signal as usize)?;
        }
        Ok(())
    }

    pub(crate) fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed) != 0
    }

    /// Dies of the signal after all, which is what tells a shell's loop to stop too.
    pub(crate) fn pass_on(&self) {
        // If that fails, the caller goes on to an ordinary failure.
        let _ = low_level::emulate_default_handler(self.0.load(Ordering::Relaxed) as i32);
    }
}
