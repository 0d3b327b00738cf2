//! TIPTOP's instrument files, budgeted here and by P3, its own library.

use std::path::PathBuf;

use anyhow::Result;

use crate::bench::table::{self, Line};
use crate::bench::workbench::Workbench;

const INSTRUMENTS: [&str; 4] = ["MUSE_LTAO", "MAVIS", "MORFEO", "HarmoniLTAO_1"];
const ERROR_TERMS: [&str; 5] = ["fitting_nm", "aliasing_nm", "tomography_nm", "noise_nm", "lag_nm"];

/// An instrument's file without the keys that name other files, and its conversion.
fn files(bench: &Workbench, name: &str) -> Result<[PathBuf; 2]> {
    let text = std::fs::read_to_string(bench.shared(&format!("data/configs/tiptop/{name}.ini"))?)?;
    let kept = text
        .split_inclusive('\n')
        .filter(|line| !line.starts_with("Path") && !line.starts_with("windPsdFile"));
    let theirs = bench.write(&format!("{name}.ini"), &kept.collect::<String>())?;
    let ours = bench.write(&format!("{name}.toml"), &bench.preset(&theirs.to_string_lossy())?)?;
    Ok([ours, theirs])
}

pub fn against_p3(bench: &Workbench) -> Result<()> {
    Line::header();
    for name in &INSTRUMENTS[..bench.size(INSTRUMENTS.len(), 1)] {
        let [ours, theirs] = files(bench, name)?;
        let peer = bench.time(&bench.peer("fourier_budget.py")?.arg(theirs))?;
        let full = bench.time(&bench.altomo("budget", &ours))?;
        let quick = bench.time(&bench.altomo("budget", &ours).arg("--quick"))?;
        let error = full.number("/error_nm")?;
        let uncertainty = full.number("/uncertainty_nm")? / error;
        Line::new(format!("{name}: `budget`"), &full)
            .against(&peer, full.seconds / peer.seconds)
            .ratio_at_most(3.0)
            .memory_under(2e9, full.bytes)
            .check(format!("{error:.1} nm, to {:.1}%", 100.0 * uncertainty), uncertainty <= 0.01)
            .print();
        Line::new("`budget --quick`", &quick)
            .against(table::seconds(peer.seconds), peer.seconds / quick.seconds)
            .ratio_at_least(10.0)
            .agree("the error", [quick.number("/error_nm")?, error], 0.1)
            .print();
        // P3's terms are those of the high-order loop.
        let full = bench.altomo("budget", &ours).words("--set science.remove=tilt").once()?;
        for term in ERROR_TERMS {
            let [ours, theirs] =
                [full.number(&format!("/breakdown/{term}"))?, peer.number(&format!("/{term}"))?];
            Line::new(term, format!("{ours:.1}")).against(format!("{theirs:.1}"), ours / theirs).print();
        }
    }
    Ok(())
}
