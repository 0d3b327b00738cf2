//! Which names each file of a crate takes from the others.
//!
//! A name belongs to the file that defines it, whatever re-exports it passes through. Method calls
//! are not followed, since that needs types.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::module::{Module, Segments};
use crate::sources::Sources;

/// For each file, the names that it takes from each other file.
pub type Imports = BTreeMap<PathBuf, BTreeMap<PathBuf, BTreeSet<String>>>;

/// The imports within the crate that starts at the file `root`.
pub fn of_crate(root: &Path, sources: &Sources) -> Result<Imports> {
    let mut tree = Tree(BTreeMap::new());
    tree.add(vec![], root, &parse(root, sources)?, root.parent().unwrap_or(root), sources)?;
    let mut imports = Imports::new();
    for (place, (file, module)) in &tree.0 {
        for found in module.mentioned.iter().flat_map(|path| tree.resolve(place, path, &mut vec![])) {
            if let Found::Item(home, name) = found
                && home != file
            {
                imports.entry(file.clone()).or_default().entry(home.into()).or_default().insert(name);
            }
        }
    }
    Ok(imports)
}

fn parse(file: &Path, sources: &Sources) -> Result<Vec<syn::Item>> {
    let text = sources.get(file).with_context(|| format!("{} is missing", file.display()))?;
    Ok(syn::parse_file(text).with_context(|| format!("cannot parse {}", file.display()))?.items)
}

/// A crate's modules and their files, by their paths from its root.
struct Tree(BTreeMap<Segments, (PathBuf, Module)>);

/// What a name stands for. One name may be both a module and a function.
enum Found<'a> {
    Module(Segments),
    Item(&'a Path, String),
}

impl Tree {
    /// Adds a module and its children, whose files are in `folder`.
    fn add(
        &mut self,
        place: Segments,
        file: &Path,
        items: &[syn::Item],
        folder: &Path,
        sources: &Sources,
    ) -> Result<()> {
        let module = Module::new(items);
        for child in &module.children {
            let name = child.ident.to_string();
            let folder = folder.join(&name);
            let place = [&place[..], &[name]].concat();
            if let Some((_, items)) = &child.content {
                self.add(place, file, items, &folder, sources)?;
            } else {
                let beside = folder.with_extension("rs");
                let file = if sources.contains_key(&beside) { beside } else { folder.join("mod.rs") };
                self.add(place, &file, &parse(&file, sources)?, &folder, sources)?;
            }
        }
        self.0.insert(place, (file.into(), module));
        Ok(())
    }

    /// What a path means in the module at `place`; nothing if it leads out of the crate.
    fn resolve(&self, place: &[String], path: &[String], open: &mut Vec<Segments>) -> Vec<Found<'_>> {
        let Some((name, rest)) = path.split_first() else { return vec![] };
        let found = self.look_up(place, name, open);
        let inner = found.iter().find_map(|found| match found {
            Found::Module(inner) if !rest.is_empty() => Some(inner),
            _ => None,
        });
        match inner {
            Some(inner) => self.resolve(inner, rest, open),
            // Only a type has names inside it, so this is another crate, named like a function of ours.
            None if !rest.is_empty() && name.starts_with(char::is_lowercase) => vec![],
            None => found,
        }
    }

    /// `open` holds the look-ups under way, since globs and aliases can lead back to themselves.
    fn look_up(&self, place: &[String], name: &str, open: &mut Vec<Segments>) -> Vec<Found<'_>> {
        let full = [place, &[name.into()]].concat();
        let mut found = match name {
            "crate" => return vec![Found::Module(vec![])],
            "self" => return vec![Found::Module(place.into())],
            "super" => return vec![Found::Module(place[..place.len().saturating_sub(1)].into())],
            _ => Vec::from_iter(self.0.contains_key(&full).then(|| Found::Module(full.clone()))),
        };
        if open.contains(&full) {
            return found;
        }
        open.push(full);
        let (file, module) = &self.0[place];
        found.extend(module.defined.contains(name).then(|| Found::Item(file, name.into())));
        let behind =
            |name| module.aliases.iter().filter(move |(alias, _)| alias == name).map(|(_, path)| path);
        found.extend(behind(name).flat_map(|path| self.resolve(place, path, open)));
        if found.is_empty() && behind(name).next().is_none() {
            for glob in behind("*") {
                if let Some(Found::Module(inner)) = self.resolve(place, glob, open).first() {
                    found.extend(self.look_up(inner, name, open));
                }
            }
        }
        open.pop();
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn imports(files: &[(&str, &str)]) -> Vec<String> {
        let sources = files.iter().map(|&(path, text)| (path.into(), text.into())).collect();
        let mut lines = vec![];
        for (file, used) in of_crate(Path::new("lib.rs"), &sources).unwrap() {
            for (home, names) in used {
                lines
                    .extend(names.iter().map(|name| format!("{} {name} {}", file.display(), home.display())));
            }
        }
        lines
    }

    #[test]
    fn a_re_export_leads_to_the_definition_and_is_no_import() {
        let found = imports(&[
            ("lib.rs", "mod a; mod b; pub use b::Star as Beacon;"),
            ("a.rs", "use crate::Beacon; use std::fmt;"),
            ("b/mod.rs", "mod c; pub(crate) use c::*;"),
            ("b/c.rs", "pub struct Star;"),
        ]);
        assert_eq!(found, ["a.rs Star b/c.rs"]);
    }

    #[test]
    fn a_re_export_that_is_also_used_is_an_import() {
        let found = imports(&[
            ("lib.rs", "mod fit; pub use fit::{fit, solve}; struct Plan; fn f(solve: u8) { fit(solve) }"),
            ("fit.rs", "use super::*; pub fn fit(plan: Plan) {} pub fn solve() {}"),
        ]);
        assert_eq!(found, ["fit.rs Plan lib.rs", "lib.rs fit fit.rs"]);
    }

    #[test]
    fn paths_are_found_in_code_and_in_macros() {
        let found = imports(&[
            ("lib.rs", "mod a; mod b;"),
            ("a.rs", "use super::b::{self}; fn f() { crate::b::Star::new(); vec![b::R0, x.g]; }"),
            ("b.rs", "pub struct Star; pub const R0: f64 = 0.1; pub fn g() {}"),
        ]);
        assert_eq!(found, ["a.rs R0 b.rs", "a.rs Star b.rs"]);
    }

    #[test]
    fn unit_tests_are_left_out() {
        let found = imports(&[
            ("lib.rs", "mod a; struct Star; #[cfg(test)] mod tests;"),
            ("a.rs", "#[cfg(test)] mod tests { use crate::Star; } mod inner { use crate::a::X; } struct X;"),
        ]);
        assert!(found.is_empty(), "{found:?}");
    }
}
