//! The cost of a gradient iteration, from the paper's formula and as measured.

use altomo_report::{Axis, Chart, Figure, Series, Table, significant};
use anyhow::Result;

use super::many_layers;
use crate::reproduce::claim::{Claim, Verdict};
use crate::reproduce::findings::Findings;
use crate::reproduce::laboratory::{BATCH, Laboratory};
use crate::reproduce::scale::Scale;
use crate::reproduce::timing;

const STARS: usize = 6;
/// The layers and the operations a point in the paper's table.
const PRINTED: [(usize, usize); 4] = [(40, 3908), (5, 443), (9, 839), (3, 245)];

/// The paper's count of operations for each point of the pupil, which leaves out `C⁻¹`.
pub(super) fn operations(layers: usize) -> usize {
    (16 * STARS + 3) * layers + 2 - 9 * STARS
}

/// Milliseconds a draw on one core.
struct Cost {
    layers: usize,
    projections: f64,
    precisions: f64,
    /// `C⁻¹` for one draw at a time, as a real-time system would apply it.
    precisions_alone: f64,
}

impl Cost {
    fn measure(laboratory: &Laboratory) -> Result<Self> {
        let layers = laboratory.nodal.layers();
        Ok(Self {
            layers: layers.len(),
            projections: timing::projections(&layers, BATCH)?,
            precisions: timing::precisions(&layers, BATCH)?,
            precisions_alone: timing::precisions(&layers, 1)?,
        })
    }
}

/// A whole profile and the few layers that stand for it.
struct Reduction([Cost; 2]);

impl Reduction {
    fn measure(laboratory: &Laboratory, kept: &[usize]) -> Result<Self> {
        Ok(Self([Cost::measure(laboratory)?, Cost::measure(&laboratory.keeping(kept)?)?]))
    }

    fn name(&self) -> String {
        format!("{} layers to {}", self.0[0].layers, self.0[1].layers)
    }

    /// By the formula, as measured for `A` and `Aᵀ`, and as measured with `C⁻¹`.
    fn speed_ups(&self) -> [f64; 3] {
        let ratio = |cost: fn(&Cost) -> f64| cost(&self.0[0]) / cost(&self.0[1]);
        [
            ratio(|cost| operations(cost.layers) as f64),
            ratio(|cost| cost.projections),
            ratio(|cost| cost.projections + cost.precisions),
        ]
    }
}

pub fn run(scale: &Scale) -> Result<Findings> {
    let middles: Vec<usize> = [0]
        .iter()
        .chain(&many_layers::FIVE_CLUSTERS)
        .zip(many_layers::FIVE_CLUSTERS)
        .map(|(start, end)| (start + end) / 2)
        .collect();
    let reductions = [
        Reduction::measure(&Laboratory::new(&many_layers::system(scale)?, 1)?, &middles)?,
        Reduction::measure(&Laboratory::new(&scale.system(&[])?, 1)?, &[0, 4, 7])?,
    ];
    Ok(Findings {
        method: format!(
            "The paper counts (16G + 3)nL + (2 − 9G)n operations an iteration, for G stars, L layers and n \
             points. We time the same products on one core, {BATCH} draws at a time, and keep the best of \
             several tries. The few layers are 1, 5 and 8 of the nine, and the middle one of each cluster of \
             the 35."
        ),
        figures: vec![
            Figure::new(
                "7-speed-up",
                speed_ups(&reductions),
                "The formula leaves out the inverse covariance.",
            ),
            Figure::new(
                "7-times",
                times(&reductions),
                "The dense inverse covariance gains most from taking many draws at once.",
            ),
        ],
        tables: vec![("7-cost", table(&reductions))],
        claims: vec![speed_up_claim(&reductions), precision_claim(&reductions)],
        ..Findings::default()
    })
}

fn bars(name: &str, values: impl IntoIterator<Item = f64>) -> Series {
    Series::bars(name, (0..).map(f64::from).zip(values).map(Into::into))
}

fn costs(reductions: &[Reduction; 2]) -> impl Iterator<Item = &Cost> {
    reductions.iter().flat_map(|reduction| &reduction.0)
}

fn speed_ups(reductions: &[Reduction; 2]) -> Chart {
    let chart = Chart::new(
        "What fewer layers save",
        Axis::new("").categories(reductions.iter().map(Reduction::name).collect()),
        Axis::new("Speed-up"),
    );
    ["By the formula", "Measured, A and Aᵀ", "Measured, with C⁻¹"].into_iter().enumerate().fold(
        chart,
        |chart, (index, name)| {
            chart.series(bars(name, reductions.iter().map(|reduction| reduction.speed_ups()[index])))
        },
    )
}

fn times(reductions: &[Reduction; 2]) -> Chart {
    let names = costs(reductions).map(|cost| format!("{} layers", cost.layers)).collect();
    Chart::new(
        "The parts of an iteration",
        Axis::new("").categories(names),
        Axis::new("Time a draw (ms)").log(),
    )
    .series(bars("A and Aᵀ", costs(reductions).map(|cost| cost.projections)))
    .series(bars("C⁻¹", costs(reductions).map(|cost| cost.precisions)))
    .series(bars("C⁻¹, one draw at a time", costs(reductions).map(|cost| cost.precisions_alone)))
}

fn table(reductions: &[Reduction; 2]) -> Table {
    let headings =
        ["Layers", "Operations a point", "A and Aᵀ (ms)", "C⁻¹ (ms)", "C⁻¹, one draw at a time (ms)"];
    let table = Table::new(headings).row([PRINTED[0].0, operations(PRINTED[0].0)]);
    costs(reductions).fold(table, |table, cost| {
        let times =
            [cost.projections, cost.precisions, cost.precisions_alone].map(|time| significant(time, 3));
        table.row(
            [cost.layers, operations(cost.layers)].map(|count| count.to_string()).into_iter().chain(times),
        )
    })
}

fn speed_up_claim(reductions: &[Reduction; 2]) -> Claim {
    let [many, nine] = reductions.each_ref().map(Reduction::speed_ups);
    let is_as_printed = PRINTED.iter().all(|&(layers, count)| operations(layers) == count);
    Claim {
        statement: "Fewer layers speed an iteration up by 8.8 (40 to 5) and 3.4 (9 to 3)",
        rule: "The formula gives the paper's table; for each profile, A and Aᵀ gain at least 80% of the \
               formula's speed-up.",
        evidence: format!(
            "Measured: {:.1} for 35 layers to 5, where the formula gives {:.1}, and {:.1} for 9 to 3",
            many[1], many[0], nine[1]
        ),
        verdict: Verdict::of([is_as_printed, many[1] >= 0.8 * many[0], nine[1] >= 0.8 * nine[0]]),
    }
}

fn precision_claim(reductions: &[Reduction; 2]) -> Claim {
    let [many, nine] = reductions.each_ref().map(|Reduction([whole, _])| {
        [whole.precisions_alone, whole.precisions].map(|time| time / whole.projections)
    });
    Claim {
        statement: "The inverse covariance is the costliest part of a step",
        rule: "For one draw at a time, as in the paper, it takes longer than A and Aᵀ on 9 layers; the same \
               on 35.",
        evidence: format!(
            "It takes {:.1} times as long as A and Aᵀ on 9 layers and {:.1} on 35; in batches, {:.1} and \
             {:.1}",
            nine[0], many[0], nine[1], many[1]
        ),
        verdict: Verdict::of([nine[0] > 1.0, many[0] > 1.0]),
    }
}
