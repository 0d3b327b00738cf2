//! Files past the limits are refused, with the limit.

use std::fs::File;

use altomo_formats::profile::limits::{MAX_FILE_BYTES, MAX_LAYERS, MAX_VALUES};
use altomo_formats::profile::{read_profile, read_series};

use crate::support::{assert_refused, with_file};

#[test]
fn a_huge_file_is_refused_unread() {
    let error = with_file("", |path| {
        File::create(path).unwrap().set_len(MAX_FILE_BYTES + 1).unwrap();
        read_series(path).unwrap_err()
    });
    assert!(error.to_string().contains("limit of 256 MiB"), "{error}");
}

#[test]
fn an_endless_line_is_refused() {
    assert_refused(read_profile, &[(&"1".repeat(9 << 20), ":1: the line is over the limit")]);
}

#[test]
fn too_many_layers_are_refused() {
    let list = "1,".repeat(MAX_LAYERS) + "1";
    assert_refused(
        read_profile,
        &[
            (&format!("{{\"heights_m\": [{list}], \"fractions\": [{list}]}}"), "more layers than the limit"),
            (&format!("atm.ht=[{list}]\natm.wt=[{list}]"), "more layers than the limit"),
        ],
    );
}

#[test]
fn a_small_long_table_cannot_fill_memory() {
    // Every time has its own heights, so the series grows as the square of the file.
    let layers = (0..2 * MAX_VALUES.isqrt()).map(|layer| format!("{},{},0.5\n", layer / 2, layer + 500));
    let text = format!("time,height_m,fraction\n{}", layers.collect::<String>());
    assert_refused(read_series, &[(&text, "the series is over the limit")]);
}
