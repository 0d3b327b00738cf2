//! The total error budget and its PSF, against the loop's residual and long exposure.

use altomo::{BudgetOptions, Job, LoopResult};
use altomo_report::Table;
use anyhow::{Context, Result};

use super::Arguments;
use super::control::{run, system};
use super::findings::{Findings, Statistic, Target};

/// The near infrared and the visible, in nm.
const WAVELENGTHS: [f64; 2] = [1650.0, 700.0];
const FRAMES: usize = 2000;
/// Fewer could not tell their own scatter, which is 6% for a faint core.
const RECORDS: u64 = 6;

/// One loop's records against its budget.
struct Comparison {
    cells: Vec<String>,
    /// Their error, and then their Strehl ratio at each wavelength, over the budget's.
    ratios: Vec<Statistic>,
    /// Each record's difference from the budget, over its stated uncertainty.
    deviations: Vec<f64>,
}

fn compare(mirrors: usize, history: Option<&str>) -> Result<Comparison> {
    let at = |wavelength: f64| {
        let mut more = vec![
            format!("science.wavelength_nm={wavelength}"),
            "atmosphere.wind_directions_deg=20,140,250".into(),
        ];
        more.extend(history.map(|ages| format!("control.history_frames={ages}")));
        system(mirrors, 0.5, 2.0, &more)
    };
    let mut options = BudgetOptions::default();
    options.wavelength_nm = WAVELENGTHS.to_vec();
    let budget = altomo::budget(&at(WAVELENGTHS[0])?, &options, &Job::default())?.result;
    let images = budget.images.as_ref().context("images were asked for")?;
    let mut cells =
        vec![mirrors.to_string(), history.unwrap_or("static").into(), format!("{:.1}", budget.error_nm)];
    let mut ratios = vec![];
    let mut all: Vec<LoopResult> = vec![];
    for (index, wavelength) in WAVELENGTHS.into_iter().enumerate() {
        let system = at(wavelength)?;
        let record = |seed| run(&system, |options| (options.seed, options.frames) = (seed, FRAMES));
        let loops: Vec<LoopResult> =
            (index as u64 * RECORDS..).take(RECORDS as usize).map(record).collect::<Result<_>>()?;
        let expected = Statistic::mean(images.psf_strehl.iter().map(|own| own[index])).value;
        ratios.push(Statistic::mean(
            loops.iter().map(|own| Statistic::mean(own.psf_strehl.clone()).value / expected),
        ));
        cells.push(format!("{expected:.3}"));
        all.extend(loops);
    }
    ratios.insert(0, Statistic::mean(all.iter().map(|own| own.error_nm / budget.error_nm)));
    cells.extend(ratios.iter().map(|ratio| ratio.text()));
    let deviations = all.iter().map(|own| (own.error_nm - budget.error_nm) / own.uncertainty_nm).collect();
    Ok(Comparison { cells, ratios, deviations })
}

pub fn study(arguments: &Arguments) -> Result<Findings> {
    let loops = [(1, None), (3, Some("0,6")), (3, None), (1, Some("0,6"))];
    let compared =
        loops[..arguments.choose(1, loops.len())].iter().map(|&(mirrors, history)| compare(mirrors, history));
    let compared: Vec<Comparison> = compared.collect::<Result<_>>()?;
    let worst = |figure: usize| {
        let off = compared
            .iter()
            .map(|own| Statistic { value: (own.ratios[figure].value - 1.0).abs(), ..own.ratios[figure] });
        off.fold(Statistic::exact(0.0), |worst, own| if own.value > worst.value { own } else { worst })
    };
    let headings = [
        "Mirrors",
        "Ages (frames)",
        "Budget (nm)",
        "Strehl, 1650 nm",
        "Strehl, 700 nm",
        "Loop / budget: error",
        "Strehl, 1650 nm",
        "Strehl, 700 nm",
    ];
    let deviations = Statistic::rms(compared.iter().flat_map(|own| own.deviations.clone()));
    Ok(Findings::new(format!("Budget: {RECORDS} records of {FRAMES} frames for each loop and wavelength"))
        .details(compared.iter().map(|own| own.cells.clone()).fold(Table::new(headings), Table::row))
        .figure("Relative difference in the error, at most", worst(0), Target::AtMost(0.02))
        .figure("  in the Strehl ratio at 1650 nm", worst(1), Target::AtMost(0.03))
        .figure("  in the Strehl ratio at 700 nm", worst(2), Target::AtMost(arguments.choose(0.08, 0.03)))
        .figure("Rms difference over the loop's stated uncertainty", deviations, Target::AtMost(1.0)))
}
