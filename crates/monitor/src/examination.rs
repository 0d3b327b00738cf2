//! From some frames to their profile and the findings about it.

use altomo_numerics::Context;

use crate::findings::{of_calibration, of_data, of_fit, of_winds};
use crate::{Code, Diagnosis, Finding, Fitter, Result, Subject, Verdict};

/// A profile, and the findings about it.
#[non_exhaustive]
pub struct Examination {
    /// The final fit, and what was left out of it.
    pub diagnosis: Diagnosis,
    /// The findings, the most severe first.
    pub findings: Vec<Finding>,
}

impl Examination {
    /// Screens, calibrates and fits the subject's frames, with their winds if `wants_winds` is set.
    ///
    /// Unless `tries_conventions` is set, other conventions for the data are tried only if the fit is poor.
    pub fn new(
        fitter: &mut Fitter,
        subject: &Subject,
        tries_conventions: bool,
        wants_winds: bool,
        context: Context,
    ) -> Result<Self> {
        let Subject { record, frames, .. } = subject;
        let mut diagnosis = fitter.diagnose(subject, tries_conventions, context)?;
        let mut findings = of_fit::all(subject, &diagnosis, fitter.settings());
        findings.extend(of_data::all(subject, &diagnosis));
        if !diagnosis.is_dark && diagnosis.convention.is_none() {
            findings.extend(of_fit::misregistration(diagnosis.fit.misregistration(context)?));
        }
        // A wrong scale changes no wind, and no nuisance.
        let is_usable =
            findings.iter().all(|own| own.severity != Verdict::Unusable || own.code == Code::ImplausibleR0);
        let fit = &mut diagnosis.fit;
        // What is unusable at one instant has no winds to find.
        if wants_winds && is_usable {
            fit.measure_winds(record, frames.clone(), context)?;
            // Moving layers have error bars for their heights.
            findings.retain(|finding| finding.code != Code::Unresolved || fit.measurement.bin.is_some());
            findings.extend(of_winds::all(fit, subject.is_closed_loop()));
        }
        findings.extend(of_calibration::of_loop(subject, fit));
        if is_usable {
            findings.extend(of_calibration::all(subject, fit));
        }
        // A misregistered sensor can pass for a field rotation, and only registering both can tell them apart.
        if findings.iter().any(|own| own.code == Code::Misregistered) {
            findings.iter_mut().filter(|own| own.code == Code::FieldRotation).for_each(|own| own.fix.clear());
        }
        if fit.profiler.resolution().is_none() {
            let fitted = fit.live.optics.with_guides(&fit.profiler.selection().stars);
            fit.measurement = fit.measurement.with_heights_of(&fitted);
        }
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.severity));
        Ok(Self { diagnosis, findings })
    }

    /// How far the profile can be trusted.
    pub fn verdict(&self) -> Verdict {
        self.findings.first().map(|worst| worst.severity).unwrap_or_default()
    }
}
