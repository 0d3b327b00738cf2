//! What was assumed, changed or passed over in reading a file.

use std::path::Path;

use crate::fault::Fault;

/// How many lines that were passed over are named, each in its own warning.
const NAMED_LINES: usize = 5;

#[derive(Default)]
pub(super) struct Warnings {
    pub remarks: Vec<Fault>,
    /// The first lines that were passed over, each with its reason.
    pub passed_over: Vec<Fault>,
    more_passed_over: usize,
}

impl Warnings {
    /// Adds a remark, once.
    pub fn add(&mut self, line: impl Into<Option<usize>>, remark: impl ToString) {
        let remark = Fault::at(line, remark);
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    pub fn pass_over(&mut self, line: impl Into<Option<usize>>, reason: impl ToString) {
        if self.passed_over.len() < NAMED_LINES {
            self.passed_over.push(Fault::at(line, reason));
        } else {
            self.more_passed_over += 1;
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

    /// The warnings in words, placed as errors are.
    pub fn in_file(mut self, path: &Path) -> Vec<String> {
        for Fault { line, cause } in self.passed_over {
            self.remarks.push(Fault::at(line, format!("passed over, because {cause}")));
        }
        if self.more_passed_over > 0 {
            self.remarks.push(format!("{} more lines were passed over", self.more_passed_over).into());
        }
        self.remarks.into_iter().map(|remark| remark.in_file(path).to_string()).collect()
    }
}
