//! `--set table.key=value`.

use toml::Value;

use super::{Document, Origin, Section, schema};
use crate::Result;

impl Document {
    /// Applies one argument of `--set`.
    pub fn set(&mut self, argument: &str) -> Result<()> {
        let origin = Origin::Argument(argument.into());
        self.apply(argument, &origin).map_err(|cause| origin.error(cause))
    }

    fn apply(&mut self, argument: &str, origin: &Origin) -> Result<(), String> {
        const FORM: &str = "write it as table.key=value, such as atmosphere.r0_m=0.15 or star.2.x_arcsec=5";
        let (target, text) = argument.split_once('=').ok_or_else(|| format!("there is no `=`; {FORM}"))?;
        let (name, number, key) = match target.trim().split('.').collect::<Vec<_>>()[..] {
            [name, key] => (name, None, key),
            [name, number, key] => (name, Some(number), key),
            [name] => return Err(schema::table(name).err().unwrap_or_else(|| FORM.to_owned())),
            _ => return Err(FORM.to_owned()),
        };
        let name = schema::table(name)?;
        let key = schema::key(name, key)?;
        let value = value(key, text.trim());
        for table in self.chosen(name, number, origin)? {
            match &value {
                Some(value) => {
                    table.entries.retain(|other, _| !is_rival(name, key, other));
                    table.insert(key, value.clone(), origin.clone());
                }
                None => drop(table.entries.remove(key)),
            }
        }
        Ok(())
    }

    /// The tables that an argument addresses. The number after the last adds a star or a mirror.
    fn chosen(
        &mut self,
        name: &str,
        number: Option<&str>,
        origin: &Origin,
    ) -> Result<&mut [Section], String> {
        let tables = self.tables.get_mut(name).expect("a document has every table");
        let count = tables.len();
        match number.map(str::parse::<usize>) {
            None if count == 0 => Err(format!("the system has no {name}; add one with {name}.1.key=value")),
            None => Ok(tables),
            Some(_) if !schema::repeats(name) => {
                Err(format!("there is one [{name}]; write {name}.key=value"))
            }
            Some(Ok(number)) if (1..=count + 1).contains(&number) => {
                if number > count {
                    tables.push(Section::new(&format!("{name}.{number}"), origin.clone()));
                }
                Ok(&mut tables[number - 1..number])
            }
            Some(_) => {
                Err(format!("there is no such {name}; they are counted from 1, and the system has {count}"))
            }
        }
    }
}

/// Whether `other` says what `key` says in another way, and so gives way to it.
fn is_rival(table: &str, key: &str, other: &str) -> bool {
    let is_pair = |one, two| [key, other] == [one, two] || [key, other] == [two, one];
    match table {
        "atmosphere" if key == "profile" && schema::MOTION.contains(&other) => true,
        "atmosphere" => {
            is_pair("r0_m", "seeing_arcsec")
                || is_pair("profile", "heights_m")
                || is_pair("profile", "fractions")
        }
        "star" => is_pair("noise_nm", "noise_arcsec"),
        "mirror" if [key, other] == ["coupling", "influence_width_m"] => true,
        "mirror" => is_pair("height_m", "range_m") || is_pair("coupling", "influence"),
        _ => false,
    }
}

/// TOML where it parses, and otherwise what a shell user means: `.5`, `0,5000`, or a bare word.
fn value(key: &str, text: &str) -> Option<Value> {
    if text.is_empty() {
        return None;
    }
    let word = Value::String(text.to_owned());
    if schema::PATHS.contains(&key) && key != "mask" {
        return Some(text.parse().ok().filter(Value::is_str).unwrap_or(word));
    }
    let number = || text.parse().ok().map(Value::Float);
    let list = || format!("[{text}]").parse().ok();
    Some(text.parse().ok().or_else(number).or_else(list).unwrap_or(word))
}
