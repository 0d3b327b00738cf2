//! Pupils, guide stars, wavefront sensors, mirrors and their projection through turbulent layers.
