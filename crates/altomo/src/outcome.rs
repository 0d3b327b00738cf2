//! A command's result, in each form that a front shows.

use std::fmt;
use std::ops::Deref;

use altomo_io::SystemFile;
use altomo_report::Page;
use serde::Serialize;
use serde_json::Value;

use crate::job::{Call, Job};
use crate::present::{self, Present};

/// The version of the JSON documents.
const FORMAT: u32 = 1;

/// An array that a command gives, in C order.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Array {
    /// The stem of the file that `--out` writes it to.
    pub name: String,
    /// Its lengths, slowest axis first.
    pub shape: Vec<usize>,
    /// Its unit.
    pub unit: String,
    /// Its values.
    pub values: Vec<f64>,
}

/// A result with its warnings and its provenance. It dereferences to the result, displays as a
/// short table, and serialises as the command's JSON.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome<T> {
    format: u32,
    /// What the user should know before trusting the result.
    pub warnings: Vec<String>,
    /// The command's own result.
    #[serde(flatten)]
    pub result: T,
    settings: Value,
    system: SystemFile,
    /// The arrays, if the job [kept](crate::Job::keep_arrays) them.
    #[serde(skip)]
    pub arrays: Vec<Array>,
    #[serde(skip)]
    table: String,
    #[serde(skip)]
    page: Page,
}

impl<T> Outcome<T> {
    pub(crate) fn new<Options: Serialize>(
        call: &Call<Options>,
        job: &Job,
        result: T,
        warnings: Vec<String>,
        arrays: Vec<Array>,
    ) -> Self
    where
        T: Present,
    {
        let settings = serde_json::to_value(call.options).unwrap_or_default();
        let (table, page) = present::both(&result, call, job, &settings, &warnings);
        Self {
            format: FORMAT,
            warnings,
            result,
            settings,
            system: call.system.file.clone(),
            arrays,
            table,
            page,
        }
    }

    pub(crate) fn page(&self) -> &Page {
        &self.page
    }

    /// The report, as one self-contained page.
    pub fn html(&self) -> String {
        self.page.html()
    }

    /// The report, to be put inside another page such as a notebook.
    pub fn html_fragment(&self) -> String {
        self.page.fragment()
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
        formatter.write_str(&self.table)
    }
}
