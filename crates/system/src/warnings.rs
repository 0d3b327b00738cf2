//! The warnings that some work gives its user.

/// Warnings in the order in which they arose. A repeated one is kept once.
#[derive(Clone, Debug, Default)]
pub struct Warnings(Vec<String>);

impl Warnings {
    /// Adds a warning, unless it is there already.
    pub fn push(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if !self.0.contains(&warning) {
            self.0.push(warning);
        }
    }

    /// Adds each of some warnings that is not there already.
    pub fn extend(&mut self, warnings: impl IntoIterator<Item: Into<String>>) {
        warnings.into_iter().for_each(|warning| self.push(warning));
    }
}

impl From<Warnings> for Vec<String> {
    fn from(warnings: Warnings) -> Self {
        warnings.0
    }
}
