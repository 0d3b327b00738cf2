//! What a measured profile's own file says against it.

use std::collections::BTreeSet;
use std::path::Path;

use super::warning;

const DISTRUSTING: [&str; 2] = ["doubtful", "unusable"];

/// The verdicts short of good that a file holds.
#[derive(Default)]
pub(super) struct Verdicts(BTreeSet<&'static str>);

impl Verdicts {
    pub fn add(&mut self, verdict: &str) {
        self.0.extend(DISTRUSTING.into_iter().find(|word| verdict.eq_ignore_ascii_case(word)));
    }

    pub fn warnings(&self, path: &Path) -> impl Iterator<Item = String> {
        self.0.iter().map(move |verdict| {
            let remark = format!(
                "it holds a profile whose verdict is \"{verdict}\", so what is made from it may be wrong; \
                 see the warnings of that measurement"
            );
            warning(path, None, remark)
        })
    }
}
