//! Other conventions for whole frames that need no profile to judge them, such as an interaction matrix's columns.

use altomo_geometry::Probe;
use altomo_numerics::Matrix;
use altomo_telemetry::Instrument;

use super::convention::{Convention, ConventionFix};

/// Another convention must leave less than this fraction of the stated one's misfit.
const MAX_MISFIT_RATIO: f64 = 0.5;

/// The conventions by which an instrument's data could be stored.
#[derive(Clone, Copy)]
pub(crate) struct Conventions<'a> {
    instrument: &'a Instrument,
    stated: Convention,
}

impl<'a> Conventions<'a> {
    /// The conventions for an instrument. If `is_flat`, the key `order` says where the x and y slopes are.
    pub fn new(instrument: &'a Instrument, is_flat: bool) -> Self {
        Self { instrument, stated: Convention::stated(is_flat) }
    }

    /// The order and axes of one `star`, or else of all, that minimise the `misfit` of `frames`, if they clearly
    /// improve on the stated ones.
    pub fn best(
        self,
        star: Option<usize>,
        frames: &Matrix,
        misfit: impl Fn(&Matrix) -> f64,
    ) -> Option<ConventionFix> {
        let values = Vec::from_iter(0..frames.nrows());
        let rivals =
            star.map_or_else(|| self.stated.of_slopes(), |star| self.stated.of_star(self.instrument, star));
        let tried =
            rivals.into_iter().map(|own| (own, misfit(&own.applied(self.instrument, &values, frames))));
        let (best, least) = tried.min_by(|a, b| a.1.total_cmp(&b.1))?;
        (least < MAX_MISFIT_RATIO * misfit(frames)).then(|| self.as_fix(best))
    }

    /// The convention with the opposite sign, for one `star` or else for all.
    pub fn negated(self, star: Option<usize>) -> ConventionFix {
        self.as_fix(self.stated.negated(star))
    }

    /// The conventions with every grid rotated or mirrored, and its slopes with it.
    pub fn on_other_grids(self) -> Vec<ConventionFix> {
        self.stated.on_other_grids().into_iter().map(|own| self.as_fix(own)).collect()
    }

    /// The rotations and reflections of the grids that look the same as storing these `guides` in another order.
    pub fn like_star_orders(self, guides: &[Probe]) -> Vec<ConventionFix> {
        let others = self.stated.on_other_grids().into_iter();
        others.filter(|own| own.permutes_stars(guides)).map(|own| self.as_fix(own)).collect()
    }

    fn as_fix(self, convention: Convention) -> ConventionFix {
        let stars = self.instrument.stars();
        let finest = (0..stars.len()).rev().max_by_key(|&star| stars[star].samples);
        convention.as_fix(self.instrument, finest.unwrap_or(0))
    }
}
