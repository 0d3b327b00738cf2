//! What a profile file holds, once it is read.

/// One turbulence profile, and what else its file says of the atmosphere or of a model.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ProfileFile {
    /// Heights above the site in metres: ascending, distinct and not negative.
    pub heights_m: Vec<f64>,
    /// Each layer's share of the turbulence. They sum to 1.
    pub fractions: Vec<f64>,
    /// The sum of Cn² dh in m^(1/3), when the file has absolute strengths.
    pub cn2dh_total: Option<f64>,
    /// The Fried parameter in metres, at 500 nm and zenith, when the file states one.
    pub r0_m: Option<f64>,
    /// The seeing in arcseconds, at 500 nm and zenith, when the file gives the strength in no other way.
    pub seeing_arcsec: Option<f64>,
    /// The outer scale in metres.
    pub outer_scale_m: Option<f64>,
    /// Each layer's wind speed in metres a second.
    pub wind_speeds_m_s: Option<Vec<f64>>,
    /// Each layer's wind direction in degrees, in the file's own convention.
    pub wind_directions_deg: Option<Vec<f64>>,
    /// The standard deviation of each layer's wind along each axis, in metres a second.
    pub wind_spreads_m_s: Option<Vec<f64>>,
    /// How fast each layer's correlation decays, in 1/s.
    pub decay_rates_per_s: Option<Vec<f64>>,
    /// Whether its winds only came along with a result or a monitor's log, so that none may have been meant.
    pub has_incidental_winds: bool,
    /// A model's noise: one value for each sensor, or one for all.
    pub noise: Option<Vec<f64>>,
    /// Each sensor's fitted gain. One that the file leaves `null` is 1.
    pub gains: Option<Vec<f64>>,
    /// The stars that took no part in the measurement, counted from 1.
    pub excluded_stars: Vec<usize>,
    /// A model's regularisation factor.
    pub regularisation: Option<f64>,
    /// What was assumed, changed or passed over. Each names the file.
    pub warnings: Vec<String>,
}

/// Profiles on common heights, in the order of their file.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ProfileSeries {
    /// Heights above the site in metres: ascending, distinct and not negative.
    pub heights_m: Vec<f64>,
    /// The time of each row as the file gives it, or else the row's number from 0.
    pub labels: Vec<String>,
    /// One strength for each height in every row. No row is all zero.
    pub rows: Vec<Vec<f64>>,
    /// Whether rows are Cn² dh in m^(1/3). If not, each is fractions that sum to 1.
    pub absolute: bool,
    /// What was assumed, changed or passed over. Each names the file.
    pub warnings: Vec<String>,
    /// If the file logs winds: for each row, the height in metres and the wind `[x, y]` wherever one was measured.
    pub(super) winds: Vec<Vec<(f64, [f64; 2])>>,
}

/// What a file turned out to hold.
pub(super) enum Content {
    Single(ProfileFile),
    Series(ProfileSeries),
}

impl ProfileFile {
    /// Cn² dh where the profile has a total, and else its fractions.
    pub(super) fn strengths(&self) -> Vec<f64> {
        self.fractions.iter().map(|fraction| fraction * self.cn2dh_total.unwrap_or(1.0)).collect()
    }
}
