//! What a profile file holds, once it is read.

/// One turbulence profile, and what else its file says of the atmosphere or of a model.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProfileFile {
    /// Heights above the site in metres: ascending, distinct and not negative.
    pub heights_m: Vec<f64>,
    /// Each layer's fraction of the turbulence. They sum to 1.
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
    /// Whether the winds came with a result or a monitor's log, and were not stated by the user.
    pub has_incidental_winds: bool,
    /// A model's noise: one value for each sensor, or one for all.
    pub noise: Option<Vec<f64>>,
    /// Each sensor's fitted gain. One that the file leaves `null` is 1.
    pub gains: Option<Vec<f64>>,
    /// The stars that took no part in the measurement, counted from 1.
    pub excluded_stars: Vec<usize>,
    /// The values of a frame that were left out, as half-open ranges `[start, end]` of indices.
    pub dead_values: Vec<[usize; 2]>,
    /// The dead subapertures that the file counts without saying which they are.
    pub unplaced_dead_subapertures: usize,
    /// Each star's scale, if the measured data gave another than their system file.
    pub data_scales: Option<Vec<f64>>,
    /// The error bars of a measured r0 and of its isoplanatic angle, as relative errors.
    pub relative_errors: [Option<f64>; 2],
    /// The values in a frame of the instrument that measured it.
    pub frame_values: Option<usize>,
    /// Whether the measurement's verdict was "doubtful". An unusable one is refused.
    pub is_doubtful: bool,
    /// A model's regularisation factor.
    pub regularisation: Option<f64>,
    /// What was assumed, changed or skipped. Each names the file.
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
    /// What was assumed, changed or skipped. Each names the file.
    pub warnings: Vec<String>,
    /// If the file logs winds: for each row, the height in metres and the wind `[x, y]` wherever one was measured.
    pub(super) winds: Vec<Vec<(f64, [f64; 2])>>,
    /// If the file states a whole profile for each row, with its own r0, outer scale or winds: those profiles.
    pub(super) profiles: Vec<ProfileFile>,
}

impl ProfileSeries {
    /// Each row as a full profile, if the file gives more than strengths. Otherwise the list is empty.
    pub fn described(&self) -> &[ProfileFile] {
        &self.profiles
    }

    /// One row as a profile, with any r0, outer scale and winds that the file gives for it.
    pub fn profile(&self, row: usize) -> ProfileFile {
        if let Some(profile) = self.profiles.get(row) {
            return profile.clone();
        }
        let total: f64 = self.rows[row].iter().sum();
        let logged = self.winds.get(row).filter(|measured| !measured.is_empty());
        let (wind_speeds_m_s, wind_directions_deg) =
            logged.map(|measured| interpolated_winds(measured, &self.heights_m)).unzip();
        ProfileFile {
            has_incidental_winds: logged.is_some(),
            wind_speeds_m_s,
            wind_directions_deg,
            fractions: self.rows[row].iter().map(|strength| strength / total).collect(),
            cn2dh_total: self.absolute.then_some(total),
            heights_m: self.heights_m.clone(),
            ..ProfileFile::default()
        }
    }
}

/// The speed and the direction at each height, by linear interpolation of the `measured` wind vectors.
fn interpolated_winds(measured: &[(f64, [f64; 2])], heights_m: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let at = |&height: &f64| {
        let next = measured.partition_point(|(own, _)| *own < height);
        let [(low, below), (high, above)] =
            [next.saturating_sub(1), next.min(measured.len() - 1)].map(|index| measured[index]);
        let weight = if high > low { (height - low) / (high - low) } else { 0.0 };
        let [x, y] = [0, 1].map(|axis| below[axis] + weight * (above[axis] - below[axis]));
        (x.hypot(y), y.atan2(x).to_degrees().rem_euclid(360.0))
    };
    heights_m.iter().map(at).unzip()
}

impl From<ProfileFile> for ProfileSeries {
    /// A series of one row.
    fn from(profile: ProfileFile) -> Self {
        Self {
            heights_m: profile.heights_m.clone(),
            labels: vec!["0".to_owned()],
            rows: vec![profile.strengths()],
            absolute: profile.cn2dh_total.is_some(),
            profiles: vec![profile],
            ..Self::default()
        }
    }
}

impl ProfileFile {
    /// Cn² dh where the profile has a total, and else its fractions.
    pub(super) fn strengths(&self) -> Vec<f64> {
        self.fractions.iter().map(|fraction| fraction * self.cn2dh_total.unwrap_or(1.0)).collect()
    }
}
