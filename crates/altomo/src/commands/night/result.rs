//! What became of each window, and of the night.

use altomo_report::counted;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Code, Finding, Verdict, Window};

/// A night, so far.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RunResult {
    /// Frames in each window.
    pub window_frames: usize,
    /// The windows that gave a profile, whatever its verdict.
    pub windows: Vec<Window>,
    /// The first frames of the windows that gave no profile. The warnings say why.
    pub skipped_windows: Vec<usize>,
    /// The first finding of each code about each star, with its window's first frame in its message.
    pub findings: Vec<Finding>,
    /// How often the model changed, after the first.
    pub updates: usize,
    /// The rms, over the usable windows that had a model, of their `running_error_nm`.
    pub running_error_nm: f64,
    /// The rms of the same windows' `fixed_error_nm`.
    pub fixed_error_nm: f64,
}

impl RunResult {
    pub(super) fn new(entries: &[Entry], window_frames: usize) -> Self {
        let windows: Vec<Window> = entries.iter().filter_map(Entry::window).cloned().collect();
        // With no model yet, zero would read as a perfect one.
        let has_model = windows.iter().any(Window::is_scored);
        let has_total = windows.iter().any(|window| window.is_scored() && window.is_over_pupil());
        let counts =
            |window: &&Window| (window.is_scored() || !has_model) && (window.is_over_pupil() || !has_total);
        let scored: Vec<&Window> = windows.iter().filter(counts).collect();
        let rms = |error: fn(&Window) -> f64| {
            let sum = scored.iter().fold(0.0, |sum, window| sum + error(window).powi(2));
            (sum / scored.len().max(1) as f64).sqrt()
        };
        let skipped = (0..entries.len()).filter(|&index| entries[index].window().is_none());
        Self {
            window_frames,
            skipped_windows: skipped.map(|index| index * window_frames).collect(),
            findings: digest(entries),
            updates: windows.iter().filter(|window| window.is_updated).skip(1).count(),
            running_error_nm: rms(|window| window.running_error_nm),
            fixed_error_nm: rms(|window| window.fixed_error_nm),
            windows,
        }
    }
}

/// What became of one window.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Entry {
    Done(Box<Window>),
    Skipped(String),
}

impl Entry {
    pub fn window(&self) -> Option<&Window> {
        if let Self::Done(window) = self { Some(window) } else { None }
    }

    fn findings(&self) -> Vec<Finding> {
        match self {
            Self::Skipped(error) => vec![Code::WindowSkipped.found(Verdict::Unusable, error)],
            Self::Done(window) => {
                let mut findings = window.findings.clone();
                findings.iter_mut().for_each(|own| {
                    own.message = format!("at frame {}: {}", window.start_frame, own.message)
                });
                findings
            }
        }
    }

    /// What a listener is told of it.
    pub fn line(&self, strehl_label: &str) -> String {
        let window = match self {
            Self::Skipped(error) => return error.clone(),
            Self::Done(window) => window,
        };
        let Window { start_frame, profile, version, .. } = &**window;
        let measured = match profile.verdict {
            Verdict::Good => format!("r0 {:.3} m", profile.r0_m),
            Verdict::Doubtful => format!("r0 {:.3} m (doubtful)", profile.r0_m),
            _ => "unusable".into(),
        };
        let outcome = match (version, window.is_scored()) {
            (0, _) => "no model yet".into(),
            (_, false) => "same model".into(),
            _ => {
                let change = if window.is_updated { "new" } else { "same" };
                let strehl = window.strehl.map(|strehl| format!(", {strehl_label} {strehl:.2}"));
                format!(
                    "{change} model; error {:.0} nm rms{}",
                    window.running_error_nm,
                    strehl.unwrap_or_default()
                )
            }
        };
        format!("frame {start_frame}: {measured}, {outcome}")
    }
}

/// The first of the findings of each kind, with how many later windows have one too.
fn digest(entries: &[Entry]) -> Vec<Finding> {
    let kind = |finding: &Finding| (finding.code, finding.star, finding.severity);
    let mut firsts = Vec::<(Finding, usize)>::new();
    for entry in entries {
        let findings = entry.findings();
        let known = firsts.len();
        for (first, more) in &mut firsts {
            *more += usize::from(findings.iter().any(|finding| kind(finding) == kind(first)));
        }
        for finding in findings {
            if firsts[..known].iter().all(|(first, _)| kind(first) != kind(&finding)) {
                firsts.push((finding, 0));
            }
        }
    }
    let with_count = |(mut first, more): (Finding, usize)| {
        first.message.extend((more > 0).then(|| format!(" (likewise in {})", counted(more, "later window"))));
        first
    };
    firsts.into_iter().map(with_count).collect()
}
