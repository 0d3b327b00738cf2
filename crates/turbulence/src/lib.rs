//! Turbulence profiles, the von Karman covariance and phase screens.
