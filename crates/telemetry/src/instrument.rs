//! The sensors that took the data, and how their values are stored.

use std::ops::Range;

use altomo_geometry::{Probe, Sensor};
use altomo_io::{LoopKeys, Scheme, Star, SystemFile};
use altomo_tomography::ranges;

/// What a system file says of the sensors and the loop.
#[derive(Clone, Debug)]
pub struct Instrument {
    pub(crate) stars: Vec<Star>,
    pub(crate) guides: Vec<Probe>,
    pub(crate) loop_keys: LoopKeys,
    pub(crate) frame_rate_hz: Option<f64>,
    /// Whether the system says that its sensors do not see its mirrors.
    pub(crate) is_open_loop: bool,
    pub(crate) overridden: OverriddenKeys,
}

/// The values that the user has overridden. For all others, a data file takes precedence over the system file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct OverriddenKeys {
    /// Whether the frame rate is overridden.
    pub frame_rate: bool,
    /// The stars, counted from 0, whose scales are overridden.
    pub scales: Vec<usize>,
}

impl Instrument {
    /// A system file, with the geometry of each of its stars.
    ///
    /// # Panics
    /// Unless there is one guide for each star.
    pub fn new(file: &SystemFile, guides: &[Probe]) -> Self {
        assert_eq!(file.stars.len(), guides.len(), "each star has one guide");
        Self {
            stars: file.stars.clone(),
            guides: guides.to_vec(),
            loop_keys: file.loop_keys.clone(),
            frame_rate_hz: file.frame_rate_hz(),
            is_open_loop: file.control.as_ref().is_some_and(|control| control.scheme == Scheme::Open),
            overridden: OverriddenKeys::default(),
        }
    }

    /// Marks the values that take precedence over what the data files state.
    pub fn with_overridden(self, overridden: OverriddenKeys) -> Self {
        Self { overridden, ..self }
    }

    /// The guide stars, as the system file describes them.
    pub fn stars(&self) -> &[Star] {
        &self.stars
    }

    /// The instrument that reads the same stored data by the conventions (order, axes and scale) of other `stars`.
    pub fn reread(&self, stars: Vec<Star>) -> Self {
        let guide = |((stated, star), guide): ((&Star, &Star), &Probe)| {
            let mask = star.true_mask(&stated.stated_mask(guide.sensor.mask()));
            if mask == *guide.sensor.mask() {
                return guide.clone();
            }
            Probe { sensor: guide.sensor.clone().with_mask(mask), ..*guide }
        };
        let guides = self.stars.iter().zip(&stars).zip(&self.guides).map(guide).collect();
        Self { guides, stars, ..self.clone() }
    }

    /// One star's sensor.
    pub fn sensor(&self, star: usize) -> &Sensor {
        &self.guides[star].sensor
    }

    /// Where each star's values are in a frame.
    pub fn ranges(&self) -> Vec<Range<usize>> {
        ranges(&self.guides)
    }

    /// Values in a frame.
    pub(crate) fn values(&self) -> usize {
        self.guides.iter().map(|guide| guide.sensor.values()).sum()
    }

    /// Names one value of the frame for a message, as in "the x slope of star 2 in row 0, column 1".
    pub(crate) fn describe(&self, value: usize) -> String {
        let ranges = self.ranges();
        let star = ranges.partition_point(|range| range.end <= value);
        let cells = self.sensor(star).mask().cells();
        let offset = value - ranges[star].start;
        let what = match self.sensor(star).channels() {
            1 => "the point",
            _ => ["the x slope", "the y slope"][offset / cells.len()],
        };
        let [column, row] = self.stars[star].stated_cell(cells[offset % cells.len()]);
        format!("{what} of star {} in row {row}, column {column}", star + 1)
    }
}
