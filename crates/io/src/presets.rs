//! System files of well-known instruments, built in.

/// A built-in system file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Preset {
    /// The name, in lower case, that stands for it wherever a system file is wanted.
    pub name: &'static str,
    /// A one-line description of the instrument.
    pub summary: &'static str,
    /// The commented system file, with its credits.
    pub toml: &'static str,
}

macro_rules! preset {
    ($name:literal, $summary:literal) => {
        Preset { name: $name, summary: $summary, toml: include_str!(concat!("../presets/", $name, ".toml")) }
    };
}

const PRESETS: &[Preset] = &[
    preset!("paper", "10 m, six natural stars, wavefronts on 21 x 21 points: the method's own test case"),
    preset!("canary", "CANARY, 4.2 m: two natural stars, 7 x 7 subapertures"),
    preset!("kapa", "KAPA on Keck I, 10 m: four laser stars, 20 x 20 subapertures, one mirror"),
    preset!("galacsi", "GALACSI's narrow field on the VLT, 8 m: four laser stars, 40 x 40, one mirror"),
    preset!(
        "mavis",
        "MAVIS on the VLT, 8 m: eight laser stars, 40 x 40, three tip-tilt stars, three mirrors"
    ),
    preset!("elt", "The ELT, 39 m: six laser stars, 80 x 80 subapertures, 35 layers"),
    preset!(
        "morfeo",
        "MORFEO on the ELT, 38.5 m: six side-launched lasers, 68 x 68, three tip-tilt stars, three mirrors"
    ),
];

/// Every preset.
pub fn presets() -> &'static [Preset] {
    PRESETS
}

/// The preset of this name, in any letter case.
pub fn preset(name: &str) -> Option<&'static Preset> {
    PRESETS.iter().find(|preset| preset.name.eq_ignore_ascii_case(name))
}
