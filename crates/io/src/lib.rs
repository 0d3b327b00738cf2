//! The altomo system file, its presets, and other tools' instrument files.
