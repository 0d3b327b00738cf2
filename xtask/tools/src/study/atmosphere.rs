//! True atmospheres: measured ones where they are at hand, else the published site profiles.

use altomo_formats::profile::read_series;
use altomo_geometry::ARCSEC;
use altomo_numerics::Random;
use altomo_turbulence::strength::{cn2dh_from_r0, r0_from_cn2dh};
use altomo_turbulence::{Profile, SITES, Site};
use anyhow::Result;

use super::Arguments;

const MEASURED: &str = "data/measured/scidar_nights.csv";
const FROM_MEASURED: &str = "measured 100-layer Stereo-SCIDAR profiles";
/// The rms change of a layer's log strength from one made-up profile to the next.
const WANDER: f64 = 0.35;

#[derive(Clone)]
pub struct Atmosphere {
    pub heights: Vec<f64>,
    pub fractions: Vec<f64>,
    pub r0: f64,
}

/// Some skies, and the words for where they came from.
pub struct Atmospheres {
    pub skies: Vec<Atmosphere>,
    pub origin: &'static str,
}

impl Atmosphere {
    /// Six layers on the 1,250 m grid.
    pub fn gridded() -> Self {
        Self {
            heights: vec![0.0, 1250.0, 3750.0, 7500.0, 11250.0, 15000.0],
            fractions: vec![0.5, 0.15, 0.1, 0.07, 0.12, 0.06],
            r0: 0.15,
        }
    }

    fn from_cn2dh(heights: &[f64], cn2dh: &[f64]) -> Self {
        let total: f64 = cn2dh.iter().sum();
        let occupied = heights.iter().zip(cn2dh).filter(|(_, strength)| **strength > 0.0);
        let (heights, fractions) = occupied.map(|(&height, strength)| (height, strength / total)).unzip();
        Self { heights, fractions, r0: r0_from_cn2dh(total) }
    }

    fn of_site(site: &Site) -> Self {
        Self { heights: site.profile().heights(), fractions: site.profile().fractions(), r0: site.r0 }
    }

    pub fn isoplanatic_angle_arcsec(&self) -> Result<f64> {
        Ok(Profile::new(&self.heights, &self.fractions)?.isoplanatic_angle(self.r0) / ARCSEC)
    }

    /// Its strongest layers alone, which are much quicker to draw.
    pub fn thinned(&self, layers: usize) -> Self {
        let is_kept = |own: &f64| self.fractions.iter().filter(|other| *other > own).count() < layers;
        let kept: Vec<f64> = self.fractions.iter().map(|own| own * f64::from(is_kept(own))).collect();
        Self { r0: self.r0, ..Self::from_cn2dh(&self.heights, &kept) }
    }

    fn wandered(&self, random: &mut Random) -> Self {
        let wander = |fraction: &f64| fraction * cn2dh_from_r0(self.r0) * (WANDER * random.normal()).exp();
        Self::from_cn2dh(&self.heights, &self.fractions.iter().map(wander).collect::<Vec<_>>())
    }
}

impl Atmospheres {
    /// So many skies that have little in common.
    pub fn varied(arguments: &Arguments, count: usize) -> Result<Self> {
        Ok(match measured(arguments)? {
            Some(all) => Self {
                skies: (0..count).map(|index| all[index * all.len() / count].clone()).collect(),
                origin: FROM_MEASURED,
            },
            None => Self {
                skies: SITES.iter().cycle().take(count).map(Atmosphere::of_site).collect(),
                origin: "the published site profiles (no measured ones were found)",
            },
        })
    }

    /// So many skies that follow each other in one night.
    pub fn consecutive(arguments: &Arguments, count: usize) -> Result<Self> {
        if let Some(mut skies) = measured(arguments)? {
            skies.truncate(count);
            return Ok(Self { skies, origin: FROM_MEASURED });
        }
        let mut random = Random::new(0);
        let walk = std::iter::successors(Some(Atmosphere::of_site(&SITES[0])), |sky| {
            Some(sky.wandered(&mut random))
        });
        Ok(Self {
            skies: walk.take(count).collect(),
            origin: "a random walk from a published site profile (no measured ones were found)",
        })
    }
}

fn measured(arguments: &Arguments) -> Result<Option<Vec<Atmosphere>>> {
    let path = arguments.resource(MEASURED);
    let series = path.is_file().then(|| read_series(&path)).transpose()?;
    Ok(series
        .map(|series| series.rows.iter().map(|row| Atmosphere::from_cn2dh(&series.heights_m, row)).collect()))
}
