//! The altomo command: atmospheric tomography for adaptive optics.
