//! The native module of the altomo Python package.
