//! What each library crate may use, and what it must have.

use std::io::Result;
use std::path::Path;

use crate::sources::Sources;

/// Each library crate, and the workspace's crates that it may use.
const USES: [(&str, &[&str]); 16] = [
    ("numerics", &[]),
    ("geometry", &["numerics"]),
    ("turbulence", &["numerics"]),
    ("solvers", &["numerics"]),
    ("eval", &["numerics", "geometry", "turbulence"]),
    ("tomography", &["numerics", "geometry", "turbulence", "solvers", "eval"]),
    ("profiling", &["numerics", "geometry", "turbulence", "solvers", "tomography"]),
    ("reduction", &["numerics", "geometry", "turbulence", "solvers", "tomography"]),
    ("kalman", &["numerics", "geometry", "turbulence", "tomography"]),
    ("control", &["numerics", "geometry", "turbulence", "eval", "tomography", "kalman"]),
    ("formats", &[]),
    ("io", &["formats", "geometry", "turbulence"]),
    ("telemetry", &["numerics", "geometry", "tomography", "formats", "io"]),
    (
        "system",
        &[
            "numerics",
            "geometry",
            "turbulence",
            "solvers",
            "eval",
            "tomography",
            "control",
            "formats",
            "io",
            "telemetry",
            "report",
        ],
    ),
    (
        "monitor",
        &[
            "numerics",
            "geometry",
            "turbulence",
            "eval",
            "tomography",
            "profiling",
            "reduction",
            "control",
            "formats",
            "system",
            "io",
            "telemetry",
            "report",
        ],
    ),
    ("report", &[]),
];

/// The crates that may open files.
const READERS: [&str; 3] = ["formats", "io", "telemetry"];
const FILES: [&str; 2] = ["std::fs", "File::"];
/// Printing, global state, the clock and unseeded randomness.
const SIDE_EFFECTS: [&str; 7] =
    ["println!", "print!", "dbg!", "static mut", "thread_local!", "Instant::now", "rand::rng"];

/// Every breach of these rules.
pub fn breaches(sources: &Sources) -> Result<Vec<String>> {
    let mut breaches = vec![];
    for (name, allowed) in USES {
        let folder = Path::new("crates").join(name);
        let manifest = std::fs::read_to_string(folder.join("Cargo.toml"))?;
        breaches.extend(
            dependencies(&manifest)
                .filter(|used| !allowed.contains(used))
                .map(|used| format!("{name} must not use {used}")),
        );
        if !folder.join("examples").read_dir().is_ok_and(|mut examples| examples.next().is_some()) {
            breaches.push(format!("{name} has no example"));
        }
        let forbidden =
            [SIDE_EFFECTS.as_slice(), if READERS.contains(&name) { &[] } else { &FILES }].concat();
        for (path, text) in sources.iter().filter(|(path, _)| path.starts_with(folder.join("src"))) {
            breaches.extend(
                mentions(text, &forbidden)
                    .map(|(line, word)| format!("{}:{line}: {name} must not use `{word}`", path.display())),
            );
        }
    }
    Ok(breaches)
}

/// The workspace's crates that a manifest depends on, tests aside.
fn dependencies(manifest: &str) -> impl Iterator<Item = &str> {
    let table = manifest
        .lines()
        .skip_while(|line| *line != "[dependencies]")
        .skip(1)
        .take_while(|line| !line.starts_with('['));
    table.filter_map(|line| line.strip_prefix("altomo-")?.split(['.', ' ']).next())
}

/// The lines, outside comments and unit tests, that hold any of some words.
fn mentions<'a>(source: &'a str, words: &'a [&str]) -> impl Iterator<Item = (usize, &'a str)> {
    let code = (1..)
        .zip(source.lines())
        .take_while(|(_, line)| *line != "#[cfg(test)]")
        .filter(|(_, line)| !line.trim_start().starts_with("//"));
    code.filter_map(|(number, line)| {
        words.iter().find(|word| line.contains(**word)).map(|word| (number, *word))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn breaches_are_found_outside_comments_and_tests() {
        let source = "// println!\nfn f() { println!(); }\n#[cfg(test)]\nfn g() { dbg!(); }";
        assert_eq!(mentions(source, &SIDE_EFFECTS).collect::<Vec<_>>(), [(2, "println!")]);
        let manifest = "[dependencies]\naltomo-io.workspace = true\nrayon = \"1\"\n[dev-dependencies]\naltomo-eval = \"1\"";
        assert_eq!(dependencies(manifest).collect::<Vec<_>>(), ["io"]);
    }
}
