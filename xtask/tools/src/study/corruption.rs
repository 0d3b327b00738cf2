//! The faults of real telemetry, put into clean records at random.

use std::ops::Range;

use altomo_numerics::Random;

use super::findings::Statistic;
use super::scene::NOISE_ARCSEC;
use super::telemetry::Telemetry;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// One frame of 100 σ.
    OutlierFrame,
    /// One value in a thousand is of 30 σ.
    OutlierValues,
    /// Every sensor gives noise for a quarter of the record.
    DarkInterval,
    /// One frame repeats for a third of the record.
    Stale,
    /// A fifth of the spots are zero.
    LostAsZero,
    /// A tenth of the spots are NaN.
    LostAsNan,
    OneDark,
    OneTimesFive,
    OneFlipped,
    /// One sensor changes sign part of the way through.
    OneFlippedLate,
    /// One sensor is from 5 to 20 frames out of step.
    OneLate,
    OneTwice,
    /// Every sensor gives noise throughout.
    Dark,
    /// Values stop at 1 σ.
    Clipped,
}

impl Fault {
    /// Those that leave enough valid data for the clean record's profile.
    pub const CORRECTABLE: [Self; 12] = [
        Self::OutlierFrame,
        Self::OutlierValues,
        Self::DarkInterval,
        Self::Stale,
        Self::LostAsZero,
        Self::LostAsNan,
        Self::OneDark,
        Self::OneTimesFive,
        Self::OneFlipped,
        Self::OneFlippedLate,
        Self::OneLate,
        Self::OneTwice,
    ];
    pub const FATAL: [Self; 2] = [Self::Dark, Self::Clipped];

    /// A record of so many like `sensors` with this fault, and the star that has it if only one does.
    pub fn corrupt(
        self,
        clean: &Telemetry,
        sensors: usize,
        random: &mut Random,
    ) -> (Telemetry, Option<usize>) {
        let frames = clean.frames();
        let width = clean.width / sensors;
        let sigma = Statistic::rms(clean.values.iter().copied()).value;
        let star = below(sensors, random);
        let start = frames / 10 + below(frames / 2, random);
        let lag = 5 + below(16, random);
        let is_one = matches!(
            self,
            Self::OneDark
                | Self::OneTimesFive
                | Self::OneFlipped
                | Self::OneFlippedLate
                | Self::OneLate
                | Self::OneTwice
        );
        let interval: Range<usize> = match self {
            Self::OutlierFrame => start..start + 1,
            Self::DarkInterval => start..start + frames / 4,
            Self::Stale => start..start + frames / 3,
            Self::OneFlippedLate => start..frames,
            _ => 0..frames,
        };
        let of = |frame: usize, star: usize| &clean.values[frame * clean.width + star * width..][..width];
        let mut corrupted = clean.clone();
        for (index, values) in corrupted.values.chunks_mut(width).enumerate() {
            let frame = index / sensors;
            let own = index % sensors;
            if !interval.contains(&frame) || (is_one && own != star) {
                continue;
            }
            match self {
                Self::Stale => values.copy_from_slice(of(start, own)),
                Self::OneLate => values.copy_from_slice(of((frame + frames - lag) % frames, own)),
                Self::OneTwice => values.copy_from_slice(of(frame, (own + 1) % sensors)),
                Self::LostAsZero => lose(values, 0.2, 0.0, random),
                Self::LostAsNan => lose(values, 0.1, f64::NAN, random),
                _ => values.iter_mut().for_each(|value| *value = self.of_value(*value, sigma, random)),
            }
        }
        (corrupted, is_one.then_some(star))
    }

    fn of_value(self, value: f64, sigma: f64, random: &mut Random) -> f64 {
        match self {
            Self::OutlierFrame => 100.0 * sigma * random.normal(),
            Self::OutlierValues if random.uniform(0.0, 1.0) < 1e-3 => 30.0 * sigma * random.normal(),
            Self::Dark | Self::DarkInterval => NOISE_ARCSEC * random.normal(),
            Self::OneDark => sigma * random.normal(),
            Self::OneTimesFive => 5.0 * value,
            Self::OneFlipped | Self::OneFlippedLate => -value,
            Self::Clipped => value.clamp(-sigma, sigma),
            _ => value,
        }
    }
}

pub fn below(count: usize, random: &mut Random) -> usize {
    random.uniform(0.0, count as f64) as usize
}

/// Marks both slopes of this share of a sensor's spots.
fn lose(slopes: &mut [f64], share: f64, mark: f64, random: &mut Random) {
    let (x, y) = slopes.split_at_mut(slopes.len() / 2);
    for (x, y) in x.iter_mut().zip(y).filter(|_| random.uniform(0.0, 1.0) < share) {
        [*x, *y] = [mark; 2];
    }
}
