//! What one experiment adds to the page.

use altomo_report::{Figure, Table};

use super::claim::Claim;

#[derive(Default)]
pub struct Findings {
    /// What was run, and on how many draws.
    pub method: String,
    pub figures: Vec<Figure>,
    /// Each with the stem of its CSV file.
    pub tables: Vec<(&'static str, Table)>,
    /// Tables too long for the page, which go to their CSV files alone.
    pub numbers: Vec<(&'static str, Table)>,
    pub claims: Vec<Claim>,
}
