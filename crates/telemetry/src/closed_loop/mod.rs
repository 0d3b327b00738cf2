//! Pseudo-open-loop measurements: `open[t] = data[t] − interaction · commands[t − delay]`.
//!
//! Each file brings its own loop, and the system's `[loop]` keys take precedence. `t` is the frame's
//! number, so a gap in either series costs only the frames whose commands fall into it.

mod commands;
mod discovery;
mod feedback;
mod interaction;
mod mirror_loop;

pub(crate) use self::discovery::loops;
pub(crate) use self::feedback::{Feedback, SAMPLE_FRAMES};
pub use self::interaction::read_interaction;
pub(crate) use self::interaction::{Interactions, Pairing, Versions};
pub(crate) use self::mirror_loop::{CommandStream, MirrorLoop, lead_in};
