//! A change to one key of a system file. It becomes text only where a file or a result is written.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde_with::{DeserializeFromStr, SerializeDisplay};

/// A table of the system file. Stars and mirrors are counted from 0 here, and from 1 in text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Table {
    Telescope,
    Loop,
    Control,
    Star(usize),
    Mirror(usize),
}

/// A new value for one key. It is displayed as an argument of `--set`, such as `star.2.axes=-x,-y`.
#[derive(Clone, Debug, PartialEq, SerializeDisplay, DeserializeFromStr)]
pub struct Fix {
    pub(crate) table: Table,
    pub(crate) key: String,
    pub(crate) value: String,
}

impl Table {
    pub fn set(self, key: &str, value: impl Display) -> Fix {
        Fix { table: self, key: key.into(), value: value.to_string() }
    }
}

impl Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Telescope => write!(out, "telescope"),
            Self::Loop => write!(out, "loop"),
            Self::Control => write!(out, "control"),
            Self::Star(index) => write!(out, "star.{}", index + 1),
            Self::Mirror(index) => write!(out, "mirror.{}", index + 1),
        }
    }
}

impl Display for Fix {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}.{}={}", self.table, self.key, self.value)
    }
}

impl FromStr for Fix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refusal = || format!("`{text}` is not a change to a system file");
        let (path, value) = text.split_once('=').ok_or_else(refusal)?;
        let index = |number: &str| {
            number.parse::<usize>().ok().and_then(|own| own.checked_sub(1)).ok_or_else(refusal)
        };
        Ok(match Vec::from_iter(path.split('.'))[..] {
            ["telescope", key] => Table::Telescope.set(key, value),
            ["loop", key] => Table::Loop.set(key, value),
            ["control", key] => Table::Control.set(key, value),
            ["star", number, key] => Table::Star(index(number)?).set(key, value),
            ["mirror", number, key] => Table::Mirror(index(number)?).set(key, value),
            _ => return Err(refusal()),
        })
    }
}

/// Some fixes as arguments of `--set`.
pub(crate) fn arguments(fixes: &[Fix]) -> Vec<String> {
    fixes.iter().map(Fix::to_string).collect()
}

/// A value to so many `decimals`, with no minus sign on a zero.
pub(crate) fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals) + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_fix_is_read_back_as_it_was() {
        for table in [Table::Telescope, Table::Loop, Table::Control, Table::Star(0), Table::Mirror(11)] {
            let fix = table.set("shift_m", "[0.5,-0.25]");
            assert_eq!(fix.to_string().parse(), Ok(fix));
        }
        assert_eq!(Table::Star(1).set("axes", "-x,-y").to_string(), "star.2.axes=-x,-y");
        assert!("star.0.axes=x,y".parse::<Fix>().is_err());
    }
}
