//! The stars and the values that a measurement found faulty, and that a matrix must leave out.

use altomo_formats::profile::ProfileFile;
use altomo_geometry::Probe;
use altomo_tomography::ranges;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The stars and measurements that a profile found faulty, and that a matrix must leave out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Flaws {
    /// Stars left out as faulty, counted from 1.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub excluded_stars: Vec<usize>,
    /// Half-open ranges of the measurements that are left out. Each sensor's are all x and then all y, row by row.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub dead_values: Vec<[usize; 2]>,
    /// The number of measurements in a frame of the instrument that was measured.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame_values: Option<usize>,
}

impl Flaws {
    /// The flaws that a profile file records. Its excluded stars count only if it is of a system with so many `stars`.
    pub(crate) fn of_file(file: &ProfileFile, stars: usize) -> Self {
        let is_alike =
            file.frame_values.is_some() || file.noise.as_ref().is_none_or(|noise| noise.len() == stars);
        let excluded_stars = if is_alike { file.excluded_stars.clone() } else { vec![] };
        Self { excluded_stars, dead_values: file.dead_values.clone(), frame_values: file.frame_values }
    }

    /// The flaws that leave only these `values`, in ascending order, of these guide stars' frames.
    pub fn leaving(values: &[usize], guides: &[Probe]) -> Self {
        let ranges = ranges(guides);
        let count = ranges.last().map_or(0, |last| last.end);
        let starts = [0].into_iter().chain(values.iter().map(|value| value + 1));
        let gaps = starts.zip(values.iter().copied().chain([count])).filter(|(start, end)| start < end);
        let is_out =
            |star: &usize| !ranges[star - 1].clone().any(|value| values.binary_search(&value).is_ok());
        Self {
            excluded_stars: (1..=guides.len()).filter(is_out).collect(),
            dead_values: gaps.map(Into::into).collect(),
            frame_values: Some(count),
        }
    }

    fn applies_to(&self, values: usize) -> bool {
        self.frame_values.is_none_or(|own| own == values)
    }

    /// A warning, if the flaws are of an instrument whose frames have another length.
    pub(crate) fn mismatch(&self, values: usize) -> Option<String> {
        let is_lost =
            !(self.applies_to(values) || (self.excluded_stars.is_empty() && self.dead_values.is_empty()));
        let own = self.frame_values.filter(|_| is_lost)?;
        Some(format!(
            "the profile was measured with frames of {own} values, and this system's have {values}, so its dead values and excluded stars do not apply"
        ))
    }

    /// The indices of the measurements that none of these flaws touches. A subaperture needs both its slopes.
    pub fn values_left<const N: usize>(all: [&Self; N], guides: &[Probe]) -> Vec<usize> {
        let ranges = ranges(guides);
        let mut is_dead = vec![false; ranges.last().map_or(0, |last| last.end)];
        let count = is_dead.len();
        for flaws in all.into_iter().filter(|flaws| flaws.applies_to(count)) {
            let stars =
                flaws.excluded_stars.iter().filter_map(|star| ranges.get(star.checked_sub(1)?).cloned());
            let runs = flaws.dead_values.iter().map(|&[start, end]| start..end.min(count));
            stars.chain(runs).flatten().for_each(|value| is_dead[value] = true);
        }
        let of_guide = |(Probe { sensor, .. }, range): (&Probe, std::ops::Range<usize>)| {
            let cells = sensor.mask().cells().len();
            let own = &is_dead[range.clone()];
            let is_live =
                |value: &usize| !own[(value - range.start) % cells..].iter().step_by(cells).any(|&dead| dead);
            let live = Vec::from_iter(range.clone().filter(is_live));
            if live.len() > sensor.blind_basis().len() { live } else { vec![] }
        };
        guides.iter().zip(ranges).flat_map(of_guide).collect()
    }
}
