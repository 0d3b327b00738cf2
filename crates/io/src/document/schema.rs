//! The tables and keys that exist, and what to say about those that do not.

use crate::suggest::{choices, excerpt, nearest};

pub(super) const TABLES: [&str; 9] =
    ["telescope", "atmosphere", "sensor", "star", "model", "science", "mirror", "loop", "control"];

const SENSOR: [&str; 23] = [
    "kind",
    "samples",
    "noise_nm",
    "noise_arcsec",
    "scale",
    "mask",
    "order",
    "axes",
    "mask_axes",
    "blind",
    "flip",
    "rotation_deg",
    "shift_m",
    "magnification",
    "anamorphosis",
    "launch_m",
    "sodium_thickness_m",
    "spot_arcsec",
    "noise_map",
    "frame_rate_hz",
    "loop_gain",
    "loop_delay_frames",
    "sodium_altitude_rms_m",
];

/// The keys of `[atmosphere]` that say how each layer moves and boils.
pub(crate) const MOTION: [&str; 4] =
    ["wind_speeds_m_s", "wind_directions_deg", "wind_spreads_m_s", "decay_rates_per_s"];

/// The keys that may name a file.
pub(super) const PATHS: [&str; 8] =
    ["clock", "commands", "influence", "interaction", "mask", "modes", "noise_map", "profile"];

fn keys(table: &str) -> Vec<&'static str> {
    match table {
        "telescope" => vec!["diameter_m", "obscuration", "zenith_angle_deg", "field_rotation_deg"],
        "atmosphere" => {
            let own = ["r0_m", "seeing_arcsec", "outer_scale_m", "heights_m", "fractions", "profile"];
            [&own[..], &MOTION].concat()
        }
        "sensor" => SENSOR.to_vec(),
        "star" => [&["x_arcsec", "y_arcsec", "altitude_m"], &SENSOR[..]].concat(),
        "model" => vec!["heights_m", "cluster_splits_m", "cluster_fractions", "layers"],
        "science" => vec![
            "wavelength_nm",
            "directions_arcsec",
            "weights",
            "fit_directions_arcsec",
            "fit_weights",
            "samples",
            "remove",
            "extra_error_nm",
            "extra_error_exponent",
            "jitter_mas",
            "jitter_minor_mas",
            "jitter_angle_deg",
        ],
        "mirror" => vec![
            "height_m",
            "range_m",
            "actuators",
            "pitch_m",
            "anamorphosis",
            "mask",
            "coupling",
            "influence",
            "influence_width_m",
            "modes",
            "stroke_limit",
            "flip",
            "scale",
            "rotation_deg",
            "shift_m",
        ],
        "loop" => vec!["commands", "clock", "interaction", "interaction_gain", "delay_frames"],
        "control" => vec![
            "reconstructor",
            "scheme",
            "gain",
            "delay_frames",
            "interaction",
            "interaction_gain",
            "history_frames",
            "layer_heights_m",
        ],
        _ => vec![],
    }
}

/// The field's usual names for keys, which no measure of spelling would find.
const OTHER_NAMES: [(&str, &str); 12] = [
    ("d", "diameter_m"),
    ("l0", "outer_scale_m"),
    ("l0_m", "outer_scale_m"),
    ("r0", "r0_m"),
    ("cn2", "fractions"),
    ("weights", "fractions"),
    ("x", "x_arcsec"),
    ("y", "y_arcsec"),
    ("height_m", "altitude_m"),
    ("altitude_m", "height_m"),
    ("type", "kind"),
    ("subapertures", "samples"),
];

/// Whether a file may have several tables of this name.
pub(super) fn repeats(table: &str) -> bool {
    matches!(table, "star" | "mirror")
}

pub(super) fn header(table: &str) -> String {
    if repeats(table) { format!("[[{table}]]") } else { format!("[{table}]") }
}

/// The table called `name`, or why there is none.
pub(super) fn table(name: &str) -> Result<&'static str, String> {
    TABLES.into_iter().find(|&table| table == name).ok_or_else(|| match homes(name) {
        Some(homes) => format!("`{name}` is outside any table; it belongs in {homes}"),
        None => {
            let known = [&TABLES[..], &["format"]].concat();
            format!("unknown table or key `{}`; {}", excerpt(name), choices(name, &known))
        }
    })
}

/// The key of `table` called `name`, or why there is none.
pub(super) fn key(table: &str, name: &str) -> Result<&'static str, String> {
    let known = keys(table);
    known.iter().copied().find(|&key| key == name).ok_or_else(|| {
        format!("unknown key `{}` in {}; {}", excerpt(name), header(table), key_advice(name, &known))
    })
}

fn key_advice(name: &str, known: &[&'static str]) -> String {
    let other_name =
        OTHER_NAMES.iter().find(|(other, key)| name.eq_ignore_ascii_case(other) && known.contains(key));
    let guess = other_name.map(|&(_, key)| key).or_else(|| nearest(name, known));
    match (homes(name), guess) {
        _ if name == "format" => "it belongs at the top of the file, before any table".to_owned(),
        (Some(homes), Some(guess)) => format!("it belongs in {homes}, or did you mean `{guess}`?"),
        (Some(homes), None) => format!("it belongs in {homes}"),
        (None, Some(guess)) => format!("did you mean `{guess}`?"),
        (None, None) => choices(name, known),
    }
}

/// The headers of the tables that have this key.
fn homes(key: &str) -> Option<String> {
    let homes: Vec<String> =
        TABLES.into_iter().filter(|table| keys(table).contains(&key)).map(header).collect();
    (!homes.is_empty()).then(|| homes.join(" or "))
}
