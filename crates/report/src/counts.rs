//! Counts in sentences.

/// A count with its noun, as in "1 layer" and "3 layers".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// "was" for a count of one, and otherwise "were".
pub fn were(count: usize) -> &'static str {
    if count == 1 { "was" } else { "were" }
}
