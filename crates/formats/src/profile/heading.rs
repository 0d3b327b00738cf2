//! What a column's heading says: its quantity and its unit.

use crate::quote::excerpt;

/// Whatever is longer is prose, of which the start is enough.
const MAX_HEADING_CHARACTERS: usize = 300;

const HEIGHT: &[&str] = &["height", "heights", "altitude", "altitudes", "alt", "elevation", "ht", "hgt"];
const THICKNESS: &[&str] = &["thickness", "thick", "width", "depth", "dh", "dz", "δh", "δz", "delta"];
const FRACTION: &[&str] = &["fraction", "fractions", "frac", "weight", "weights", "wt", "share"];
const RELATIVE: &[&str] = &["fractional", "relative", "rel", "normalised", "normalized", "norm"];
pub(super) const PERCENT: &[&str] = &["%", "percent", "percentage", "pct"];
const INTEGRAL: &[&str] = &["dh", "dz", "δh", "δz", "integral", "integrated", "j"];
const TIME: &[&str] = &["time", "date", "datetime", "timestamp", "ut", "utc", "mjd", "jd", "frame", "label"];
const ERROR: &[&str] = &["error", "errors", "err", "e", "±", "uncertainty", "unc"];
const SCATTER: &[&str] = &["sigma", "σ", "std", "stdev", "stddev", "sd", "rms", "var", "variance"];
const BOUND: &[&str] = &["low", "lower", "high", "upper", "min", "max"];
const FUNCTION: &[&str] = &["cumulative", "cum", "log", "log10", "ln"];
const METRES: &[&str] = &["m", "metre", "metres", "meter", "meters"];
const KILOMETRES: &[&str] = &["km", "kms", "kilometre", "kilometres", "kilometer", "kilometers"];
const FEET: &[&str] = &["ft", "feet", "foot"];
const FOREIGN_UNITS: &[&str] =
    &["cm", "mm", "dm", "dam", "hm", "kft", "yd", "mi", "miles", "pa", "hpa", "mb", "mbar", "deg", "degrees"];
/// Starts of words that are written without a break before what follows, as in `heightkm` and `cn2dh`.
const STEMS: &[&str] = &["heights", "height", "altitudes", "altitude", "cn2", "wind", "layer"];

/// Other spellings of signs. In a file that is not UTF-8, a sign is U+FFFD and only its place tells it.
const SPELLINGS: [(&str, &str); 7] =
    [("⅓", "1/3"), ("⅔", "2/3"), ("ₙ", "n"), ("-�/�", "-2/3"), ("�/�", "1/3"), ("(�)", "°"), ("[�]", "°")];

/// The quantity in a column of a profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quantity {
    Height,
    Thickness,
    Fraction,
    /// Cn² dh, in m^(1/3).
    Integral,
    /// Cn², in m^(-2/3).
    Density,
    /// A strength whose heading does not say which of the last three it is.
    Unclear,
    WindSpeed,
    WindDirection,
    WindSpread,
    DecayRate,
    R0,
    Seeing,
    OuterScale,
    Time,
    Verdict,
}

impl Quantity {
    /// How a layer moves and boils, in the order of `Layer::motion`.
    pub const MOTION: [Self; 4] = [Self::WindSpeed, Self::WindDirection, Self::WindSpread, Self::DecayRate];
}

/// A heading, split into lower-case words.
pub(super) struct Heading {
    /// As written, fit for a message.
    pub name: String,
    pub quantity: Option<Quantity>,
    /// The power of ten in a unit such as `1e-15 m^(1/3)` or `10^-15 m^(1/3)`, or else 1.
    pub factor: f64,
    words: Vec<String>,
}

impl Heading {
    pub fn new(name: &str) -> Self {
        let plain = plain_letters(name);
        let heading =
            Self { name: excerpt(name), quantity: None, factor: factor(&plain), words: words(&plain) };
        Self { quantity: heading.classify(), ..heading }
    }

    pub fn is(&self, any_of: &[Quantity]) -> bool {
        self.quantity.is_some_and(|quantity| any_of.contains(&quantity))
    }

    pub fn has(&self, any_of: &[&str]) -> bool {
        self.words.iter().any(|word| any_of.contains(&word.as_str()))
    }

    /// Whether the column is an error bar, a bound, a logarithm or the like.
    pub fn is_derived(&self) -> bool {
        [ERROR, SCATTER, BOUND, FUNCTION].iter().any(|words| self.has(words))
    }

    pub fn names_cn2(&self) -> bool {
        self.has(&["cn2"])
    }

