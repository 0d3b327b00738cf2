//! What a system file may ask of the science of turbulence.

use altomo_geometry::ARCSEC;
use altomo_turbulence::{SITES, Site, strength};

/// Published profiles and the formulas for r0.
pub trait Sites {
    /// The published profile of this name, if there is one.
    fn preset(&self, name: &str) -> Option<SiteProfile>;
    /// Every name that [`Sites::preset`] knows.
    fn names(&self) -> Vec<&'static str>;
    /// r0 in metres at 500 nm, from the integral of Cn² over height in m^(1/3).
    fn r0_from_cn2dh(&self, cn2dh: f64) -> f64;
    /// r0 in metres at 500 nm, from the seeing at 500 nm.
    fn r0_from_seeing(&self, seeing_arcsec: f64) -> f64;
}

/// A published turbulence profile.
#[derive(Clone, Debug, PartialEq)]
pub struct SiteProfile {
    /// Layer heights above the site.
    pub heights_m: Vec<f64>,
    /// Each layer's share of the turbulence.
    pub fractions: Vec<f64>,
    /// The Fried parameter at 500 nm and zenith.
    pub r0_m: f64,
    /// The von Kármán outer scale.
    pub outer_scale_m: f64,
}

/// The sites and the formulas of [`altomo_turbulence`].
#[derive(Clone, Copy, Debug)]
pub struct PublishedSites;

impl Sites for PublishedSites {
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
