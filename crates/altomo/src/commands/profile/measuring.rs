//! From some frames of a record to a profile with its verdict.

use std::ops::Range;

use altomo_numerics::Context;
use altomo_profiling::{Method, Settings};
use altomo_telemetry::{Record, Survey};

use super::blame::Inquiry;
use super::fit::{Fit, Fitting, Kept};
use super::{Caution, ProfileMethod, ProfileOptions, ProfileResult, cautions, spoils};
use crate::System;
use crate::cause::Result;

/// Measures record after record, and keeps the covariances for as long as the telescope stays the same.
pub(in crate::commands) struct Measuring {
    options: ProfileOptions,
    kept: Kept,
}

pub(in crate::commands) struct Measured {
    pub result: ProfileResult,
    /// The gravest first.
    pub cautions: Vec<Caution>,
    pub fit: Fit,
}

impl Measuring {
    pub fn new(options: &ProfileOptions) -> Self {
        Self { options: options.clone(), kept: None }
    }

    fn settings(&self, system: &System) -> Settings {
        let mut settings = Settings::default();
        settings.method =
            if self.options.method == ProfileMethod::Slodar { Method::Slodar } else { Method::Likelihood };
        settings.dome = self.options.dome;
        settings.fit_outer_scale = self.options.fit_outer_scale;
        settings.heights.clone_from(&system.file.model.heights_m);
        settings
    }

    /// Unless it `doubts_conventions`, others are tried only if the fit is poor.
    pub fn measure(
        &mut self,
        system: &System,
        record: &Record,
        frames: Range<usize>,
        doubts_conventions: bool,
        context: Context,
    ) -> Result<Measured> {
        let survey = Survey::new(record, frames.clone(), context)?;
        let settings = self.settings(system);
        let mut fitting = Fitting { system, record, frames, survey, settings, kept: &mut self.kept, context };
        let inquiry = Inquiry::hold(&mut fitting, doubts_conventions)?;
        let mut result = ProfileResult::new(system, &inquiry);
        let mut cautions = cautions::about(&fitting, &inquiry, &result);
        cautions.extend(spoils::about(&fitting, &inquiry, &result));
        cautions.sort_by_key(|caution| std::cmp::Reverse(caution.verdict));
        result.verdict = cautions.first().map(|gravest| gravest.verdict).unwrap_or_default();
        result.mends = cautions.iter().flat_map(|caution| caution.mends.clone()).collect();
        Ok(Measured { result, cautions, fit: inquiry.fit })
    }
}
