//! Published profiles of observatory sites.

use crate::Profile;

/// A published model atmosphere.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Site {
    /// The name by which a system file asks for it.
    pub name: &'static str,
    /// What it is, and who measured or published it.
    pub credit: &'static str,
    /// The site's Fried parameter at 500 nm, in metres.
    pub r0: f64,
    /// The site's outer scale, in metres.
    pub outer_scale: f64,
    heights: &'static [f64],
    fractions: &'static [f64],
}

impl Site {
    /// The site of that name, in any letter case.
    pub fn named(name: &str) -> Option<&'static Self> {
        SITES.iter().find(|site| site.name.eq_ignore_ascii_case(name))
    }

    /// The site's Cn² profile.
    pub fn profile(&self) -> Profile {
        Profile::new(self.heights, self.fractions).expect("the published tables are valid")
    }
}

/// Every site.
pub const SITES: [Site; 5] = [
    Site {
        name: "eso_9layer",
        credit: "ESO's 9-layer model atmosphere (E-SPE-ESO-276-0206)",
        r0: 0.135,
        outer_scale: 30.0,
        heights: &[47.0, 140.0, 281.0, 562.0, 1125.0, 2250.0, 4500.0, 9000.0, 18000.0],
        fractions: &[0.5224, 0.026, 0.0444, 0.116, 0.0989, 0.0295, 0.0598, 0.043, 0.06],
    },
    Site {
        name: "eso_35layer",
        credit: "ESO's 35-layer median (ESO-258292)",
        r0: 0.157,
        outer_scale: 25.0,
        heights: &[
            30.0, 90.0, 150.0, 200.0, 245.0, 300.0, 390.0, 600.0, 1130.0, 1880.0, 2630.0, 3500.0, 4500.0,
            5500.0, 6500.0, 7500.0, 8500.0, 9500.0, 10500.0, 11500.0, 12500.0, 13500.0, 14500.0, 15500.0,
            16500.0, 17500.0, 18500.0, 19500.0, 20500.0, 21500.0, 22500.0, 23500.0, 24500.0, 25500.0,
            26500.0,
        ],
        fractions: &[
            0.242, 0.12, 0.0968, 0.059, 0.0473, 0.0473, 0.0473, 0.0473, 0.0399, 0.0324, 0.0162, 0.026,
            0.0156, 0.0104, 0.01, 0.012, 0.004, 0.014, 0.013, 0.007, 0.016, 0.0259, 0.019, 0.0099, 0.0062,
            0.004, 0.0025, 0.0022, 0.0019, 0.0014, 0.0011, 0.0006, 0.0009, 0.0005, 0.0004,
        ],
    },
    Site {
        name: "mauna_kea",
        credit: "Mauna Kea 13N median (TMT site testing group, M. Schoeck)",
        r0: 0.186,
        outer_scale: 30.0,
        heights: &[0.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0, 16000.0],
        fractions: &[0.4557, 0.1295, 0.0442, 0.0506, 0.1167, 0.0926, 0.1107],
    },
    Site {
        name: "pachon",
        credit: "Cerro Pachón (Gemini 1998 SCIDAR campaign; Ellerbroek 2002)",
        r0: 0.15,
        outer_scale: 30.0,
        heights: &[0.0, 2577.3, 5154.6, 7732.0, 12887.0, 15464.0],
        fractions: &[0.6523, 0.1723, 0.0551, 0.0248, 0.0736, 0.0219],
    },
    Site {
        name: "las_campanas",
        credit: "Las Campanas (GMT site testing: Prieto et al. 2010, Thomas-Osip et al. 2011; Males et al.)",
        r0: 0.16,
        outer_scale: 25.0,
        heights: &[250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0, 16000.0],
        fractions: &[0.42, 0.03, 0.06, 0.16, 0.11, 0.1, 0.12],
    },
];
