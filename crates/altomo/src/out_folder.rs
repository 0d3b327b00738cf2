//! The folder of `--out`, in which only altomo's own files are ever replaced.

use std::path::{Path, PathBuf};
use std::time::Duration;

use altomo_formats::output::{Listing, OutputFolder};
use altomo_system::Result;
use serde::Deserialize;
use serde_json::{Map, Value};

pub(crate) const RESULT: &str = "result.json";
pub(crate) const REPORT: &str = "report.html";

/// A result's files are all written within this time of each other.
const WRITING_TIME: Duration = Duration::from_secs(60);

/// Prepares to write into `out`. It refuses at once if the result or the report could not be written.
pub(crate) fn open(out: &Path, inputs: &[PathBuf]) -> Result<OutputFolder> {
    let folder = OutputFolder::create(out, inputs)?.replacing_only(earlier_files(out).unwrap_or_default());
    [RESULT, REPORT].iter().try_for_each(|name| folder.check_destination(name))?;
    Ok(folder)
}

/// The files that the result in a folder lists, if there is one.
fn earlier_files(out: &Path) -> Option<Listing> {
    let result: Map<String, Value> = serde_json::from_slice(&std::fs::read(out.join(RESULT)).ok()?).ok()?;
    ["format", "settings", "system"].iter().all(|key| result.contains_key(*key)).then_some(())?;
    let mut listing = match result.get("files") {
        Some(files) => Listing::deserialize(files).ok()?,
        None => implied_files(out, &result),
    };
    listing.add(RESULT);
    Some(listing)
}

/// The files of a result of release 0.1, which has no list. Its keys and its report imply them.
fn implied_files(out: &Path, result: &Map<String, Value>) -> Listing {
    let mut listing = Listing::default();
    let report = std::fs::read_to_string(out.join(REPORT)).unwrap_or_default();
    let Some((command, _)) = report.split_once("<title>altomo ").and_then(|(_, title)| title.split_once(':'))
    else {
        return listing;
    };
    let extension = if report.contains("--out repeated --fits") { "fits" } else { "npy" };
    let arrays = implied_arrays(command, result).into_iter().map(|stem| format!("{stem}.{extension}"));
    let text = match command {
        "profile" => Some("profile.csv"),
        "register" => Some("system.toml"),
        "reconstructor" | "loop" => Some("layout.txt"),
        _ => result.contains_key("rows").then_some("rows.csv"),
    };
    // Each figure is in the report too.
    let plots = std::fs::read_dir(out.join("plots")).into_iter().flatten().flatten().filter(|plot| {
        std::fs::read_to_string(plot.path())
            .is_ok_and(|svg| svg.contains("<svg") && report.contains(svg.trim()))
    });
    let plots = plots.map(|plot| format!("plots/{}", plot.file_name().to_string_lossy()));
    let modified = |name: &str| out.join(name).metadata().and_then(|metadata| metadata.modified()).ok();
    let latest = modified(RESULT).map(|time| time + WRITING_TIME);
    let is_with_result =
        |name: &String| modified(name) <= latest && came_together(&out.join(name), &out.join(RESULT));
    let data = arrays.chain(text.map(String::from)).filter(is_with_result);
    for name in data.chain(plots).chain([REPORT.into()]) {
        // One that cannot be read stays unlisted.
        let _ = listing.add_with_checksum(&name, &out.join(&name));
    }
    listing
}

fn implied_arrays(command: &str, result: &Map<String, Value>) -> Vec<String> {
    let has = |key: &str| result.contains_key(key);
    let is_applied = result.get("layout").is_some_and(|layout| layout.to_string().contains("`wavefronts`"));
    let is_matrix = command == "reconstructor" && !is_applied;
    let arrays = [
        ("layers", has("layer_grid")),
        ("measurements", command == "simulate" || command == "loop"),
        ("psf", command == "budget" && has("psf_strehl")),
        ("residual", command == "loop"),
        ("reconstructor", is_matrix),
        ("control", command == "loop" || (is_matrix && has("control_shape"))),
        ("interaction", command == "loop" || has("stability")),
        ("feedback", has("stability")),
        ("wavefronts", is_applied),
        ("commands", command == "loop" || (is_applied && has("control_shape"))),
        ("science_mask", command == "reconstructor"),
    ];
    let mirrors = result["system"]["mirror"].as_array().filter(|_| command == "reconstructor");
    let masks = (1..=mirrors.map_or(0, Vec::len)).map(|number| format!("mirror_{number}_mask"));
    arrays
        .into_iter()
        .filter(|(_, is_written)| *is_written)
        .map(|(stem, _)| stem.into())
        .chain(masks)
        .collect()
}

/// Whether two files were put in their places at about the same time. Moving a file keeps only its time of writing.
#[cfg(unix)]
fn came_together(first: &Path, second: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let times = first.metadata().ok().zip(second.metadata().ok());
    times.is_some_and(|(first, second)| first.ctime().abs_diff(second.ctime()) <= WRITING_TIME.as_secs())
}

#[cfg(not(unix))]
fn came_together(_: &Path, _: &Path) -> bool {
    true
}
