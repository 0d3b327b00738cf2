//! What was assumed, changed or skipped in reading a file.

use std::path::Path;

use crate::fault::Fault;

/// How many lines that were skipped are named, each in its own warning.
const NAMED_LINES: usize = 5;

#[derive(Default)]
pub(super) struct Warnings {
    pub remarks: Vec<Fault>,
    /// The first lines that were skipped, each with its reason.
    pub skipped: Vec<Fault>,
    more_skipped: usize,
}

impl Warnings {
    /// Adds a remark, once.
    pub fn add(&mut self, line: impl Into<Option<usize>>, remark: impl ToString) {
        let remark = Fault::at(line, remark);
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    pub fn skip(&mut self, line: impl Into<Option<usize>>, reason: impl ToString) {
        if self.skipped.len() < NAMED_LINES {
            self.skipped.push(Fault::at(line, reason));
        } else {
            self.more_skipped += 1;
        }
    }

    /// Names the columns that were not used, if there are any.
    pub fn unused<'a>(&mut self, line: impl Into<Option<usize>>, names: impl Iterator<Item = &'a str>) {
        // A nameless column holds the row numbers of pandas, and `profile.csv` has its own error bars.
        let is_telling =
            |name: &&str| !["", "fraction_error", "height_error_m", "wind_error_m_s"].contains(name);
        let quoted: Vec<String> = names.filter(is_telling).map(|name| format!("`{name}`")).collect();
        if !quoted.is_empty() {
            let verb = if quoted.len() == 1 { "is" } else { "are" };
            self.add(line, format!("{} {verb} not used", quoted.join(", ")));
        }
    }

    /// The warnings in words, each with its file and line.
    pub fn in_file(mut self, path: &Path) -> Vec<String> {
        for Fault { line, cause } in self.skipped {
            self.remarks.push(Fault::at(line, format!("skipped, because {cause}")));
        }
        if self.more_skipped > 0 {
            self.remarks.push(format!("{} more lines were skipped", self.more_skipped).into());
        }
        self.remarks.into_iter().map(|remark| remark.in_file(path).to_string()).collect()
    }
}
