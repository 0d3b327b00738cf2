//! Automation for the altomo workspace.