    fn classify(&self) -> Option<Quantity> {
        let starts_with =
            |letters: &[&str]| self.words.first().is_some_and(|word| letters.contains(&word.as_str()));
        let is_fraction = self.has(FRACTION) || self.has(RELATIVE);
        if self.is_derived() {
            None
        } else if self.has(&["wind"]) && self.has(&["spread", "spreads"]) {
            Some(Quantity::WindSpread)
        } else if self.has(&["decay"]) && self.has(&["rate", "rates"]) {
            Some(Quantity::DecayRate)
        } else if self.has(&["direction", "directions", "dir", "wddeg"]) {
            Some(Quantity::WindDirection)
        } else if self.has(&["wind", "speed", "velocity", "ws"]) {
            (!self.has(&["x", "y", "u", "v", "vx", "vy"])).then_some(Quantity::WindSpeed)
        } else if self.words == ["r0", "m"] {
            Some(Quantity::R0)
        } else if self.words == ["seeing", "arcsec"] || self.words == ["seeing"] {
            Some(Quantity::Seeing)
        } else if self.words == ["outer", "scale", "m"] || self.words == ["l0", "m"] {
            Some(Quantity::OuterScale)
        } else if self.has(&["verdict"]) {
            Some(Quantity::Verdict)
        } else if self.has(THICKNESS) && !is_fraction && !self.names_cn2() {
            Some(Quantity::Thickness)
        } else if self.has(HEIGHT) || starts_with(&["h", "z"]) {
            Some(Quantity::Height)
        } else if is_fraction || self.has(PERCENT) || self.words == ["w"] {
            Some(Quantity::Fraction)
        } else if self.names_cn2() || self.has(&["j", "strength", "strengths"]) {
            Some(self.kind_of_strength())
        } else {
            self.has(TIME).then_some(Quantity::Time)
        }
    }

    fn kind_of_strength(&self) -> Quantity {
        let joined = self.words.concat();
        let integral = self.has(INTEGRAL) || joined.contains("m13");
        let density =
            joined.contains("m23") || self.has(&["density"]) || (self.has(&["per"]) && self.has(METRES));
        match (integral, density) {
            (true, false) => Quantity::Integral,
            (false, true) => Quantity::Density,
            _ => Quantity::Unclear,
        }
    }

    /// Metres in the heading's unit of length, if it gives one.
    pub fn metres_per_unit(&self) -> Result<Option<f64>, String> {
        let units = [(METRES, 1.0), (KILOMETRES, 1000.0), (FEET, 0.3048)];
        let mut given = units.into_iter().filter(|(names, _)| self.has(names)).map(|(_, metres)| metres);
        let unit = given.next();
        let has_factor = self.has(&["10", "100", "1000", "1e3", "x1000"]);
        if given.next().is_some() || self.has(FOREIGN_UNITS) || has_factor {
            return Err(format!("the unit of `{}` is not understood; give it in `m` or `km`", self.name));
        }
        Ok(unit)
    }

    /// Degrees in the heading's unit of angle, if it gives one.
    pub fn degrees_per_unit(&self) -> Option<f64> {
        let radians = self.has(&["rad", "radian", "radians"]).then_some(1f64.to_degrees());
        radians.or(self.has(&["deg", "degree", "degrees", "°"]).then_some(1.0))
    }

    /// Metres a second in the heading's unit of speed.
    pub fn speed_unit(&self) -> f64 {
        let units: [(&[&str], f64); 3] = [
            (&["km", "kmh", "kph"], 1.0 / 3.6),
            (&["kt", "kts", "knots"], 1852.0 / 3600.0),
            (&["mph"], 0.44704),
        ];
        units.into_iter().find(|(names, _)| self.has(names)).map_or(1.0, |(_, factor)| factor)
    }
}

fn factor(name: &str) -> f64 {
    let name = name.to_lowercase().replace(['(', '{', '^', '*'], "");
    let exponent = ["1e-", "10-"].into_iter().find_map(|lead| {
        let digits = name.split_once(lead)?.1.split(|letter: char| !letter.is_ascii_digit()).next()?;
        format!("1e-{digits}").parse().ok()
    });
    exponent.unwrap_or(1.0)
}

/// Replaces typeset digits and signs by plain ones.
fn plain_letters(name: &str) -> String {
    let plain = |letter: char| match "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().position(|raised| raised == letter)
    {
        Some(digit) => char::from(b'0' + digit as u8),
        None if matches!(letter, '⁻' | '−') => '-',
        None => letter,
    };
    let start: String = name.chars().take(MAX_HEADING_CHARACTERS).map(plain).collect();
    SPELLINGS.iter().fold(start, |name, (spelling, sign)| name.replace(spelling, sign))
}

fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut previous = ' ';
    for letter in name.chars() {
        // `HeightKm` is two words, but `kM` must not become `k` and `m`.
        if letter.is_uppercase() && previous.is_lowercase() && previous != 'k' {
            spaced.push(' ');
        }
        match letter {
            '%' | '°' | '±' | '∫' => spaced.extend([' ', letter, ' ']),
            char::REPLACEMENT_CHARACTER if spaced.ends_with("cn") || spaced.ends_with("c n") => {
                spaced.push('2')
            }
            char::REPLACEMENT_CHARACTER if name.ends_with(letter) => spaced.push_str(" ° "),
            _ if letter.is_alphanumeric() => spaced.extend(letter.to_lowercase()),
            _ => spaced.push(' '),
        }
        previous = letter;
    }
    let mut joined = spaced.split_whitespace().collect::<Vec<_>>().join(" ");
    for spelling in ["c n 2", "c n2", "cn 2", "cn squared"] {
        joined = joined.replace(spelling, "cn2");
    }
    joined.split(' ').flat_map(split_stem).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

fn split_stem(word: &str) -> [&str; 2] {
    let stem = STEMS.iter().find(|stem| word.starts_with(**stem) && word != "window");
    word.split_at(stem.map_or(0, |stem| stem.len())).into()
}
