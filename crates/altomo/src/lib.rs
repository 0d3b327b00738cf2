//! Atmospheric tomography for adaptive optics: where the turbulence is, which layers to model, and what error is left.
