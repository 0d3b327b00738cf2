//! The few turbulent layers that leave a telescope the least tomographic error.
