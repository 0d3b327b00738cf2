//! Intervals that are inconsistent with the rest of a record, as when commands are lost or two sensors are swapped.

use std::ops::Range;

/// Fewer frames do not show their own scatter.
const MIN_FRAMES: usize = 24;
/// An anomalous interval has at least this many frames, and at most this fraction of all.
const LENGTH: (usize, f64) = (3, 0.7);
/// The sensors disagree in it by this factor more than in the rest, which the seeing does not do within seconds.
const MIN_STEP: f64 = 1.25;
/// The step must also be this many times the scatter on both sides of it.
const SCATTERS: f64 = 3.0;

/// The interval in which a per-frame measure stands highest above its level elsewhere.
pub(crate) struct Anomaly {
    pub frames: Range<usize>,
    /// By how much the measure's logarithm is greater there.
    pub step: f64,
    /// The logarithm's rms scatter on both sides of that step.
    scatter: f64,
}

impl Anomaly {
    /// Whether its step stands well clear of the scatter.
    pub fn is_sharp(&self) -> bool {
        self.step > SCATTERS * self.scatter
    }

    /// Whether the step is large and sharp enough, for a measure of how much the sensors disagree.
    pub fn is_inconsistent(&self) -> bool {
        self.step > MIN_STEP.ln() && self.is_sharp()
    }

    /// From a positive `measure` of each frame, if there are enough frames.
    pub fn new(measure: &[f64]) -> Option<Self> {
        let values = Vec::from_iter(measure.iter().map(|own| own.ln()));
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let mut sums = vec![0.0];
        values.iter().for_each(|value| sums.push(sums[sums.len() - 1] + value - mean));
        let step = |run: &Range<usize>| {
            (sums[run.end] - sums[run.start]) * count / (run.len() * (values.len() - run.len())) as f64
        };
        let explained = |run: &Range<usize>| step(run) * (sums[run.end] - sums[run.start]).abs();
        let lengths = LENGTH.0..=(LENGTH.1 * count) as usize;
        let runs =
            lengths.flat_map(|length| (0..=values.len() - length).map(move |start| start..start + length));
        let best = runs.max_by(|a, b| explained(a).total_cmp(&explained(b)))?;
        let total: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        let scatter = ((total - explained(&best)) / count).sqrt();
        (values.len() >= MIN_FRAMES).then(|| Self { step: step(&best), frames: best, scatter })
    }
}
