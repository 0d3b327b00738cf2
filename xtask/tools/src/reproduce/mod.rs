//! The numerical study of Helin, Kindermann and Saxenhuber, run through the public API.

mod charts;
mod claim;
mod experiments;
mod findings;
mod fraction_map;
mod laboratory;
mod page;
mod recipe;
mod scale;
mod timing;
mod trials;

use std::path::PathBuf;
use std::time::Instant;

use altomo_formats::output::OutputFolder;
use altomo_report::Table;
use anyhow::{Context, Result};

use self::findings::Findings;
use self::scale::Scale;
use crate::workspace::root;

/// The options of `cargo xtask reproduce`.
#[derive(clap::Args)]
pub struct Arguments {
    /// Run every experiment on a coarser pupil with few draws: a check of the code, not of the paper
    #[arg(long)]
    quick: bool,
    /// Run only the experiment of this number
    #[arg(long, value_name = "N")]
    only: Option<usize>,
    /// The folder for the page, its figures and their numbers [default: target/reproduce]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// Runs the study, writes its files and prints the verdicts.
pub fn run(arguments: &Arguments) -> Result<()> {
    let scale = if arguments.quick { Scale::QUICK } else { Scale::FULL };
    let out = arguments.out.clone().unwrap_or_else(|| root().join("target/reproduce"));
    // Opened first, so that a folder that cannot be written costs no wait.
    let folder = OutputFolder::create(&out, &[])?;
    let mut study = vec![];
    for (number, (title, experiment)) in (1..).zip(experiments::ALL) {
        if arguments.only.is_some_and(|only| only != number) {
            study.push((title, Findings { method: "Not run.".into(), ..Findings::default() }));
            continue;
        }
        let start = Instant::now();
        study.push((title, experiment(&scale).with_context(|| format!("in \"{title}\""))?));
        eprintln!("{:6.1} s  {title}", start.elapsed().as_secs_f64());
    }
    write(folder, &study, &scale)?;
    let verdicts = page::claims(&study).fold(Table::new(["Verdict", "Claim"]), |table, (_, claim)| {
        table.row([claim.verdict.word(), claim.statement])
    });
    if page::claims(&study).next().is_some() {
        println!("{}", verdicts.text());
    }
    println!("Wrote {}", out.join("report.html").display());
    Ok(())
}

fn write(mut folder: OutputFolder, study: &[(&str, Findings)], scale: &Scale) -> Result<()> {
    let page = page::assemble(study, scale);
    folder.write("report.html", page.html())?;
    folder.write("claims.csv", page::claims_with_rules(study).csv())?;
    for figure in page.figures() {
        folder.write(&format!("{}.svg", figure.name()), figure.svg())?;
        folder.write(&format!("{}.csv", figure.name()), figure.csv())?;
    }
    for (name, table) in
        study.iter().flat_map(|(_, findings)| findings.tables.iter().chain(&findings.numbers))
    {
        folder.write(&format!("{name}.csv"), table.csv())?;
    }
    Ok(folder.commit()?)
}
