//! The published profiles and the formulas that a system file may call on.

use altomo_geometry::ARCSEC;
use altomo_io::{self as file, SiteProfile};
use altomo_turbulence::{SITES, Site, strength};

pub(super) struct PublishedSites;

impl file::Sites for PublishedSites {
    fn preset(&self, name: &str) -> Option<SiteProfile> {
        let site = Site::named(name)?;
        let profile = site.profile();
        Some(SiteProfile {
            heights_m: profile.heights(),
            fractions: profile.fractions(),
            r0_m: site.r0,
            outer_scale_m: site.outer_scale,
        })
    }

    fn names(&self) -> Vec<&'static str> {
        SITES.iter().map(|site| site.name).collect()
    }

    fn r0_from_cn2dh(&self, cn2dh: f64) -> f64 {
        strength::r0_from_cn2dh(cn2dh)
    }

    fn r0_from_seeing(&self, seeing_arcsec: f64) -> f64 {
        strength::r0_from_seeing(seeing_arcsec * ARCSEC)
    }
}
