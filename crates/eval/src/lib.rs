//! Strehl ratios and relative errors of wavefront estimates over a field.
