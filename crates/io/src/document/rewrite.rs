//! A document written back into the text that it was read from, comments and all.

use altomo_formats::array::Locator;
use toml_edit::{ArrayOfTables, DocumentMut, InlineTable, Item, RawString, Table, TableLike};

use super::{Document, Entry, Section, schema};
use crate::Result;

impl Document {
    /// The document's `text` with every override written in. Paths become absolute, so that it can be saved anywhere.
    pub fn rewritten(&self, text: &str) -> Result<String> {
        let mut file: DocumentMut = text.parse().map_err(|error| self.origin.error(error))?;
        for name in schema::TABLES {
            let sections = self.tables[name].iter().enumerate();
            for (index, section) in sections.filter(|(_, section)| section.is_given()) {
                let table =
                    table_of(&mut file, name, index).ok_or_else(|| section.origin.error("is no table"))?;
                section.write_into(table)?;
            }
        }
        Ok(file.to_string())
    }
}

/// One of the tables of a name, which is added if the file lacks it.
fn table_of<'a>(file: &'a mut DocumentMut, name: &str, index: usize) -> Option<&'a mut dyn TableLike> {
    if !schema::repeats(name) {
        return file.entry(name).or_insert_with(toml_edit::table).as_table_like_mut();
    }
    let list = file.entry(name).or_insert(Item::ArrayOfTables(ArrayOfTables::new()));
    match list {
        Item::ArrayOfTables(tables) if index == tables.len() => tables.push(Table::new()),
        Item::Value(toml_edit::Value::Array(tables)) if index == tables.len() => {
            tables.push(InlineTable::new())
        }
        _ => {}
    }
    list.get_mut(index)?.as_table_like_mut()
}

impl Section {
    fn write_into(&self, table: &mut dyn TableLike) -> Result<()> {
        let gone: Vec<String> =
            table.iter().map(|(key, _)| key.to_owned()).filter(|key| self.get(key).is_none()).collect();
        let orphans: String = gone.iter().map(|key| removed(table, key)).collect();
        for (key, entry) in self.entries() {
            let overridden = entry.is_from_command_line().then(|| entry.value.clone());
            let Some(value) = absolute(key, entry).or(overridden) else { continue };
            let mut value: toml_edit::Value =
                value.to_string().parse().map_err(|error| entry.error(error))?;
            match table.get_mut(key).and_then(Item::as_value_mut) {
                Some(old) => {
                    *value.decor_mut() = old.decor().clone();
                    *old = value;
                }
                None => drop(table.insert(key, Item::Value(value))),
            }
        }
        if let Some((mut key, _)) = table.iter_mut().next().filter(|_| !orphans.is_empty()) {
            let prefix = orphans + comments(key.leaf_decor().prefix());
            key.leaf_decor_mut().set_prefix(prefix);
        }
        Ok(())
    }
}

fn comments(decor: Option<&RawString>) -> &str {
    decor.and_then(RawString::as_str).filter(|text| text.contains('#')).unwrap_or("")
}

/// Takes a key out, and gives the comments above it and beside it, as whole lines.
fn removed(table: &mut dyn TableLike, key: &str) -> String {
    let above = comments(table.key(key).and_then(|key| key.leaf_decor().prefix())).to_owned();
    let item = table.remove(key).unwrap_or_default();
    match comments(item.as_value().and_then(|value| value.decor().suffix())).trim() {
        "" => above,
        beside => format!("{above}{beside} (of `{key}`, which is gone)\n"),
    }
}

/// The absolute path, if the entry is one. A site's name is not, nor is a part of each data file.
fn absolute(key: &str, entry: &Entry) -> Option<toml::Value> {
    let text = entry.value.as_str().filter(|_| schema::PATHS.contains(&key))?;
    let path = entry.path().ok()?;
    let is_path =
        if key == "profile" { Locator::parse(&path).path().is_file() } else { !text.starts_with('[') };
    is_path.then(|| path.to_string_lossy().into_owned().into())
}
