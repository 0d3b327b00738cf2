//! Where each value of a converted AOT file came from.

use crate::convert::draft::Draft;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Origin {
    File,
    /// Worked out from the file's timestamps.
    Clock,
    /// The preset of this name.
    Preset(&'static str),
    Assumed,
}

impl Origin {
    /// Lists `key` in the note on this origin, if it needs one, and returns the comment for its line.
    pub(super) fn credit(self, key: &str, draft: &mut Draft) -> String {
        match self {
            Self::File => String::new(),
            Self::Clock => "from the timestamps".to_owned(),
            Self::Preset(name) => {
                draft.tally(format!("Not in the file, so taken from the preset `{name}`"), key);
                format!("from the preset `{name}`")
            }
            Self::Assumed => {
                draft.tally("Not in the file, so assumed", key);
                "assumed".to_owned()
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Sourced<T> {
    pub value: T,
    pub origin: Origin,
}

impl<T> Sourced<T> {
    /// What the file states, if it does.
    pub(super) fn stated(value: Option<T>) -> Option<Self> {
        value.map(|value| Self { value, origin: Origin::File })
    }

    pub(super) fn assumed(value: T) -> Self {
        Self { value, origin: Origin::Assumed }
    }
}

impl Sourced<f64> {
    pub(super) fn write(&self, key: &str, draft: &mut Draft) {
        let source = self.origin.credit(key, draft);
        draft.number(key, self.value, &source);
    }
}
