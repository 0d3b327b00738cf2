//! The part of a report that says how to make it again.

use std::path::{Path, PathBuf};

use altomo_report::Page;
use serde_json::Value;

use crate::job::{Call, Job};

const SYSTEM_FILE: &str = "resolved.toml";

pub(super) fn section<Options>(call: &Call<Options>, job: &Job, settings: &Value, page: Page) -> Page {
    let version = env!("CARGO_PKG_VERSION");
    let words = ["altomo", call.command, SYSTEM_FILE].map(String::from).into_iter();
    let words: Vec<String> = words.chain(data(call)).chain(flags(settings)).chain(output(job)).collect();
    page.section("To repeat this run")
        .paragraph(format!(
            "With altomo {version}, in the same working folder, and with the second box saved as `{SYSTEM_FILE}`:"
        ))
        .code(words.join(" "))
        .code(call.system.to_toml())
}

fn data<Options>(call: &Call<Options>) -> Vec<String> {
    // A name that starts with a dash would be taken for an option.
    let word = |path: &PathBuf| match path.to_string_lossy().starts_with('-') {
        true => quoted(&Path::new(".").join(path).to_string_lossy()),
        false => quoted(&path.to_string_lossy()),
    };
    let files = call.data.iter().map(word);
    match (call.command, call.data.is_empty()) {
        ("reconstructor", false) => ["--apply".into()].into_iter().chain(files).collect(),
        // The data came from memory.
        ("solve" | "profile", true) => vec!["DATA".into()],
        _ => files.collect(),
    }
}

/// The options' names are their flags, so these follow from the settings.
fn flags(settings: &Value) -> impl Iterator<Item = String> {
    let word = |value: &Value| value.as_str().map_or_else(|| value.to_string(), quoted);
    settings.as_object().into_iter().flatten().filter_map(move |(name, value)| {
        let flag = format!("--{}", name.replace('_', "-"));
        match value {
            Value::Null | Value::Bool(false) => None,
            Value::Bool(true) => Some(flag),
            Value::Array(items) if items.is_empty() => None,
            Value::Array(items) => {
                Some(format!("{flag} {}", items.iter().map(word).collect::<Vec<_>>().join(",")))
            }
            _ => Some(format!("{flag} {}", word(value))),
        }
    })
}

/// A new folder, since `run` would only resume in the old one.
fn output(job: &Job) -> Option<String> {
    job.out.as_ref().map(|_| if job.fits { "--out repeated --fits" } else { "--out repeated" }.into())
}

fn quoted(text: &str) -> String {
    let is_plain = text.chars().all(|character| character.is_alphanumeric() || "_-./:=".contains(character));
    if is_plain && !text.is_empty() { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
