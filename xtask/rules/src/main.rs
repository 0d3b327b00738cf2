//! The rules of `docs/architecture.md`, checked against the workspace in the current folder.

mod bindings;
mod circles;
mod imports;
mod layers;
mod module;
mod sources;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::sources::Sources;

fn main() -> Result<()> {
    ensure!(Path::new("crates").is_dir(), "run this from the root of the workspace");
    let sources = sources::read(&["crates", "xtask", "benches"])?;
    let mut breaches = layers::breaches(&sources)?;
    for root in sources.keys().filter(|path| path.ends_with("src/lib.rs") || path.ends_with("src/main.rs")) {
        breaches.extend(circles::breaches(&imports::of_crate(root, &sources)?));
    }
    breaches.extend(paired_bindings(&sources)?);
    ensure!(breaches.is_empty(), "the architecture's rules are broken:\n{}", breaches.join("\n"));
    println!("The rules hold in {} files.", sources.len());
    Ok(())
}

fn paired_bindings(sources: &Sources) -> Result<Vec<String>> {
    let mut breaches = vec![];
    for (path, text) in sources {
        let lines = bindings::paired(text).with_context(|| format!("cannot parse {}", path.display()))?;
        breaches.extend(lines.iter().map(|line| format!("{}:{line}: bind one thing a line", path.display())));
    }
    Ok(breaches)
}
