//! SVG plots, tables and self-contained HTML reports.
