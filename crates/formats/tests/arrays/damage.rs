//! Truncated, lying and mutated files give errors, never panics.

use std::path::Path;

use altomo_formats::FileError;
use altomo_formats::aot::AotFile;
use altomo_formats::array::{ArrayReader, Locator};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::support::{assert_refused, drain, file_of, fits, gzip, npy, read, unpacked};

const FITS_PARTS: [&str; 7] = ["", "[1]", "[2]", "[LOOP][SLOPES]", "[LOOP][EVEN]", "[LOOP][COUNT]", "[TEXT]"];
const CARD_VALUES: [&str; 12] = [
    "0",
    "-1",
    "1",
    "3",
    "999",
    "4294967296",
    "9223372036854775807",
    "1E999",
    "T",
    "''",
    "'18446744073709551615D'",
    "'(0,4294967296)'",
];

fn open(bytes: &[u8]) -> Result<ArrayReader, FileError> {
    ArrayReader::open(&Locator::parse(&file_of(bytes)))
}

#[test]
fn every_truncation_of_numpy_files_is_refused_on_opening() {
    for bytes in [unpacked("fortran.npy"), unpacked("single.npz"), gzip(&unpacked("fortran.npy"))] {
        for length in 0..bytes.len() {
            assert!(open(&bytes[..length]).is_err(), "{length} of {} bytes", bytes.len());
        }
    }
}

#[test]
fn a_cut_extension_does_not_pass_for_the_end_of_the_file() {
    let bytes = unpacked("parts.fits.gz");
    for kept in [3, 100, 2880, 2890] {
        assert_refused(open(&bytes[..3 * 2880 + kept]), "truncated");
        assert_refused(open(&gzip(&bytes[..3 * 2880 + kept])), "extension 2");
    }
}

#[test]
fn headers_that_claim_terabytes_are_refused_on_opening() {
    let numpy = npy("<f8", "False", "(1000000, 1000000)", &[0; 64]);
    let image = fits(&["BITPIX  = -64", "NAXIS   = 2", "NAXIS1  = 1000000", "NAXIS2  = 1000000"], &[0; 64]);
    for bytes in [gzip(&numpy), gzip(&image), numpy, image] {
        assert_refused(open(&bytes), "promises 8000000000000 bytes");
    }
    assert_refused(open(&npy("<f8", "True", "(4294967296, 4294967296, 2)", &[])), "past the limit");
    assert_refused(open(&npy("<f8", "False", &"(".repeat(4000), &[])), "damaged");
    assert_refused(open(b"\x93NUMPY\x02\x00\xff\xff\xff\xff{"), "the limit is");
    assert_refused(open(&fits(&["BITPIX  = 8", "NAXIS   = 99999999999"], &[])), "FITS allows 999");
}

#[test]
fn an_array_too_large_to_hold_still_streams() {
    let header = npy("|u1", "False", "(300000000,)", &[]);
    let path = file_of(&header);
    // A sparse file, which takes no room.
    std::fs::File::options()
        .write(true)
        .open(&path)
        .unwrap()
        .set_len(header.len() as u64 + 300_000_000)
        .unwrap();
    assert_refused(read(&path), "held in memory");
    let mut reader = ArrayReader::open(&Locator::parse(&path)).unwrap();
    reader.skip(299_999_999).unwrap();
    reader.read(&mut [1.0]).unwrap();
}

#[test]
fn faults_that_would_change_values_unseen_are_refused() {
    let mut archive = unpacked("single.npz");
    let last_value = archive.windows(4).position(|bytes| bytes == 23_f32.to_le_bytes()).unwrap();
    archive[last_value] ^= 1;
    assert_refused(read(&file_of(&archive)), "checksum");

    let cards = ["BITPIX  = 8", "NAXIS   = 1", "NAXIS1  = 1", "BSCALE  = O.5"];
    assert_refused(open(&fits(&cards, &[1])), "BSCALE is not a number");
    assert_refused(open(&fits(&cards[..3], &[1; 9000])), "more data than");
}

fn read_parts(bytes: &[u8], parts: &[&str]) {
    let file = file_of(bytes);
    for part in parts {
        let _ = read(Path::new(&format!("{}{part}", file.display())));
    }
}

fn read_aot(bytes: &[u8]) {
    let path = file_of(bytes);
    let Ok(file) = AotFile::open(&path) else { return };
    let _ = file.measurements().and_then(drain);
    for correction in file.corrections() {
        let _ = correction.interaction_at(0);
        let _ = correction.commands().map(|commands| commands.map(drain));
    }
}

/// Overwrites a few bytes, passing over the blanks and zeros that are most of a FITS file.
fn mutated(bytes: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let places: Vec<_> =
        (0..bytes.len()).filter(|&at| bytes.len() < 2880 || !b" \0".contains(&bytes[at])).collect();
    let byte = prop_oneof![any::<u8>(), b'0'..=b'9'];
    prop::collection::vec((any::<Index>(), byte), 1..4).prop_map(move |edits| {
        let mut bytes = bytes.clone();
        edits.into_iter().for_each(|(place, byte)| bytes[*place.get(&places)] = byte);
        bytes
    })
}

/// Gives one card an extreme value, which single bytes would seldom reach.
fn with_extreme_card(bytes: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let cards: Vec<_> = (0..bytes.len()).step_by(80).filter(|&at| bytes[at + 8] == b'=').collect();
    (select(cards), select(&CARD_VALUES[..])).prop_map(move |(at, value)| {
        let mut bytes = bytes.clone();
        bytes[at + 10..at + 80].copy_from_slice(format!("{value:70}").as_bytes());
        bytes
    })
}

/// A failing case is reproduced from the seed; printing it would take 100,000 lines.
struct Unprinted(Vec<u8>);

impl std::fmt::Debug for Unprinted {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} bytes", self.0.len())
    }
}

fn damaged_fits(name: &str) -> impl Strategy<Value = Unprinted> + use<> {
    let bytes = unpacked(name);
    prop_oneof![mutated(bytes.clone()), with_extreme_card(bytes)].prop_map(Unprinted)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(6),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn mutated_npy(bytes in mutated(unpacked("fortran.npy"))) {
        read_parts(&bytes, &[""]);
    }

    #[test]
    fn mutated_npz(stored in mutated(unpacked("single.npz")), deflated in mutated(unpacked("refused.npz"))) {
        read_parts(&stored, &[""]);
        read_parts(&deflated, &["", "[complex]", "[empty]"]);
    }

    #[test]
    fn mutated_gzip(bytes in mutated(gzip(&unpacked("parts.fits.gz")))) {
        read_parts(&bytes, &["[1]"]);
    }

    #[test]
    fn mutated_fits(bytes in damaged_fits("parts.fits.gz")) {
        read_parts(&bytes.0, &FITS_PARTS);
    }

    #[test]
    fn mutated_aot(bytes in damaged_fits("aot_closed.fits.gz")) {
        read_aot(&bytes.0);
    }
}
