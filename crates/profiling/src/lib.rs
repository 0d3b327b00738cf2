//! Turbulence profiles from wavefront-sensor telemetry, by maximum likelihood.
