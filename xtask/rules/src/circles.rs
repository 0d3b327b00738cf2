//! No files of a crate import each other in a circle.

use std::collections::{BTreeSet, VecDeque};
use std::path::PathBuf;

use crate::imports::Imports;

/// The shortest circle through each import that lies on one, with the names that make it.
pub fn breaches(imports: &Imports) -> Vec<String> {
    let pairs = imports.iter().flat_map(|(file, used)| used.keys().map(move |other| (file, other)));
    let circles: BTreeSet<_> = pairs
        .filter_map(|(file, other)| shortest_way(imports, other, file))
        .map(|mut circle| {
            // The same circle is found from each of its files.
            let first = (0..circle.len()).min_by_key(|&place| circle[place]).unwrap_or(0);
            circle.rotate_left(first);
            (circle.len(), circle)
        })
        .collect();
    circles.iter().map(|(_, circle)| describe(imports, circle)).collect()
}

/// The files from `start` to `end`, each of which imports the next.
fn shortest_way<'a>(imports: &'a Imports, start: &'a PathBuf, end: &PathBuf) -> Option<Vec<&'a PathBuf>> {
    let mut seen = BTreeSet::from([start]);
    let mut ways = VecDeque::from([vec![start]]);
    while let Some(way) = ways.pop_front() {
        let last = *way.last()?;
        if last == end {
            return Some(way);
        }
        let onward = imports.get(last).into_iter().flat_map(|used| used.keys());
        ways.extend(onward.filter(|next| seen.insert(next)).map(|next| [&way[..], &[next]].concat()));
    }
    None
}

fn describe(imports: &Imports, circle: &[&PathBuf]) -> String {
    let steps = circle.iter().zip(circle.iter().cycle().skip(1)).map(|(&file, &next)| {
        let names: Vec<&str> = imports[file][next].iter().map(String::as_str).collect();
        format!("\n    {} takes {} from {}", file.display(), names.join(", "), next.display())
    });
    format!("{} files import each other in a circle:{}", circle.len(), steps.collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn circles(steps: &[(&str, &str)]) -> Vec<String> {
        let mut imports = Imports::new();
        for (file, other) in steps {
            imports.entry(file.into()).or_default().insert(other.into(), [other.to_uppercase()].into());
        }
        breaches(&imports)
    }

    #[test]
    fn two_ways_to_one_file_are_no_circle() {
        assert!(circles(&[("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")]).is_empty());
    }

    #[test]
    fn each_circle_is_told_once_with_its_names() {
        let found = circles(&[("a", "b"), ("b", "c"), ("c", "a"), ("c", "d"), ("d", "c"), ("e", "a")]);
        assert_eq!(found.len(), 2);
        assert!(found[0].ends_with("circle:\n    c takes D from d\n    d takes C from c"));
        assert!(found[1].ends_with("a takes B from b\n    b takes C from c\n    c takes A from a"));
    }
}
