//! What can be asked of `reduce`.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

use altomo_system::{Phrase, Result, option, require};
use serde::{Deserialize, Serialize};
use serde_with::{DeserializeFromStr, SerializeDisplay};

use crate::ReduceMethod;

/// The most layers that can be asked for.
pub(crate) const MAX_LAYERS: usize = 100;
/// `--max-excess-nm` looks no further than this, unless `--layers` says so.
const MAX_LAYERS_SOUGHT: usize = 20;

/// How many layers to choose. It is written as `4`, or as `1..10` for a range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, SerializeDisplay, DeserializeFromStr)]
pub enum LayerCounts {
    /// One number of layers.
    One(usize),
    /// Every number from the first to the second, both included.
    Range(usize, usize),
}

impl FromStr for LayerCounts {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let number = |text: &str| {
            text.trim().parse().map_err(|_| "it must be a number of layers, or a range such as 1..10")
        };
        match text.split_once("..") {
            Some((first, last)) => Ok(Self::Range(number(first)?, number(last.trim_start_matches('='))?)),
            None => number(text).map(Self::One),
        }
    }
}

impl Display for LayerCounts {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::One(count) => write!(formatter, "{count}"),
            Self::Range(first, last) => write!(formatter, "{first}..{last}"),
        }
    }
}

/// The options of [`reduce`](crate::reduce).
#[derive(Clone, Debug, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReduceOptions {
    /// How many layers; a range such as 1..10 gives the curve
    #[arg(long, value_name = "K")]
    pub layers: Option<LayerCounts>,
    /// Finds the fewest layers whose error is within this of the full model's, in quadrature
    #[arg(long, value_name = "NM", allow_negative_numbers = true)]
    pub max_excess_nm: Option<f64>,
    /// Pins a layer at this height in metres, as at a mirror; may be repeated
    #[arg(long, value_name = "H", value_delimiter = ',', allow_negative_numbers = true)]
    pub fix_height: Vec<f64>,
    /// How to choose
    #[arg(long, value_enum, default_value_t)]
    pub method: ReduceMethod,
    /// Also scores every other method; a report does so unless the system is large
    #[arg(long)]
    pub compare: bool,
    /// A series of true profiles, for which one model is chosen
    #[arg(long, value_name = "FILE")]
    pub profiles: Option<PathBuf>,
    /// How many rows of the series, evenly spaced, also get layers of their own
    #[arg(long, value_name = "N", default_value_t = 30)]
    pub refit_rows: usize,
}

impl Default for ReduceOptions {
    fn default() -> Self {
        crate::call::defaults()
    }
}

impl ReduceOptions {
    pub(super) fn counts(&self) -> Result<RangeInclusive<usize>> {
        let min = self.fix_height.len().max(1);
        require(self.max_excess_nm.is_none_or(|excess| excess >= 0.0), || {
            option("max_excess_nm").then(" must not be negative")
        })?;
        require(self.fix_height.is_empty() || self.method == ReduceMethod::Optimal, || {
            option("fix_height").then(" goes only with ").option("method").then(" optimal")
        })?;
        check_heights(&self.fix_height)?;
        let Some(counts) = self.layers else {
            require(self.max_excess_nm.is_some(), || {
                Phrase::from("say how many layers with ")
                    .option("layers")
                    .then(", or what they may cost with ")
                    .option("max_excess_nm")
            })?;
            return Ok(min..=MAX_LAYERS_SOUGHT.max(min));
        };
        let (LayerCounts::One(first @ last) | LayerCounts::Range(first, last)) = counts;
        require(first >= 1 && first.max(min) <= last && last <= MAX_LAYERS, || {
            option("layers").then(format!(" is `{counts}`, but must be a number from {min} to {MAX_LAYERS}, or a range such as {min}..10"))
        })?;
        Ok(first.max(min)..=last)
    }
}

/// Checks `--fix-height`.
pub(crate) fn check_heights(heights: &[f64]) -> Result<()> {
    let is_good =
        |(index, height): (usize, &f64)| (0.0..=1e5).contains(height) && !heights[..index].contains(height);
    require(heights.iter().enumerate().all(is_good), || {
        Phrase::from("each ").option("fix_height").then(" must be different, and from 0 to 100000 m")
    })
}
