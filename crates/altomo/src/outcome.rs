//! A command's result, in each form that a front shows.

use std::fmt;
use std::ops::Deref;

use altomo_formats::output::Listing;
use altomo_io::SystemFile;
use altomo_report::Page;
use altomo_system::PlanStep;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::Array;
use crate::present::Report;

/// A command's result, with its warnings and its provenance.
///
/// In Rust it dereferences to the result, displays as a short table, and serialises as the command's JSON.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Outcome<T> {
    /// The version of the JSON document.
    pub(crate) format: u32,
    /// What the user should know before trusting the result.
    pub warnings: Vec<String>,
    /// The command's own result.
    #[serde(flatten)]
    pub result: T,
    /// The numerical `form` that each `task` was done in.
    pub(crate) plan: Vec<PlanStep>,
    /// The files that altomo has written in the output folder, which a later result may replace.
    #[schemars(with = "Map<String, Value>")]
    pub(crate) files: Listing,
    /// The options, with every default filled in.
    #[schemars(with = "Map<String, Value>")]
    pub(crate) settings: Value,
    /// The system file, with every default filled in.
    #[schemars(with = "Map<String, Value>")]
    pub(crate) system: SystemFile,
    /// Each star's scale, if the data's own were used in place of the system file's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) data_scales: Option<Vec<f64>>,
    /// The arrays, if the job [kept](crate::Job::keep_arrays) them.
    #[serde(skip)]
    pub arrays: Vec<Array>,
    #[serde(skip)]
    pub(crate) report: Report<T>,
}

impl<T> Outcome<T> {
    pub(crate) fn page(&self) -> Page {
        self.report.page(&self.result, &self.warnings)
    }

    /// The report, as one self-contained page.
    pub fn html(&self) -> String {
        self.page().html()
    }

    /// The report, to be put inside another page such as a notebook.
    pub fn html_fragment(&self) -> String {
        self.page().fragment()
    }

    /// The JSON document that `--json` prints.
    pub fn json(&self) -> String
    where
        T: Serialize,
    {
        serde_json::to_string_pretty(self)
            .unwrap_or_else(|error| serde_json::json!({ "error": error.to_string() }).to_string())
            + "\n"
    }
}

impl<T> Deref for Outcome<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.result
    }
}

impl<T> fmt::Display for Outcome<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.report.summary.text())
    }
}
