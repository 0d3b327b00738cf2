//! A night's warnings, each kind said once.

use std::collections::HashMap;

use crate::words::counted;

/// The first of the warnings that differ only in their numbers, with how many more there were.
pub(super) fn digest(warnings: impl Iterator<Item = String>) -> Vec<String> {
    let mut firsts = Vec::<(String, usize)>::new();
    let mut places = HashMap::new();
    for warning in warnings {
        let kind: String = warning.chars().filter(|character| character.is_alphabetic()).collect();
        let place = *places.entry(kind).or_insert(firsts.len());
        match firsts.get_mut(place) {
            Some((_, more)) => *more += 1,
            None => firsts.push((warning, 0)),
        }
    }
    let line = |(first, more): (String, usize)| match more {
        0 => first,
        _ => format!("{first} (likewise in {})", counted(more, "later window")),
    };
    firsts.into_iter().map(line).collect()
}
