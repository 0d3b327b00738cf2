//! Whole jobs timed beside their peers, and kernels beside the machine's own rates.

mod arguments;
mod bare;
mod peers;
mod process;
mod rows;
mod synthetic;
mod table;
mod workbench;

use std::time::Instant;

use anyhow::{Context, Result, ensure};

pub use self::arguments::Arguments;
use self::rows::{ROWS, Row, growth};
use self::workbench::{Absent, Workbench};

/// Runs the chosen rows. A missed target is a result; a job that fails is an error.
pub fn run(arguments: &Arguments) -> Result<()> {
    if let Some(size) = arguments.bare_cholesky {
        println!("{}", serde_json::json!({ "seconds": bare::cholesky_seconds(size)? }));
    } else if let [across, layers, frames, tilt_stars] = arguments.growth_case[..] {
        println!("{}", growth::Case { across, layers, frames, tilt_stars }.measure()?);
    } else if arguments.list {
        for Row { name, about, is_default, .. } in &ROWS {
            println!("{name:14} {about}{}", if *is_default { "" } else { " (slow: only when named)" });
        }
    } else {
        let rows = chosen(&arguments.rows)?;
        run_rows(&rows, &Workbench::new(arguments)?)?;
    }
    Ok(())
}

fn chosen(names: &[String]) -> Result<Vec<&'static Row>> {
    if names.is_empty() || names == ["all"] {
        return Ok(ROWS.iter().filter(|row| row.is_default || !names.is_empty()).collect());
    }
    let find = |name: &String| {
        let row = ROWS.iter().find(|row| row.name == name);
        row.with_context(|| format!("there is no row `{name}`; see --list"))
    };
    names.iter().map(find).collect()
}

fn run_rows(rows: &[&Row], bench: &Workbench) -> Result<()> {
    let caution = if bench.is_quick { " Sizes are reduced, so the targets do not apply." } else { "" };
    println!(
        "{} cores. Times are wall times, and memory is peak resident.{caution}",
        rayon::current_num_threads()
    );
    let mut failed = vec![];
    for row in rows {
        println!("\n### `{}`: {}\n", row.name, row.about);
        let start = Instant::now();
        match (row.run)(bench) {
            Ok(()) => {}
            Err(error) if error.is::<Absent>() => println!("Skipped: {error}."),
            Err(error) => {
                println!("\nFailed: {error:#}");
                failed.push(row.name);
            }
        }
        eprintln!("({} took {:.0} s)", row.name, start.elapsed().as_secs_f64());
    }
    ensure!(failed.is_empty(), "these rows failed: {}", failed.join(", "));
    Ok(())
}
